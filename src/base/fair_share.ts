/** A pause is considered each time this much work has added up. */
const PERIOD_MS = 5;

/** Limits one client to about half of the server's time, however costly its messages are. */
export class FairShare {
  #busyMs = 0;
  #sinceMs = performance.now();

  /** Records work that began at `startMs` and has just ended. Returns how long to pause before doing more. */
  pauseAfter(startMs: number): number {
    const nowMs = performance.now();
    this.#busyMs += nowMs - startMs;
    if (this.#busyMs <= PERIOD_MS) return 0;
    // Time that has already passed without work for this client counts towards the pause.
    const pauseMs = Math.max(0, 2 * this.#busyMs - (nowMs - this.#sinceMs));
    this.#busyMs = 0;
    this.#sinceMs = nowMs + pauseMs;
    return pauseMs;
  }
}
