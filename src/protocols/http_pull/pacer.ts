import { sleep } from "../../base/timers.ts";

/** A larger step between frames, in either direction, is a clock that has jumped. */
const MAX_STEP_MS = 30_000;
/** After a longer stall, frames go on at their own pace and do not rush to catch up. */
const MAX_LATE_MS = 1000;
/** A frame that is due this soon does not get a timer of its own. */
const MIN_SLEEP_MS = 10;

/** Holds frames back, so that they pass no faster than real time. */
export class Pacer {
  readonly #leadMs: number;
  readonly #signal: AbortSignal;
  /** What to add to a frame's time to get the time at which it is due. */
  #offsetMs = 0;
  #lastMs = Infinity;

  /** Frames may be ahead of real time by `leadMs`. */
  constructor(leadMs: number, signal: AbortSignal) {
    this.#leadMs = leadMs;
    this.#signal = signal;
  }

  /** Resolves when a frame with this time is due. Rejects once the signal aborts. */
  async until(timeMs: number): Promise<void> {
    const nowMs = performance.now();
    const hasJumped = Math.abs(timeMs - this.#lastMs) > MAX_STEP_MS;
    if (hasJumped || nowMs - timeMs - this.#offsetMs > MAX_LATE_MS) this.#offsetMs = nowMs - timeMs;
    this.#lastMs = timeMs;
    const waitMs = timeMs + this.#offsetMs - this.#leadMs - nowMs;
    if (waitMs >= MIN_SLEEP_MS) await sleep(waitMs, this.#signal);
    this.#signal.throwIfAborted();
  }
}
