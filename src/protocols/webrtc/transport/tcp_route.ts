import { bigEndian, concatBytes, joinBytes } from "../../../base/bytes.ts";
import { uint16At } from "../../../media/rtp/rtp_packet.ts";
import { Link, type Socket } from "../../../net/link.ts";
import type { SocketSession } from "../../../net/socket_session.ts";
import { MAX_DATAGRAM_BYTES, type UdpAddress } from "../../../net/udp/udp_socket.ts";
import type { Route } from "./ice.ts";
import type { SharedPort } from "./shared_port.ts";

const LENGTH_BYTES = 2;
/** How long a connection may stay open with no valid ICE check. */
const UNCLAIMED_MS = 10_000;
/** We do not learn the peer's port. It uses the one that we report only as a label. */
const DISCARD_PORT = 9;

let nextNumber = 1;

/** ICE over TCP (RFC 6544), for networks that block UDP. Each packet follows its length (RFC 4571). */
export class TcpRoute implements Route, SocketSession {
  readonly key: string = `tcp ${nextNumber++}`;
  readonly address: UdpAddress;
  readonly #link: Link;
  readonly #port: SharedPort;
  readonly #openedAtMs = performance.now();
  #unread: Uint8Array = new Uint8Array();
  #unsent: Uint8Array[] = [];

  constructor(socket: Socket, ip: string, port: SharedPort) {
    this.address = { ip, port: DISCARD_PORT };
    this.#link = new Link(socket);
    this.#port = port;
  }

  get backlogBytes(): number {
    return this.#link.outbox.backlogBytes;
  }

  /** The packets of one turn share a write. */
  send(bytes: Uint8Array): void {
    if (this.#unsent.push(joinBytes(bigEndian(bytes.length, LENGTH_BYTES), bytes)) === 1) {
      queueMicrotask(() => this.#flush());
    }
  }

  release(): void {
    this.#flush();
    this.#link.end();
  }

  async run(): Promise<void> {
    await this.#link.read((bytes) => this.#receive(bytes));
    this.#port.lose(this);
    this.#link.cut();
  }

  check(nowMs: number): void {
    this.#link.check(nowMs);
    if (nowMs - this.#openedAtMs > UNCLAIMED_MS && !this.#port.isInUse(this)) this.#link.cut();
  }

  close(): void {
    this.#link.cut();
  }

  #flush(): void {
    if (this.#unsent.length > 0) this.#link.outbox.write(concatBytes(this.#unsent.splice(0)));
  }

  #receive(received: Uint8Array): void {
    let bytes = joinBytes(this.#unread, received);
    while (bytes.length >= LENGTH_BYTES) {
      const end = LENGTH_BYTES + uint16At(bytes, 0);
      if (end > LENGTH_BYTES + MAX_DATAGRAM_BYTES) return this.#link.cut();
      if (end > bytes.length) break;
      this.#port.receive(bytes.subarray(LENGTH_BYTES, end), this);
      bytes = bytes.subarray(end);
    }
    this.#unread = bytes;
  }
}
