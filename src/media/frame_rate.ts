/** Frames are counted over this long, so that times rounded to the millisecond hardly change the result. */
const SPAN_MS = 2000;
const USUAL_RATES = [24_000 / 1001, 24, 25, 30_000 / 1001, 30, 48, 50, 60_000 / 1001, 60, 120];
const TOLERANCE = 0.01;

/** Measures a video track's highest frame rate from its decode times. */
export class FrameRateMeter {
  #startMs: number | undefined;
  #latestMs = 0;
  #stepCount = 0;
  #peak = 0;

  /** In frames a second. It is `undefined` until there have been two frames. */
  get peak(): number | undefined {
    const rate = this.#peak || this.#rateSoFar;
    if (!(rate > 0 && rate < Infinity)) return undefined;
    const [nearest] = USUAL_RATES.toSorted((a, b) => Math.abs(a - rate) - Math.abs(b - rate));
    return Math.abs(nearest - rate) < TOLERANCE * rate ? nearest : rate;
  }

  add(timeMs: number): void {
    if (this.#startMs === undefined) this.#startMs = timeMs;
    else this.#stepCount++;
    this.#latestMs = timeMs;
    if (timeMs - this.#startMs < SPAN_MS) return;
    this.#peak = Math.max(this.#peak, this.#rateSoFar);
    this.#startMs = timeMs;
    this.#stepCount = 0;
  }

  get #rateSoFar(): number {
    return 1000 * this.#stepCount / (this.#latestMs - (this.#startMs ?? 0));
  }
}
