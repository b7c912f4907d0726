import { FairShare } from "../base/fair_share.ts";
import { Throttle } from "../base/throttle.ts";
import { nextBeat, sleep } from "../base/timers.ts";
import { MAX_OUTBOX_BYTES, Outbox } from "./outbox.ts";

export type Socket = Pick<Deno.Conn, "read" | "write" | "close" | "closeWrite">;

/** A viewer sends next to nothing, so a read buffer starts just over a handshake's block, and grows only when it is filled. */
const FIRST_READ_BYTES = 2048;
const MAX_READ_BYTES = 128 * 1024;
const MAX_GATHERED_BYTES = 48 * 1024;
/** How long a peer may take nothing of what is waiting for it. */
export const STUCK_MS = 30_000;
const LINGER_MS = 2000;

/** A socket with its read loop and its outbox. */
export class Link {
  readonly outbox: Outbox;
  readonly inThrottle: Throttle = new Throttle();
  receivedAtMs: number = performance.now();
  /** As of the last `check`. */
  sentAtMs: number = performance.now();
  /** Set by `onBytes`, to have the next read wait, and so bring more. It does not if the peer may be held up by that. */
  gatherMs = 0;
  /** Why it was cut, if it was. */
  failure: Error | undefined;
  readonly #socket: Socket;
  readonly #share = new FairShare();
  readonly #closed = new AbortController();
  #checkedBytes = 0;
  #unstuckAtMs = performance.now();
  #lingerTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.outbox = new Outbox(
      socket,
      () => this.cut(new Error(`The peer has left more than ${MAX_OUTBOX_BYTES} bytes unread`)),
    );
  }

  /**
   * Resolves when nothing more will arrive. If `onBytes` throws, the link is cut with that failure. If it gives a promise,
   * the next read waits for that.
   */
  async read(onBytes: (bytes: Uint8Array) => void | Promise<void>): Promise<void> {
    let buffer = new Uint8Array(FIRST_READ_BYTES);
    while (!this.#closed.signal.aborted) {
      // A reset is only another way for a peer to leave, but a failed TLS handshake needs explaining.
      const readBytes = await this.#socket.read(buffer).catch((error) => {
        if (error instanceof Deno.errors.InvalidData) this.cut(error);
        return null;
      });
      if (readBytes === null) return;
      this.receivedAtMs = performance.now();
      let busy: void | Promise<void> = undefined;
      try {
        if (this.#lingerTimer === undefined) busy = onBytes(buffer.subarray(0, readBytes));
      } catch (error) {
        return this.cut(error as Error);
      }
      const gatherMs = readBytes < Math.min(buffer.length, MAX_GATHERED_BYTES) ? this.gatherMs : 0;
      this.gatherMs = 0;
      if (readBytes === buffer.length && readBytes < Math.min(MAX_READ_BYTES, this.inThrottle.sliceBytes)) {
        buffer = new Uint8Array(4 * readBytes);
      }
      const delayMs = Math.max(this.inThrottle.delayAfter(readBytes), this.#share.pauseAfter(this.receivedAtMs));
      if (busy !== undefined) await busy;
      if (gatherMs > delayMs) await nextBeat(gatherMs);
      if (gatherMs >= delayMs) continue;
      // The wait is ours, and is not the peer's silence.
      this.receivedAtMs += delayMs;
      await sleep(delayMs, this.#closed.signal);
    }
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
   * connection, and the peer could lose our last words.
   */
  end(): void {
    if (this.#lingerTimer !== undefined || this.#closed.signal.aborted) return;
    this.#lingerTimer = setTimeout(() => this.cut(), LINGER_MS);
    this.outbox.drained().then(() => this.#socket.closeWrite()).catch(() => {});
  }

  cut(failure?: Error): void {
    if (this.#closed.signal.aborted) return;
    this.#closed.abort();
    this.failure = failure;
    clearTimeout(this.#lingerTimer);
    this.outbox.close();
    this.#socket.close();
  }
}
