import { randomInt } from "node:crypto";
import { ReorderBuffer } from "../../media/rtp/reorder_buffer.ts";
import { parseRtp } from "../../media/rtp/rtp_packet.ts";
import { bindUdpFor } from "../../net/udp/bind_udp.ts";
import type { UdpSocket } from "../../net/udp/udp_socket.ts";
import type { IncomingTrack } from "./wire/incoming_media.ts";

/** How long a missing packet holds up those behind it. Nothing sends it again. */
const REORDER_PATIENCE_MS = 100;
const MAX_BIND_ATTEMPTS = 20;
/** The dynamic ports, halved. */
const PORT_PAIRS = [24_576, 32_768] as const;

/** Receives one track of a camera on a pair of UDP ports: an even one for RTP, and the next for RTCP. */
export class UdpTrack implements Disposable {
  bytesIn = 0;
  mediaAtMs = 0;
  /** The camera's RTP port, if it has named one. */
  remotePort: number | undefined;
  readonly #ip: string;
  readonly #sockets: readonly UdpSocket[];
  readonly #buffer: ReorderBuffer;

  private constructor(ip: string, track: IncomingTrack, [rtp, rtcp]: readonly UdpSocket[]) {
    this.#ip = ip;
    this.#sockets = [rtp, rtcp];
    this.#buffer = new ReorderBuffer(
      REORDER_PATIENCE_MS,
      (packet, isAfterLoss) => track.push(packet, isAfterLoss, this.mediaAtMs),
    );
    // Cameras send from other ports than they name, so only the address is checked.
    rtp.receive((bytes, from) => {
      const packet = from.ip === ip ? parseRtp(bytes.slice()) : undefined;
      if (packet === undefined) return;
      this.bytesIn += bytes.length;
      this.#buffer.push(packet, this.mediaAtMs = performance.now());
    });
    rtcp.receive((bytes, from) => from.ip === ip && track.pushRtcp(bytes));
  }

  static async open(ip: string, track: IncomingTrack): Promise<UdpTrack> {
    for (let attempt = 0; attempt < MAX_BIND_ATTEMPTS; attempt++) {
      const port = 2 * randomInt(...PORT_PAIRS);
      const outcomes = await Promise.allSettled([bindUdpFor(ip, port), bindUdpFor(ip, port + 1)]);
      const sockets = outcomes.flatMap((outcome) => outcome.status === "fulfilled" ? [outcome.value] : []);
      if (sockets.length === 2) return new UdpTrack(ip, track, sockets);
      for (const socket of sockets) socket.close();
    }
    throw new Error("No pair of UDP ports is free");
  }

  get port(): number {
    return this.#sockets[0].address.port;
  }

  /** The report goes out from both ports, which keeps them open in a firewall or NAT. */
  keepOpen(report: Uint8Array): void {
    this.#buffer.check(performance.now());
    const { remotePort } = this;
    if (remotePort === undefined || remotePort >= 0xffff) return;
    for (const [at, socket] of this.#sockets.entries()) socket.send(report, { ip: this.#ip, port: remotePort + at });
  }

  [Symbol.dispose](): void {
    for (const socket of this.#sockets) socket.close();
  }
}
