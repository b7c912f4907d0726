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

/** Rejects with what `late` gives if the promise has not settled within `limitMs`. */
export async function withDeadline<T>(promise: Promise<T>, limitMs: number, late: () => Error): Promise<T> {
  const deadline = Promise.withResolvers<never>();
  const timer = setTimeout(() => deadline.reject(late()), limitMs);
  try {
    return await Promise.race([promise, deadline.promise]);
  } finally {
    clearTimeout(timer);
  }
}

/** Delays that double while something keeps failing, and start again once it has lasted. */
export class BackOff {
  readonly #firstMs: number;
  readonly #mostMs: number;
  #nextMs: number;

  constructor(firstMs: number, mostMs: number) {
    this.#nextMs = this.#firstMs = firstMs;
    this.#mostMs = mostMs;
  }

  /** `lastedMs` is how long the attempt that has just failed went on. */
  after(lastedMs: number): number {
    const delayMs = lastedMs > this.#mostMs ? this.#firstMs : this.#nextMs;
    this.#nextMs = Math.min(delayMs * 2, this.#mostMs);
    return delayMs;
  }
}

const BEAT_MS = 8;
const beats = new Map<number, Promise<void>>();

/** Resolves after about `delayMs`. Waits that end close together share a timer, and so one waking of the process. */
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
