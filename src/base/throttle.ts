/** A burst of this many milliseconds' worth of bytes passes at once, so traffic well below the limit is not delayed. */
const BURST_MS = 100;

/** Spaces out transfers so that they average a rate. */
export class Throttle {
  /** `undefined` for no limit. Every write asks, and reading `Infinity` from a field would be one more cache miss. */
  #limit: number | undefined;
  #freeAtMs = 0;

  get isLimited(): boolean {
    return this.#limit !== undefined;
  }

  get bytesPerSecond(): number {
    return this.#limit ?? Infinity;
  }

  /** What has been transferred and not yet waited for is waited for at the new rate. */
  set bytesPerSecond(rate: number) {
    const nowMs = performance.now();
    if (this.isLimited && this.#freeAtMs > nowMs) {
      this.#freeAtMs = nowMs + (this.#freeAtMs - nowMs) * this.bytesPerSecond / rate;
    }
    this.#limit = rate === Infinity ? undefined : rate;
  }

  /** The most bytes to transfer at once, so that the rate also holds over a tenth of a second. */
  get sliceBytes(): number {
    return Math.ceil(this.bytesPerSecond / 10);
  }

  /** Records a transfer, and returns how many milliseconds to wait before the next. */
  delayAfter(sizeBytes: number): number {
    if (!this.isLimited) return 0;
    const nowMs = performance.now();
    this.#freeAtMs = Math.max(this.#freeAtMs, nowMs - BURST_MS) + 1000 * sizeBytes / this.bytesPerSecond;
    return Math.max(0, this.#freeAtMs - nowMs);
  }
}
