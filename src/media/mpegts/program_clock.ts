import { TICKS_PER_US, WRAP_TICKS } from "./ts_packet.ts";

/** The time that a stream's first timestamp is given. It leaves room for another track that starts earlier. */
const START_TICKS = 2 * 90_000;

/**
 * Turns a program's timestamps into microseconds that start near 0 and never wrap. Where the sender's clock steps back, or
 * steps and says so, the step is taken out of all tracks alike. Any other jump is left to the stream's `Timeline`.
 */
export class ProgramClock {
  #lastTicks: number | undefined;
  #nowTicks = START_TICKS;
  #lastPcr: number | undefined;
  #pcrIntervalTicks = 0;
  /** A step of the clock that the timestamps have not shown yet. */
  #stepTicks = 0;

  /** Takes a program clock reference. */
  reference(pcr: number, isDiscontinuity: boolean): void {
    const intervalTicks = ticksBetween(this.#lastPcr ?? pcr, pcr);
    if (isDiscontinuity || intervalTicks < 0) this.#stepTicks = intervalTicks - this.#pcrIntervalTicks;
    else this.#pcrIntervalTicks = intervalTicks;
    this.#lastPcr = pcr;
  }

  /** Takes the decode times in the order in which they arrive. */
  toUs(ticks: number): number {
    const sinceTicks = ticksBetween(this.#lastTicks ?? ticks, ticks);
    // Some encoders' clock references have nothing to do with their timestamps, so the timestamps have to confirm a step.
    const hasStepped = Math.abs(sinceTicks - this.#stepTicks) < Math.abs(sinceTicks);
    this.#nowTicks += hasStepped ? sinceTicks - this.#stepTicks : sinceTicks;
    this.#stepTicks = 0;
    this.#lastTicks = ticks;
    return Math.round(this.#nowTicks / TICKS_PER_US);
  }
}

/** Keeps the sender's own times and only unwraps them, so that the renditions of an HLS stream stay in step. */
export class SenderTimeClock extends ProgramClock {
  #nowTicks: number | undefined;

  override reference(): void {}

  override toUs(ticks: number): number {
    const nowTicks = this.#nowTicks ?? ticks;
    this.#nowTicks = nowTicks + ticksBetween((nowTicks % WRAP_TICKS + WRAP_TICKS) % WRAP_TICKS, ticks);
    return Math.round(this.#nowTicks / TICKS_PER_US);
  }
}

/** The shorter way from one 33-bit time to another, which may be backwards. */
export function ticksBetween(from: number, to: number): number {
  return (to - from + 1.5 * WRAP_TICKS) % WRAP_TICKS - WRAP_TICKS / 2;
}
