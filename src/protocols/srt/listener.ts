import type { SocketQuota } from "../../net/socket_quota.ts";
import type { UdpAddress } from "../../net/udp/udp_socket.ts";
import { type Listening, SrtSession } from "./session.ts";
import { decodeHandshake, type Handshake, HandshakeType, Rejection } from "./wire/handshake.ts";
import { Cookies, encodeRejection, newSocketId } from "./wire/negotiation.ts";
import { ControlType, decodePacket } from "./wire/packet.ts";

/** A caller that has gone is remembered this long, so that its repeats get the same answer and do not pass the gates again. */
const REMEMBERED_MS = 1000;
/** It also limits the calls that are refused each second, each of which may have cost a key derivation. */
const MAX_REMEMBERED = 200;

/** One UDP port, on which it tells the callers apart. A datagram from a stranger leaves nothing behind. */
export class SrtListener {
  readonly #listening: Listening;
  readonly #admit: SocketQuota["admit"];
  readonly #cookies = new Cookies();
  /** By our own socket id, which every packet but a handshake carries. */
  readonly #bySocketId = new Map<number, SrtSession>();
  /** By the caller's address and socket id. */
  readonly #byCaller = new Map<string, { readonly session: SrtSession; readonly done: Promise<void> }>();
  readonly #timers = new Set<ReturnType<typeof setTimeout>>();
  #isClosed = false;

  constructor(listening: Listening, admit: SocketQuota["admit"]) {
    this.#admit = admit;
    this.#listening = listening;
    listening.socket.receive((datagram, from) => this.#receive(datagram, from));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    for (const timer of this.#timers) clearTimeout(timer);
    for (const session of this.#bySocketId.values()) session.close();
    await Promise.all(this.#byCaller.values().map(({ done }) => done));
  }

  #receive(datagram: Uint8Array, from: UdpAddress): void {
    const packet = decodePacket(datagram);
    if (packet === undefined || this.#isClosed) return;
    if (packet.kind === "data" || packet.type !== ControlType.handshake) {
      return this.#bySocketId.get(packet.socketId)?.link?.receive(packet, datagram.length, from);
    }
    // The extensions are kept while the caller is at the gates, and the datagram's memory is only lent.
    const request = decodeHandshake(packet.payload.slice());
    const address = `${from.ip} ${from.port}`;
    if (request?.type === HandshakeType.induction) {
      this.#listening.socket.send(this.#cookies.answer(request, address, Date.now()), from);
    } else if (request?.type === HandshakeType.conclusion && this.#cookies.isValid(request, address, Date.now())) {
      this.#conclude(request, { ip: from.ip, port: from.port }, `${address} ${request.socketId}`);
    }
  }

  #conclude(request: Handshake, from: UdpAddress, caller: string): void {
    const known = this.#byCaller.get(caller);
    if (known !== undefined) return known.session.answerAgain();
    const { socket } = this.#listening;
    if (this.#byCaller.size - this.#bySocketId.size >= MAX_REMEMBERED) {
      return socket.send(encodeRejection(request, Rejection.backlog), from);
    }
    let socketId = newSocketId();
    while (this.#bySocketId.has(socketId)) socketId = newSocketId();
    const session = new SrtSession(this.#listening, request, from, socketId);
    const counted = this.#admit({ ip: from.ip, localIp: socket.address.ip, protocol: "srt" }, () => session);
    if (counted === undefined) return socket.send(encodeRejection(request, Rejection.overload), from);
    this.#bySocketId.set(socketId, session);
    this.#byCaller.set(caller, { session, done: counted.run().then(() => this.#forget(session, caller)) });
  }

  #forget({ socketId }: SrtSession, caller: string): void {
    this.#bySocketId.delete(socketId);
    if (this.#isClosed) return;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      this.#byCaller.delete(caller);
    }, REMEMBERED_MS);
    this.#timers.add(timer);
  }
}
