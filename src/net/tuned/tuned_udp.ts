/** A UDP socket that the runtime never sees. It reads and writes many datagrams in each call of the kernel. */

import { plainIp } from "../../base/ip.ts";
import {
  type DatagramHandler,
  MAX_DATAGRAM_BYTES,
  MAX_UNSENT_BYTES,
  SOCKET_BUFFER_BYTES,
  type UdpAddress,
  type UdpSocket,
} from "../udp/udp_socket.ts";
import { Epoll, Errno } from "./libc.ts";
import { MessageBatch } from "./message_batch.ts";
import type { Poller, Watch } from "./poller.ts";
import { onTunedPath } from "./tuned_port.ts";

const [RECEIVE_SLOTS, SEND_SLOTS, SEND_BYTES] = [64, 128, 256 * 1024];
/** So that a flood of datagrams does not hold up everything else. */
const READS_PER_TURN = 8;
/** The kernel's limits for one message that it cuts into datagrams. */
const [MAX_SEGMENTS, MAX_MESSAGE_BYTES] = [64, 65_000];

/** Datagrams for one address, which lie end to end in the batch. All but the last are `segmentBytes` long. */
interface Message {
  readonly to: UdpAddress;
  readonly at: number;
  readonly segmentBytes: number;
  lengthBytes: number;
}

/** Gives `undefined` if the tuned path does not work or the port cannot be bound. The portable path then says why. */
export function tunedUdp(host: string, port: number, onFault: (error: unknown) => void): UdpSocket | undefined {
  return onTunedPath((poller) => {
    const fd = poller.libc.bindUdp({ ip: host, port }, SOCKET_BUFFER_BYTES);
    return fd === undefined ? undefined : new TunedUdp(poller, fd, onFault);
  });
}

class TunedUdp implements UdpSocket {
  readonly address: UdpAddress;
  readonly #poller: Poller;
  readonly #watch: Watch;
  readonly #onFault: (error: unknown) => void;
  readonly #names = new WeakMap<UdpAddress, Uint8Array>();
  #handler: DatagramHandler | undefined;
  /** Both are made at first use, so a port that nobody calls costs no memory. */
  #incoming: MessageBatch | undefined;
  #outgoing: MessageBatch | undefined;
  #messages: Message[] = [];
  /** What the kernel had no room for. It goes before anything newer. */
  #waiting: { readonly bytes: Uint8Array; readonly to: UdpAddress }[] = [];
  #waitingBytes = 0;
  #canSegment: boolean;
  #isFlushQueued = false;
  #isClosed = false;

  constructor(poller: Poller, fd: number, onFault: (error: unknown) => void) {
    this.address = poller.libc.localAddress(fd)!;
    this.#canSegment = poller.libc.canSegment(fd);
    this.#poller = poller;
    this.#watch = { fd, onReady: () => this.#serve() };
    this.#onFault = onFault;
    poller.hold();
  }

  receive(handler: DatagramHandler): void {
    this.#handler = handler;
    this.#updateWatch();
  }

