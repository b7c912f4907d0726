import { type Allocate, concatBytes } from "../base/bytes.ts";
import type { EncodedOnce } from "../base/encoded_once.ts";
import { poison } from "../base/poison.ts";
import { Throttle } from "../base/throttle.ts";
import type { Socket } from "./sockets.ts";

/** Stops a peer that asks for replies and does not read them. Media has a much lower backlog limit of its own. */
export const MAX_OUTBOX_BYTES = 64 * 1024 * 1024;
const MAX_OUTBOX_ENTRIES = 100_000;
/** Small buffers that have queued up are copied into one, which is cheaper than a write for each. */
const MERGE_BYTES = 128 * 1024;

/** Where the bytes of a direct write are put together. What the kernel does not take is copied out at once. */
const scratch = new Uint8Array(2 * MERGE_BYTES + 16 * 1024);
const borrowScratch: Allocate = (sizeBytes) =>
  sizeBytes <= scratch.length ? scratch.subarray(0, sizeBytes) : new Uint8Array(sizeBytes);

/** Writes buffers to a socket in order. It never changes them, so one buffer can be in many outboxes. */
export class Outbox {
  backlogBytes = 0;
  sentBytes = 0;
  /** Several connections of one client may share a throttle. */
  throttle: Throttle = new Throttle();
  readonly #socket: Pick<Socket, "write" | "direct">;
  readonly #direct: Socket["direct"];
  readonly #onOverflow: () => void;
  #queue: Uint8Array[] = [];
  #writing: Uint8Array | undefined;
  #drain: PromiseWithResolvers<void> | undefined;
  #throttleTimer: ReturnType<typeof setTimeout> | undefined;
  #isCorked = false;
  #isClosed = false;

  constructor(socket: Pick<Socket, "write" | "direct">, onOverflow: () => void) {
    this.#socket = socket;
    this.#direct = socket.direct;
    this.#onOverflow = onOverflow;
  }

  /** `bytes` is kept until it has been sent, unless it `isBorrowed`: then what cannot be sent at once is copied. */
  write(bytes: Uint8Array, isBorrowed = false): void {
    if (this.#isClosed) return;
    const isIdle = this.#writing === undefined && !this.#isCorked;
    if (isIdle) {
      const sentBytes = this.#writeNow(bytes);
      if (sentBytes === bytes.length) return;
      if (sentBytes > 0) bytes = bytes.subarray(sentBytes);
    }
    if (isBorrowed) bytes = bytes.slice();
    this.backlogBytes += bytes.length;
    if (isIdle) return this.#start(bytes);
    if (this.#queue.push(bytes) > MAX_OUTBOX_ENTRIES || this.backlogBytes > MAX_OUTBOX_BYTES) {
      this.close();
      // Not at once: the caller may be in the middle of a loop over other clients.
      queueMicrotask(this.#onOverflow);
    }
  }

  /**
   * Writes what may go to many clients. For the first it is encoded into memory that is used again, since often there is
   * no second. `key` stands for all that `encode` depends on besides the content.
   */
  writeShared<T>(shared: EncodedOnce<T>, key: unknown, encode: (content: T, allocate?: Allocate) => Uint8Array): void {
    const isFirst = shared.isNew;
    shared.isNew = false;
    if (!isFirst || !this.#canWriteNow) return this.write(shared.encoded(key, encode));
    const bytes = encode(shared.content, borrowScratch);
    const isBorrowed = bytes.buffer === scratch.buffer;
    this.write(bytes, isBorrowed);
    if (isBorrowed) poison(bytes);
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

  /** The buffers that make up the backlog. */
  get buffers(): readonly Uint8Array[] {
    // While a throttle waits, the last write is over and any rest of it is back in the queue.
    const isWriting = this.#writing !== undefined && this.#throttleTimer === undefined;
    return isWriting ? [this.#writing!, ...this.#queue] : this.#queue;
  }

  drained(): Promise<void> {
    return this.backlogBytes === 0 ? Promise.resolve() : (this.#drain ??= Promise.withResolvers()).promise;
  }

  /** Drops what is queued. */
  readonly close = (): void => {
    this.#isClosed = true;
    this.#queue = [];
    this.#writing = undefined;
    this.backlogBytes = 0;
    clearTimeout(this.#throttleTimer);
    this.#drain?.resolve();
  };

  get #canWriteNow(): boolean {
    return this.#direct !== undefined && !this.throttle.isLimited;
  }

  #writeNow(bytes: Uint8Array): number {
    if (!this.#canWriteNow) return 0;
    const sentBytes = this.#direct!.writeNow(bytes);
    this.sentBytes += sentBytes;
    return sentBytes;
  }

  // On the portable path this runs for every viewer at every flush, so it makes no closure and is not async.
  #start(bytes: Uint8Array): void {
    this.#writing = bytes;
    const { sliceBytes } = this.throttle;
    // A failed write does not close the connection. Media from the peer may still be unread, and the reader will
    // find the end after that.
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
    this.#writing = this.#throttleTimer = undefined;
    while (this.#queue.length > 0) {
      const parts = this.#takeMergeable();
      const isBorrowed = parts.length > 1 && this.#canWriteNow;
      const bytes = parts.length === 1 ? parts[0] : isBorrowed ? merged(parts) : concatBytes(parts);
      const sentBytes = this.#writeNow(bytes);
      this.backlogBytes -= sentBytes;
      if (sentBytes < bytes.length) return this.#start(isBorrowed ? bytes.slice(sentBytes) : bytes.subarray(sentBytes));
    }
    this.#drain?.resolve();
    this.#drain = undefined;
  }

  #takeMergeable(): Uint8Array[] {
    const queue = this.#queue;
    let count = 1;
    for (let sizeBytes = queue[0].length; count < queue.length && (sizeBytes += queue[count].length) <= MERGE_BYTES;) {
      count++;
    }
    return queue.splice(0, count);
  }
}

function merged(parts: readonly Uint8Array[]): Uint8Array {
  let sizeBytes = 0;
  for (const part of parts) {
    scratch.set(part, sizeBytes);
    sizeBytes += part.length;
  }
  return scratch.subarray(0, sizeBytes);
}
