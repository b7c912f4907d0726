/** Work is looked at in periods of this length. */
const PERIOD_MS = 5;

/** Keeps one party to about half of the server's time, however costly its messages are. */
export class FairShare {
  #busyMs = 0;
  #sinceMs = performance.now();

  /** Accounts for work that has just ended, and gives the time to pause before the next. */
  pauseAfter(startMs: number): number {
    const nowMs = performance.now();
    this.#busyMs += nowMs - startMs;
    if (this.#busyMs <= PERIOD_MS) return 0;
    // Time that passed without its work counts as pause.
    const pauseMs = Math.max(0, 2 * this.#busyMs - (nowMs - this.#sinceMs));
    this.#busyMs = 0;
    this.#sinceMs = nowMs + pauseMs;
    return pauseMs;
  }
}
