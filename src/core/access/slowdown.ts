import { networkOf } from "../../base/ip.ts";
import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";

/** This many failures cause no delay, since people mistype and encoders retry. */
const FREE_FAILURES = 3;
const FIRST_DELAY_MS = 250;
const MAX_DELAY_MS = 8000;
const MAX_QUEUE_MS = 20_000;
const FORGET_AFTER_MS = 15 * 60_000;
const MAX_ADDRESSES = 10_000;

interface FailureRecord {
  failures: number;
  /** No password from this address is checked before this time. */
  nextMs: number;
}

/** Makes an address wait, for longer each time, after it has given wrong secrets. */
export class Slowdown {
  readonly #records = new Map<string, FailureRecord>();
  readonly #closed = new AbortController();

  /**
   * Records a wrong secret of a kind that is too long to guess. Only wrong answers wait, so nobody can lock the owner
   * out.
   */
  async fail(ip: string): Promise<void> {
    const record = this.#recordOf(ip);
    record.nextMs = Math.max(record.nextMs, performance.now());
    await this.#wait(delayAfter(++record.failures));
  }

  /**
   * Checks a password. Attempts from one address wait in line, right or wrong, so that parallel guesses are no faster
   * and a quick answer reveals nothing. Throws a `Refusal` if the wait would be too long.
   */
  async attempt(ip: string, isRight: () => boolean | Promise<boolean>): Promise<boolean> {
    const record = this.#recordOf(ip);
    const waitMs = Math.max(0, record.nextMs - performance.now());
    if (waitMs > MAX_QUEUE_MS) {
      throw new Refusal("limit", "Too many failed attempts from this address; try again later.");
    }
    // The attempt counts as a failure until the password turns out to be right.
    const delayMs = delayAfter(++record.failures);
    record.nextMs = performance.now() + waitMs + delayMs;
    await this.#wait(waitMs);
    if (!await isRight()) return false;
    record.failures--;
    record.nextMs -= delayMs;
    return true;
  }

  /** Ends all waiting. */
  close(): void {
    this.#closed.abort();
  }

  async #wait(delayMs: number): Promise<void> {
    if (delayMs > 0) await sleep(delayMs, this.#closed.signal);
    if (this.#closed.signal.aborted) throw new Refusal("failed", "The server is stopping.");
  }

  #recordOf(ip: string): FailureRecord {
    const network = networkOf(ip);
    const old = this.#records.get(network);
    const record = old !== undefined && performance.now() - old.nextMs < FORGET_AFTER_MS
      ? old
      : { failures: 0, nextMs: 0 };
    this.#records.delete(network);
    this.#records.set(network, record);
    if (this.#records.size > MAX_ADDRESSES) this.#records.delete(this.#records.keys().next().value!);
    return record;
  }
}

export function delayAfter(failures: number): number {
  return failures <= FREE_FAILURES ? 0 : Math.min(MAX_DELAY_MS, FIRST_DELAY_MS * 2 ** (failures - FREE_FAILURES - 1));
}
