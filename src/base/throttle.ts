/** This much of the rate may be used at once, so that a limit that is far off adds no delay. */
const BURST_MS = 100;

/** Spaces out transfers so that they average a rate. */
export class Throttle {
  bytesPerSecond = Infinity;
  #freeAtMs = 0;

  /** The most to move at once, so that the rate holds over tenths of a second. */
  get sliceBytes(): number {
    return Math.ceil(this.bytesPerSecond / 10);
  }

  /** Accounts for a transfer, and gives the time to wait before the next. */
  delayAfter(sizeBytes: number): number {
    if (this.bytesPerSecond === Infinity) return 0;
    const nowMs = performance.now();
    this.#freeAtMs = Math.max(this.#freeAtMs, nowMs - BURST_MS) + 1000 * sizeBytes / this.bytesPerSecond;
    return Math.max(0, this.#freeAtMs - nowMs);
  }
}
