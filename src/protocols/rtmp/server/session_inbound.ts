import type { Inbound } from "../../../net/link_memory.ts";
import type { HeldAccount } from "./sequencer.ts";

/** What one connection's input holds of the memory budget: half-received messages, and those that wait behind a gate. */
export class SessionInbound implements Inbound {
  readonly #unfinished: Inbound;
  readonly #held: HeldAccount;

  constructor(unfinished: Inbound, held: HeldAccount, readonly discard: () => void) {
    this.#unfinished = unfinished;
    this.#held = held;
  }

  get heldBytes(): number {
    return this.#unfinished.heldBytes + this.#held.heldBytes;
  }

  waitedMs(nowMs: number): number {
    const { heldBytes, heldSinceMs } = this.#held;
    return Math.max(this.#unfinished.waitedMs(nowMs), heldBytes === 0 ? 0 : nowMs - heldSinceMs);
  }
}
