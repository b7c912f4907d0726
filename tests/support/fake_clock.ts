import { setImmediate } from "node:timers/promises";
import FakeTimers from "@sinonjs/fake-timers";

const HOUR_MS = 3_600_000;
/** How many `setImmediate` callbacks in a row, each queued by the one before, run before time moves on. */
const SETTLING_TURNS = 8;

let lastEndMs = 0;

/**
 * Replaces `setTimeout`, `setInterval`, `performance.now` and `Date` until it is disposed, so that time passes only
 * when the test says so. `setImmediate` and I/O stay real.
 *
 * ```ts
 * using clock = new FakeClock();
 * await clock.advance(5000);
 * ```
 *
 * `performance.now()` does not start at 0: use `elapsedMs`, or take differences.
 */
export class FakeClock implements Disposable {
  readonly #clock = FakeTimers.install({
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance", "Date"],
    shouldClearNativeTimers: true,
  });
  readonly #startMs: number;

  constructor(date = new Date("2025-01-01T00:00:00Z")) {
    // Modules remember times between tests (`nextBeat` does), so each clock starts well after the last one stopped.
    this.#startMs = (Math.ceil(lastEndMs / HOUR_MS) + 1) * HOUR_MS;
    this.#clock.tick(this.#startMs);
    this.#clock.setSystemTime(date);
  }

  get elapsedMs(): number {
    return performance.now() - this.#startMs;
  }

  /** Timers that have neither fired nor been cleared. */
  get pendingTimers(): number {
    return this.#clock.countTimers();
  }

  /** Fires the timers that fall due in order, and lets the work that each one starts settle before the next. */
  async advance(ms: number): Promise<void> {
    let isOver = false;
    await this.settle();
    this.#clock.setTimeout(() => isOver = true, Math.floor(ms));
    while (!isOver) {
      this.#clock.next();
      await this.settle();
    }
    // This runs the timers that were set on the way for the very last millisecond, and adds any fraction of one.
    await this.#clock.tickAsync(ms % 1);
    await this.settle();
  }

  /** Lets promises and `setImmediate` callbacks run, while no time passes. */
  async settle(): Promise<void> {
    for (let turn = 0; turn < SETTLING_TURNS; turn++) await setImmediate();
  }

  [Symbol.dispose](): void {
    lastEndMs = performance.now();
    this.#clock.uninstall();
  }
}
