import type { MemoryHolder } from "../base/memory_budget.ts";
import type { Outbox } from "./outbox.ts";

/** What a protocol keeps of the bytes that it has read: half-received messages, and whole ones that must wait. */
export interface Inbound {
  readonly heldBytes: number;
  /** How long the oldest of them have been kept. */
  waitedMs(nowMs: number): number;
  /** Lets go of them, because the connection has been shed. Needed only if the protocol may outlive its link. */
  discard?(): void;
}

/** One connection's part in the memory budget: its outbox, and what its protocol keeps of its input. */
export class LinkMemory implements MemoryHolder {
  readonly memoryKind = "connections";
  inbound: Inbound | undefined;
  readonly #outbox: Outbox;
  readonly #cut: (reason: Error) => void;
  /** The end of the backlog that was seen at `#markedAtMs`, as a position in all that is sent. */
  #markBytes = 0;
  #markedAtMs = 0;

  constructor(outbox: Outbox, cut: (reason: Error) => void) {
    this.#outbox = outbox;
    this.#cut = cut;
  }

  get heldBytes(): number {
    return this.#outbox.backlogBytes + (this.inbound?.heldBytes ?? 0);
  }

  sharedBuffers(): Iterable<Uint8Array> {
    return this.#outbox.buffers;
  }

  waitedMs(nowMs: number): number {
    const { sentBytes, backlogBytes } = this.#outbox;
    if (sentBytes >= this.#markBytes) {
      this.#markBytes = sentBytes + backlogBytes;
      this.#markedAtMs = nowMs;
    }
    return Math.max(nowMs - this.#markedAtMs, this.inbound?.waitedMs(nowMs) ?? 0);
  }

  shed(reason: Error): boolean {
    this.#cut(reason);
    this.inbound?.discard?.();
    return true;
  }
}
