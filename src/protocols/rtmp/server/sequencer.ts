import { ProtocolError } from "../../../base/protocol_error.ts";

const MAX_HELD_BYTES = 32 * 1024 * 1024;
const TASK_OVERHEAD_BYTES = 512;

export type Task = () => void | Promise<void>;

/** What all the sequencers of one connection hold between them. */
export interface HeldAccount {
  heldBytes: number;
  /** When `heldBytes` last rose from 0. */
  heldSinceMs: number;
  fail(error: unknown): void;
}

/** Keeps a peer's messages in order around steps that take time, such as a gate. With nothing waiting it costs nothing. */
export class Sequencer {
  readonly #account: HeldAccount;
  readonly #held: { readonly task: Task; readonly costBytes: number }[] = [];
  #busy: Promise<void> | undefined;

  constructor(account: HeldAccount) {
    this.#account = account;
  }

  get isBusy(): boolean {
    return this.#busy !== undefined;
  }

  /** Runs the task now if it can. `sizeBytes` is the memory that it holds while it waits. */
  run(sizeBytes: number, task: Task): void {
    if (this.#busy === undefined) {
      const pending = task();
      if (pending !== undefined) this.#busy = this.#drain(pending);
      return;
    }
    const costBytes = sizeBytes + TASK_OVERHEAD_BYTES;
    if (this.#account.heldBytes === 0) this.#account.heldSinceMs = performance.now();
    if ((this.#account.heldBytes += costBytes) > MAX_HELD_BYTES) {
      throw new ProtocolError(`The peer sent more than ${MAX_HELD_BYTES} bytes without waiting for an answer`);
    }
    this.#held.push({ task, costBytes });
  }

  /** Forgets the tasks that wait. A gate may take long to answer, and they would hold their memory until then. */
  clear(): void {
    for (const { costBytes } of this.#held.splice(0)) this.#account.heldBytes -= costBytes;
  }

  async idle(): Promise<void> {
    while (this.#busy !== undefined) await this.#busy;
  }

  async #drain(pending: Promise<void>): Promise<void> {
    try {
      await pending;
      while (this.#held.length > 0) {
        for (const { task, costBytes } of this.#held.splice(0)) {
          this.#account.heldBytes -= costBytes;
          const next = task();
          if (next !== undefined) await next;
        }
      }
    } catch (error) {
      this.clear();
      this.#account.fail(error);
    } finally {
      this.#busy = undefined;
    }
  }
}
