import type { Inbound } from "../../../net/link_memory.ts";
import type { HeldAccount } from "./sequencer.ts";

/**
 * What one connection's input holds of the memory budget: half-received messages, those that wait behind a gate, and
 * calls that wait for a handler.
 */
export class SessionInbound implements Inbound {
  /** Set once the client is admitted. */
  calls: Inbound | undefined;
  readonly #unfinished: Inbound;
  readonly #held: HeldAccount;

  constructor(unfinished: Inbound, held: HeldAccount, readonly discard: () => void) {
    this.#unfinished = unfinished;
    this.#held = held;
  }

  get heldBytes(): number {
    return this.#unfinished.heldBytes + this.#held.heldBytes + (this.calls?.heldBytes ?? 0);
  }

  waitedMs(nowMs: number): number {
    const { heldBytes, heldSinceMs } = this.#held;
    const heldMs = heldBytes === 0 ? 0 : nowMs - heldSinceMs;
    return Math.max(this.#unfinished.waitedMs(nowMs), heldMs, this.calls?.waitedMs(nowMs) ?? 0);
  }
}
