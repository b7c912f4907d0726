import { FairShare } from "../base/fair_share.ts";
import { memory } from "../base/memory_budget.ts";
import { Throttle } from "../base/throttle.ts";
import { nextBeat } from "../base/timers.ts";
import { LinkMemory } from "./link_memory.ts";
import { MAX_OUTBOX_BYTES, Outbox } from "./outbox.ts";
import type { DirectIo, Receiver, Socket } from "./sockets.ts";

export type { Socket };

/** A viewer sends very little, so its read buffer starts just larger than a handshake block and grows when filled. */
const FIRST_READ_BYTES = 2048;
const MAX_READ_BYTES = 128 * 1024;
/** A read this large suggests that the peer's socket buffer is filling, so the next read is not put off. */
const MAX_GATHERED_BYTES = 48 * 1024;
/** A peer that has bytes waiting and reads none of them for this long is closed. */
export const STUCK_MS = 30_000;
const LINGER_MS = 2000;

/** A socket with its read loop and its outbox. It is in the memory budget until it is cut, so every link must be. */
export class Link {
  readonly outbox: Outbox;
  readonly memory: LinkMemory;
  receivedAtMs: number = performance.now();
  /** When `check` last saw that bytes had been sent. */
  sentAtMs: number = performance.now();
  /** A receiver sets it to put off the next read, which then brings more. It is ignored for a peer that sends fast. */
  gatherMs = 0;
  /** The error that the link was cut with, if any. */
  failure: Error | undefined;
  readonly #socket: Socket;
  readonly #inThrottle = new Throttle();
  readonly #share = new FairShare();
  #isCut = false;
  /** Ends the wait between two reads early. */
  #wake: (() => void) | undefined;
  #checkedBytes = 0;
  #unstuckAtMs = performance.now();
  #lingerTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.outbox = new Outbox(
      socket,
      () => this.cut(new Error(`The peer has left more than ${MAX_OUTBOX_BYTES} bytes unread`)),
    );
    memory.add(this.memory = new LinkMemory(this.outbox, (reason) => this.cut(reason)));
  }

  /** Resolves when nothing more will arrive. If the receiver throws, the link is cut with that failure. */
  read(receive: Receiver): Promise<void> {
    const { direct } = this.#socket;
    return (direct === undefined ? this.#readInTurn(receive) : this.#readEach(direct, receive))
      .catch((error) => this.cut(error));
  }

  get inBytesPerSecond(): number {
    return this.#inThrottle.bytesPerSecond;
  }

  /** Limits how fast the peer is read, from the next read on. A higher limit ends the wait that the old one began. */
  limitReading(bytesPerSecond: number): void {
    const isRaised = bytesPerSecond > this.inBytesPerSecond;
    this.#inThrottle.bytesPerSecond = bytesPerSecond;
    const { direct } = this.#socket;
    if (direct !== undefined) direct.mostReadBytes = Math.max(FIRST_READ_BYTES, this.#inThrottle.sliceBytes);
    if (isRaised) this.#wake?.();
  }

  /** To be called every second or so. */
  check(nowMs: number): void {
    const { sentBytes, backlogBytes } = this.outbox;
    if (sentBytes !== this.#checkedBytes) this.sentAtMs = nowMs;
    if (sentBytes !== this.#checkedBytes || backlogBytes === 0) this.#unstuckAtMs = nowMs;
    this.#checkedBytes = sentBytes;
    if (nowMs - this.#unstuckAtMs > STUCK_MS) this.cut(new Error(`The peer has read nothing for ${STUCK_MS / 1000} s`));
  }

  /**
   * Sends what is queued, and waits briefly for the peer to hang up first. Closing with its bytes unread would reset the
   * connection, and the peer could lose the last bytes that we sent.
   */
  end(): void {
    if (this.#lingerTimer !== undefined || this.#isCut) return;
    this.#lingerTimer = setTimeout(() => this.cut(), LINGER_MS);
    this.outbox.drained().then(() => this.#socket.closeWrite()).catch(() => {});
  }

  cut(failure?: Error): void {
    if (this.#isCut) return;
    this.#isCut = true;
    memory.remove(this.memory);
    this.#wake?.();
    this.failure = failure;
    clearTimeout(this.#lingerTimer);
    this.outbox.close();
    this.#socket.close();
  }

  #readEach(direct: DirectIo, receive: Receiver): Promise<void> {
    return direct.readEach((bytes) => {
      const pause = this.#take(bytes, receive);
      direct.gatherMs = this.#gatherMsAfter(bytes.length, MAX_GATHERED_BYTES);
      return pause;
    });
  }

  async #readInTurn(receive: Receiver): Promise<void> {
    let buffer = new Uint8Array(FIRST_READ_BYTES);
    while (!this.#isCut) {
      // A reset is only another way for a peer to leave, but a failed TLS handshake needs explaining.
      const readBytes = await this.#socket.read(buffer).catch((error) => {
        if (error instanceof Deno.errors.InvalidData) throw error;
        return null;
      });
      if (readBytes === null) return;
      const pause = this.#take(buffer.subarray(0, readBytes), receive);
      const gatherMs = this.#gatherMsAfter(readBytes, Math.min(buffer.length, MAX_GATHERED_BYTES));
      if (readBytes === buffer.length && readBytes < Math.min(MAX_READ_BYTES, this.#inThrottle.sliceBytes)) {
        buffer = new Uint8Array(4 * readBytes);
      }
      if (pause !== undefined) await pause;
      else if (gatherMs > 0) await nextBeat(gatherMs);
    }
  }

  /** Gives a promise if the next read must wait: for the receiver, for a bandwidth limit, or to let others have a turn. */
  #take(bytes: Uint8Array, receive: Receiver): void | Promise<void> {
    this.receivedAtMs = performance.now();
    this.gatherMs = 0;
    const busy = this.#lingerTimer === undefined ? receive(bytes) : undefined;
    const delayMs = Math.max(this.#inThrottle.delayAfter(bytes.length), this.#share.pauseAfter(this.receivedAtMs));
    return delayMs === 0 ? busy : this.#pause(busy, delayMs, this.inBytesPerSecond);
  }

  #gatherMsAfter(readBytes: number, fullBytes: number): number {
    return readBytes < fullBytes ? this.gatherMs : 0;
  }

  async #pause(busy: void | Promise<void>, delayMs: number, atBytesPerSecond: number): Promise<void> {
    await busy;
    if (this.#isCut || this.inBytesPerSecond > atBytesPerSecond) return;
    // We chose this wait, so it must not count as the peer's silence.
    this.receivedAtMs += delayMs;
    const over = Promise.withResolvers<void>();
    const timer = setTimeout(this.#wake = over.resolve, delayMs);
    await over.promise;
    clearTimeout(timer);
    this.#wake = undefined;
    this.receivedAtMs = Math.min(this.receivedAtMs, performance.now());
  }
}