  send(bytes: Uint8Array, to: UdpAddress): void {
    const { length } = bytes;
    let last: Message | undefined = this.#messages[this.#messages.length - 1];
    let at = last === undefined ? 0 : last.at + last.lengthBytes;
    if (at + length > SEND_BYTES || this.#messages.length === SEND_SLOTS) {
      this.#flush();
      [last, at] = [undefined, 0];
    }
    if (this.#isClosed || length > MAX_MESSAGE_BYTES) return;
    if (this.#waiting.length > 0) return this.#keep(bytes, to);
    (this.#outgoing ??= new MessageBatch(SEND_SLOTS, SEND_BYTES)).data.set(bytes, at);
    if (last?.to === to && this.#canSegment && extendsMessage(last, length)) last.lengthBytes += length;
    else this.#messages.push({ to, at, segmentBytes: length, lengthBytes: length });
    if (this.#isFlushQueued) return;
    this.#isFlushQueued = true;
    queueMicrotask(this.#flushQueued);
  }

  close(): void {
    if (this.#isClosed) return;
    this.#flush();
    this.#isClosed = true;
    this.#updateWatch();
    this.#poller.libc.close(this.#watch.fd);
    this.#poller.release();
  }

  readonly #flushQueued = (): void => {
    this.#isFlushQueued = false;
    this.#flush();
  };

  #flush(): void {
    const messages = this.#messages;
    if (messages.length === 0) return;
    const batch = this.#outgoing!;
    this.#messages = [];
    for (let slot = 0; slot < messages.length; slot++) {
      const { to, at, lengthBytes, segmentBytes } = messages[slot];
      batch.nameOf(slot).set(this.#nameOf(to));
      batch.point(slot, at, lengthBytes, segmentBytes);
    }
    for (let slot = 0; slot < messages.length;) {
      const sent = this.#poller.libc.sendMessages(this.#watch.fd, batch.from(slot), messages.length - slot);
      if (sent === -Errno.wouldBlock) return this.#wait(messages.slice(slot));
      if (sent <= 0) this.#sendSingly(slot, messages[slot], sent);
      slot += Math.max(1, sent);
    }
  }

  /** A route or a network card may refuse to cut a message up. Whatever else fails is lost, as any datagram may be. */
  #sendSingly(slot: number, { at, lengthBytes, segmentBytes }: Message, failure: number): void {
    if (lengthBytes === segmentBytes) return;
    if (failure === -Errno.inputOutput) this.#canSegment = false;
    for (let done = 0; done < lengthBytes; done += segmentBytes) {
      this.#outgoing!.point(slot, at + done, Math.min(segmentBytes, lengthBytes - done));
      this.#poller.libc.sendMessages(this.#watch.fd, this.#outgoing!.from(slot), 1);
    }
  }

  #wait(messages: readonly Message[]): void {
    for (const { to, at, lengthBytes, segmentBytes } of messages) {
      const bytes = this.#outgoing!.data.subarray(at, at + lengthBytes);
      for (let done = 0; done < lengthBytes; done += segmentBytes) {
        this.#keep(bytes.subarray(done, done + segmentBytes), to);
      }
    }
    this.#updateWatch();
  }

  #keep(bytes: Uint8Array, to: UdpAddress): void {
    if (this.#waitingBytes > MAX_UNSENT_BYTES) return;
    this.#waiting.push({ bytes: bytes.slice(), to });
    this.#waitingBytes += bytes.length;
  }

  #sendWaiting(): void {
    const waiting = this.#waiting;
    let sentCount = 0;
    this.#waiting = [];
    for (; sentCount < waiting.length && this.#waiting.length === 0; sentCount++) {
      const { bytes, to } = waiting[sentCount];
      this.#waitingBytes -= bytes.length;
      this.send(bytes, to);
    }
    this.#flush();
    this.#waiting = this.#waiting.concat(waiting.slice(sentCount));
    this.#updateWatch();
  }

  #serve(): void {
    if (this.#waiting.length > 0) this.#sendWaiting();
    if (this.#handler === undefined) return;
    const { libc } = this.#poller;
    const batch = this.#incoming ??= receivingBatch();
    for (let reads = 0, count = RECEIVE_SLOTS; reads < READS_PER_TURN && count === RECEIVE_SLOTS; reads++) {
      count = this.#isClosed ? 0 : libc.receiveMessages(this.#watch.fd, batch.headers, RECEIVE_SLOTS);
      for (let slot = 0; slot < count && !this.#isClosed; slot++) {
        const lengthBytes = batch.receivedBytes(slot);
        if (lengthBytes === undefined) continue;
        const at = slot * MAX_DATAGRAM_BYTES;
        const { ip, port } = libc.decodeAddress(batch.nameOf(slot))!;
        try {
          this.#handler(batch.data.subarray(at, at + lengthBytes), { ip: plainIp(ip), port });
        } catch (error) {
          this.#onFault(error);
        }
      }
    }
  }

  #updateWatch(): void {
    const interest = (this.#handler ? Epoll.readable : 0) | (this.#waiting.length > 0 ? Epoll.writable : 0);
    if (this.#poller.watch(this.#watch, this.#isClosed ? 0 : interest)) return;
    this.#onFault(new Error(`The kernel will not watch UDP port ${this.address.port}`));
  }

  /** An address that cannot be encoded gets a name that the kernel refuses. */
  #nameOf(to: UdpAddress): Uint8Array {
    let name = this.#names.get(to);
    if (name !== undefined) return name;
    const ip = this.address.ip.includes(":") && !to.ip.includes(":") ? `::ffff:${to.ip}` : to.ip;
    this.#names.set(to, name = this.#poller.libc.encodeAddress({ ip, port: to.port }) ?? new Uint8Array(4).fill(0xff));
    return name;
  }
}

function extendsMessage({ lengthBytes, segmentBytes }: Message, addedBytes: number): boolean {
  return addedBytes > 0 && addedBytes <= segmentBytes && lengthBytes % segmentBytes === 0 &&
    lengthBytes + addedBytes <= Math.min(MAX_MESSAGE_BYTES, MAX_SEGMENTS * segmentBytes);
}

function receivingBatch(): MessageBatch {
  const batch = new MessageBatch(RECEIVE_SLOTS, RECEIVE_SLOTS * MAX_DATAGRAM_BYTES);
  for (let slot = 0; slot < RECEIVE_SLOTS; slot++) batch.point(slot, slot * MAX_DATAGRAM_BYTES, MAX_DATAGRAM_BYTES);
  return batch;
}
