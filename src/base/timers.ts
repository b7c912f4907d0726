/** Resolves after `delayMs`, or as soon as the signal aborts. */
export function sleep(delayMs: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = delayMs === Infinity ? undefined : setTimeout(wake, delayMs);
    signal.addEventListener("abort", wake);
  });
}

export function aborted(signal: AbortSignal): Promise<void> {
  return sleep(Infinity, signal);
}

/**
 * Waits for the work, but no longer than until the signal aborts. A `Promise.race` with `aborted(signal)` would do the
 * same, but would leave its listener on the signal for as long as that lives.
 */
export async function unlessAborted(work: Promise<unknown>, signal: AbortSignal): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const wake = () => resolve();
  if (signal.aborted) wake();
  signal.addEventListener("abort", wake);
  try {
    await Promise.race([work, promise]);
  } finally {
    signal.removeEventListener("abort", wake);
  }
}

/** Rejects with the error that `late` returns if the promise has not settled within `limitMs`. */
export async function withDeadline<T>(promise: Promise<T>, limitMs: number, late: () => Error): Promise<T> {
  const deadline = Promise.withResolvers<never>();
  const timer = setTimeout(() => deadline.reject(late()), limitMs);
  try {
    return await Promise.race([promise, deadline.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Exponential back-off. The delay doubles with each failure, and is reset by an attempt that outlasts the longest
 * delay.
 */
export class BackOff {
  readonly #firstMs: number;
  readonly #mostMs: number;
  #nextMs: number;

  constructor(firstMs: number, mostMs: number) {
    this.#nextMs = this.#firstMs = firstMs;
    this.#mostMs = mostMs;
  }

  /** Returns the delay before the next attempt. `lastedMs` is how long the failed attempt ran. */
  after(lastedMs: number): number {
    const delayMs = lastedMs > this.#mostMs ? this.#firstMs : this.#nextMs;
    this.#nextMs = Math.min(delayMs * 2, this.#mostMs);
    return delayMs;
  }
}

export const BEAT_MS = 8;
const beats = new Map<number, Promise<void>>();

/** Resolves after about `delayMs`. Waits that end close together share a timer, so the process wakes less often. */
export function nextBeat(delayMs: number): Promise<void> {
  const nowMs = performance.now();
  const number = Math.round((nowMs + delayMs) / BEAT_MS);
  let beat = beats.get(number);
  if (beat === undefined) {
    beat = new Promise((resolve) => setTimeout(() => resolve(void beats.delete(number)), number * BEAT_MS - nowMs));
    beats.set(number, beat);
  }
  return beat;
}
