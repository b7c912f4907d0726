import { sleep } from "../../base/timers.ts";

/** A script that fails between `lock` and `unlock` never lets go, and its clients must not wait for that. */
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

  /** Resolves to false once the present hold has lasted `limitMs`. */
  async released(limitMs: number): Promise<boolean> {
    if (this.#hold === undefined) return true;
    const { sinceMs, over: { signal } } = this.#hold;
    await sleep(Math.max(0, sinceMs + Math.min(limitMs, MAX_WAIT_MS) - performance.now()), signal);
    return signal.aborted;
  }
}
