import { POISON } from "../../base/poison.ts";
import type { DirectIo, Receiver, Socket } from "../sockets.ts";
import { Epoll, Errno } from "./libc.ts";
import type { Poller, Watch } from "./poller.ts";

/** Every socket reads into this. It is wiped after each use, so it holds one connection's bytes or nobody's. */
const readBuffer = new Uint8Array(128 * 1024);

/** A call of `read` or `readEach` that has not ended. */
type Reading =
  | { readonly buffer: Uint8Array; readonly result: PromiseWithResolvers<number | null> }
  | { readonly receive: Receiver; readonly result: PromiseWithResolvers<void>; isPaused: boolean };

/**
 * A TCP connection whose descriptor the runtime never sees. Every call on the descriptor is made on this thread and
 * only while the socket is open, so nothing can reach a later connection that is given the same number.
 * It allows one read and one write at a time.
 */
export class TunedSocket implements Socket, DirectIo, Watch {
  gatherMs = 0;
  mostReadBytes = Infinity;
  lane: Watch["lane"];
  interest: Watch["interest"];
  readonly #poller: Poller;
  #unread: number | undefined;
  #reading: Reading | undefined;
  #writing: { readonly bytes: Uint8Array; readonly result: PromiseWithResolvers<number> } | undefined;
  #isClosed = false;

  constructor(poller: Poller, readonly fd: number) {
    this.#poller = poller;
    poller.hold();
  }

  get direct(): DirectIo {
    return this;
  }

  unread(byte: number): void {
    this.#unread = byte;
  }

  read(buffer: Uint8Array): Promise<number | null> {
    if (this.#isClosed) return Promise.reject(closedError());
    if (buffer.length === 0) return Promise.resolve(0);
    const result = Promise.withResolvers<number | null>();
    this.#startReading({ buffer, result });
    return result.promise;
  }

  readEach(receive: Receiver): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    const result = Promise.withResolvers<void>();
    this.#startReading({ receive, result, isPaused: false });
    return result.promise;
  }

  writeNow(bytes: Uint8Array): number {
    if (this.#isClosed || this.#writing !== undefined) return 0;
    return Math.max(0, this.#poller.libc.send(this.fd, bytes));
  }

  write(bytes: Uint8Array): Promise<number> {
    if (this.#isClosed) return Promise.reject(closedError());
    if (this.#writing !== undefined) return Promise.reject(new Deno.errors.Busy("A write is under way"));
    const result = Promise.withResolvers<number>();
    this.#writing = { bytes, result };
    this.#tryWrite();
    this.#watch();
    return result.promise;
  }

  closeWrite(): Promise<void> {
    if (!this.#isClosed) this.#poller.libc.closeWrite(this.fd);
    return Promise.resolve();
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#poller.watch(this, 0);
    // A child that is being started holds a copy of the descriptor for a moment, so closing alone might not tell the peer.
    this.#poller.libc.closeWrite(this.fd);
    this.#poller.libc.close(this.fd);
    this.#poller.release();
    this.#writing?.result.reject(closedError());
    this.#writing = undefined;
    this.#endReading(closedError());
  }

  onReady(): void {
    this.#tryWrite();
    this.#tryRead();
    this.#watch();
  }

  /** Tells the poller what the socket is waiting for now. */
  #watch(): void {
    if (this.#isClosed) return;
    const reading = this.#reading;
    const wantsRead = reading !== undefined && !("receive" in reading && reading.isPaused);
    const wantsWrite = this.#writing !== undefined;
    const interest = (wantsRead ? Epoll.readable : 0) | (wantsWrite ? Epoll.writable : 0);
    if (!this.#poller.watch(this, interest, wantsWrite ? 0 : this.gatherMs)) {
      this.#reading?.result.reject(new Deno.errors.InvalidData("The kernel will not watch another socket"));
      this.close();
    }
  }

  #startReading(reading: Reading): void {
    if (this.#reading !== undefined) return reading.result.reject(new Deno.errors.Busy("A read is under way"));
    this.#reading = reading;
    // A byte that was put back will not wake the poller. Other reads are left to it, so that no loop of reads can
    // keep the thread to itself.
    if (this.#unread !== undefined) queueMicrotask(() => this.onReady());
    else this.#watch();
  }

  #tryWrite(): void {
    if (this.#writing === undefined) return;
    const { bytes, result } = this.#writing;
    const sentBytes = this.#poller.libc.send(this.fd, bytes);
    if (mustWait(sentBytes)) return;
    this.#writing = undefined;
    if (sentBytes < 0) result.reject(this.#poller.libc.error(sentBytes));
    else result.resolve(sentBytes);
  }

  #tryRead(): void {
    const reading = this.#reading;
    if (reading === undefined) return;
    const isEach = "receive" in reading;
    if (isEach && reading.isPaused) return;
    const isLimited = this.mostReadBytes < readBuffer.length;
    const buffer = !isEach ? reading.buffer : isLimited ? readBuffer.subarray(0, this.mostReadBytes) : readBuffer;
    const readBytes = this.#receive(buffer);
    if (mustWait(readBytes)) return;
    if (readBytes <= 0) return this.#endReading(readBytes < 0 ? this.#poller.libc.error(readBytes) : undefined);
    if (isEach) return this.#deliver(reading, readBytes);
    this.#reading = undefined;
    reading.result.resolve(readBytes);
  }

  #receive(buffer: Uint8Array): number {
    if (this.#unread === undefined) return this.#poller.libc.receive(this.fd, buffer);
    buffer[0] = this.#unread;
    this.#unread = undefined;
    return 1;
  }

  #deliver(reading: Extract<Reading, { receive: Receiver }>, readBytes: number): void {
    try {
      const busy = reading.receive(readBuffer.subarray(0, readBytes));
      if (busy === undefined) return;
      reading.isPaused = true;
      busy.then(() => void (reading.isPaused = false), (error) => this.#fail(reading, error))
        .then(() => this.#watch());
    } catch (error) {
      this.#fail(reading, error);
    } finally {
      readBuffer.fill(POISON, 0, readBytes);
    }
  }

  #fail(reading: Reading, error: unknown): void {
    if (this.#reading === reading) this.#reading = undefined;
    reading.result.reject(error);
  }

  /** To `readEach` a reset is only another way for the peer to leave. */
  #endReading(error: Error | undefined): void {
    const reading = this.#reading;
    this.#reading = undefined;
    if (reading === undefined) return;
    if ("receive" in reading) reading.result.resolve();
    else if (error === undefined) reading.result.resolve(null);
    else reading.result.reject(error);
  }
}

function mustWait(result: number): boolean {
  return result === -Errno.wouldBlock || result === -Errno.interrupted;
}

function closedError(): Error {
  return new Deno.errors.BadResource("The socket is closed");
}
