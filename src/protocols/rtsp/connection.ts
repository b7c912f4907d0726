import type { Traffic } from "../../core/events/counts.ts";
import { parseRtp } from "../../media/rtp/rtp_packet.ts";
import { Link, type Socket } from "../../net/link.ts";
import type { IncomingTrack } from "./wire/incoming_media.ts";
import { type RtspMessage, RtspReader } from "./wire/message.ts";

/** In the middle of a picture the next read waits this long, and so gets the rest of it at once. */
const GATHER_MS = 6;

/** An RTSP connection, on either side. It passes messages on, and gives the packets between them to their tracks. */
export class RtspConnection {
  readonly link: Link;
  /** When the last RTP packet came. */
  mediaAtMs: number = performance.now();
  /** By the channel of their RTP. RTCP has the next one. */
  readonly #tracks = new Map<number, { readonly track: IncomingTrack; sequence?: number }>();
  #bytesIn = 0;

  constructor(socket: Socket) {
    this.link = new Link(socket);
  }

  get traffic(): Traffic {
    const { sentBytes, backlogBytes } = this.link.outbox;
    return { bytesIn: this.#bytesIn, bytesOut: sentBytes, backlogBytes };
  }

  route(channel: number, track: IncomingTrack): void {
    this.#tracks.set(channel, { track });
  }

  /** Resolves when the connection has ended. `link.failure` then says why, unless the peer has simply closed it. */
  async run(message: (message: RtspMessage) => void): Promise<void> {
    const reader = new RtspReader({ message, packet: (channel, bytes) => this.#receive(channel, bytes) });
    await this.link.read((bytes) => {
      this.#bytesIn += bytes.length;
      reader.push(bytes);
    });
    this.link.cut();
  }

  #receive(channel: number, bytes: Uint8Array): void {
    const route = this.#tracks.get(channel);
    if (route === undefined) return this.#tracks.get(channel - 1)?.track.pushRtcp(bytes);
    const packet = parseRtp(bytes);
    if (packet === undefined) return;
    // TCP loses nothing, but a camera drops packets when the connection is too slow.
    const isAfterLoss = (packet.sequence - (route.sequence ?? packet.sequence) & 0xffff) > 1;
    route.sequence = packet.sequence;
    if (route.track.description.kind === "video") this.link.gatherMs = packet.marker ? 0 : GATHER_MS;
    route.track.push(packet, isAfterLoss, this.mediaAtMs = this.link.receivedAtMs);
  }
}
