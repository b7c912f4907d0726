import { memory, type MemoryHolder } from "../../base/memory_budget.ts";
import type { Traffic } from "../../core/events/counts.ts";
import { getLog, stackOf } from "../../log/log.ts";
import type { UdpAddress, UdpSocket } from "../../net/udp/udp_socket.ts";
import { SILENCE_MS, SrtConnection, TICK_MS } from "./wire/connection.ts";
import type { Agreement } from "./wire/negotiation.ts";
import type { SrtPacket } from "./wire/packet.ts";

/** What takes the bytes that arrive, in order and on time. */
export interface PayloadSink {
  readonly heldBytes: number;
  take(payload: Uint8Array, followsLoss: boolean): void;
}

const log = getLog("server");

/** One timer serves all the links of the process, and runs only while there are any. */
const openLinks = new Set<SrtLink>();
let ticker: ReturnType<typeof setInterval> | undefined;

/** An SRT connection with its socket and its clock. */
export class SrtLink implements MemoryHolder {
  readonly memoryKind = "connections";
  /** Without one, what arrives is discarded. */
  sink: PayloadSink | undefined;
  droppedMessages = 0;
  readonly #connection: SrtConnection;
  readonly #closed = Promise.withResolvers<Error | undefined>();
  #drained: PromiseWithResolvers<void> | undefined;
  #fault: Error | undefined;

  /** `startMs` is when this side's timestamps were 0. */
  constructor(agreement: Agreement, socket: UdpSocket, readonly address: UdpAddress, startMs: number) {
    this.#connection = new SrtConnection(
      agreement,
      {
        send: (datagram) => socket.send(datagram, address),
        deliver: (payload, followsLoss) => this.sink?.take(payload, followsLoss),
        closed: (why) =>
          this.#finish(why === "silence" ? new Error(`Nothing has arrived for ${SILENCE_MS / 1000} s`) : this.#fault),
      },
      startMs,
      performance.now(),
    );
    openLinks.add(this);
    memory.add(this);
    ticker ??= setInterval(SrtLink.#tickAll, TICK_MS);
  }

  /** Resolves to the cause, or to `undefined` if either side has closed it on purpose. */
  get closed(): Promise<Error | undefined> {
    return this.#closed.promise;
  }

  get heldBytes(): number {
    return this.#connection.heldBytes + (this.sink?.heldBytes ?? 0);
  }

  get backlogBytes(): number {
    return this.#connection.backlogBytes;
  }

  get traffic(): Traffic {
    const { bytesIn, bytesOut, backlogBytes, roundTripMs, lostPackets, retransmittedPackets, droppedPackets } =
      this.#connection;
    const link = {
      roundTripMs: Math.round(10 * (roundTripMs ?? 0)) / 10,
      lostPackets,
      retransmittedPackets,
      droppedPackets,
    };
    return {
      bytesIn,
      bytesOut,
      backlogBytes,
      droppedMessages: this.droppedMessages,
      pingMs: Math.round(link.roundTripMs),
      link,
    };
  }

  /** Ignores a packet from any address but the peer's. */
  receive(packet: SrtPacket, sizeBytes: number, { ip, port }: UdpAddress): void {
    if (port === this.address.port && ip === this.address.ip) {
      this.#connection.receive(packet, sizeBytes, performance.now());
    }
  }

  write(bytes: Uint8Array): void {
    this.#connection.write(bytes, performance.now());
  }

  /** Resolves once all that was written has been sent. */
  drained(): Promise<void> {
    return this.backlogBytes === 0 || !this.#connection.isOpen
      ? Promise.resolve()
      : (this.#drained ??= Promise.withResolvers()).promise;
  }

  /** Closes once the peer has had the time to play what was written. */
  end(): void {
    this.#connection.end();
  }

  close(fault?: Error): void {
    this.#fault = fault;
    this.#connection.close();
  }

  shed(reason: Error): boolean {
    this.close(reason);
    return true;
  }

  static #tickAll(): void {
    const nowMs = performance.now();
    for (const link of openLinks) {
      try {
        link.#connection.tick(nowMs);
      } catch (error) {
        log.error(`Internal error: ${stackOf(error)}`);
        link.close(new Error("The server has had an internal error"));
        link.#finish(link.#fault);
      }
      if (link.#drained === undefined || link.backlogBytes > 0) continue;
      link.#drained.resolve();
      link.#drained = undefined;
    }
  }

  #finish(error: Error | undefined): void {
    openLinks.delete(this);
    memory.remove(this);
    if (openLinks.size === 0) ticker = void clearInterval(ticker);
    this.#drained?.resolve();
    this.#closed.resolve(error);
  }
}
