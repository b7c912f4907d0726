import { sleep } from "../../base/timers.ts";

/** A script that throws between `lock` and `unlock` never releases the lock, so clients wait at most this long. */
const MAX_WAIT_MS = 10_000;

/** Keeps others from changing a shared object. */
export class Lock {
  #hold: { readonly holder: object; readonly sinceMs: number; readonly over: AbortController } | undefined;

  get isHeld(): boolean {
    return this.#hold !== undefined;
  }

  take(holder: object): void {
    this.#hold ??= { holder, sinceMs: performance.now(), over: new AbortController() };
  }

  release(holder: object): void {
    if (this.#hold?.holder !== holder) return;
    this.#hold.over.abort();
    this.#hold = undefined;
  }

  /** Resolves to true when the lock is released, or to false once it has been held for `limitMs`. */
  async released(limitMs: number): Promise<boolean> {
    if (this.#hold === undefined) return true;
    const { sinceMs, over: { signal } } = this.#hold;
    await sleep(Math.max(0, sinceMs + Math.min(limitMs, MAX_WAIT_MS) - performance.now()), signal);
    return signal.aborted;
  }
}
