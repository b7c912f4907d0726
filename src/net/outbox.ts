import { concatBytes } from "../base/bytes.ts";
import { Throttle } from "../base/throttle.ts";

/** Media is held far below this by its own backlog limit. It stops a peer that asks for replies and does not read them. */
export const MAX_OUTBOX_BYTES = 64 * 1024 * 1024;
const MAX_OUTBOX_ENTRIES = 100_000;
/** Small buffers that have queued up are copied into one, which is cheaper than a write for each. */
const MERGE_BYTES = 64 * 1024;

/** Writes buffers to a socket in order. It never changes them, so one buffer can be in many outboxes. */
export class Outbox {
  backlogBytes = 0;
  sentBytes = 0;
  /** Several connections of one client can be given the same. */
  throttle: Throttle = new Throttle();
  readonly #socket: Pick<Deno.Conn, "write">;
  readonly #onOverflow: () => void;
  #queue: Uint8Array[] = [];
  #writing: Uint8Array | undefined;
  #drain: PromiseWithResolvers<void> | undefined;
  #throttleTimer: ReturnType<typeof setTimeout> | undefined;
  #isCorked = false;
  #isClosed = false;

  constructor(socket: Pick<Deno.Conn, "write">, onOverflow: () => void) {
    this.#socket = socket;
    this.#onOverflow = onOverflow;
  }

  write(bytes: Uint8Array): void {
    if (this.#isClosed) return;
    this.backlogBytes += bytes.length;
    if (this.#writing === undefined && !this.#isCorked) return this.#start(bytes);
    if (this.#queue.push(bytes) > MAX_OUTBOX_ENTRIES || this.backlogBytes > MAX_OUTBOX_BYTES) {
      this.close();
      // Not at once: the caller may be in the middle of a loop over other clients.
      queueMicrotask(this.#onOverflow);
    }
  }

  /** All that `work` writes goes out together. */
  together(work: () => void): void {
    this.#isCorked = true;
    try {
      work();
    } finally {
      this.#isCorked = false;
      if (this.#writing === undefined) this.#next();
    }
  }

  drained(): Promise<void> {
    return this.backlogBytes === 0 ? Promise.resolve() : (this.#drain ??= Promise.withResolvers()).promise;
  }

  /** Drops what is queued. */
  readonly close = (): void => {
    this.#isClosed = true;
    this.#queue = [];
    this.backlogBytes = 0;
    clearTimeout(this.#throttleTimer);
    this.#drain?.resolve();
  };

  // This runs for every viewer at every flush, hence callbacks made once and no async function.
  #start(bytes: Uint8Array): void {
    this.#writing = bytes;
    const { sliceBytes } = this.throttle;
    // A failed write does not end the connection: the peer may have left media for the reader, which will meet the end itself.
    this.#socket.write(bytes.length > sliceBytes ? bytes.subarray(0, sliceBytes) : bytes).then(
      this.#onWritten,
      this.close,
    );
  }

  readonly #onWritten = (writtenBytes: number): void => {
    if (this.#isClosed) return;
    this.backlogBytes -= writtenBytes;
    this.sentBytes += writtenBytes;
    if (writtenBytes < this.#writing!.length) this.#queue.unshift(this.#writing!.subarray(writtenBytes));
    const delayMs = this.throttle.delayAfter(writtenBytes);
    if (delayMs > 0) this.#throttleTimer = setTimeout(() => this.#next(), delayMs);
    else this.#next();
  };

  #next(): void {
    const queue = this.#queue;
    if (queue.length === 0) {
      this.#writing = undefined;
      this.#drain?.resolve();
      this.#drain = undefined;
      return;
    }
    let count = 1;
    for (let sizeBytes = queue[0].length; count < queue.length && (sizeBytes += queue[count].length) <= MERGE_BYTES;) {
      count++;
    }
    this.#start(count === 1 ? queue.shift()! : concatBytes(queue.splice(0, count)));
  }
}
