import { randomInt } from "node:crypto";
import { concatBytes } from "../../../base/bytes.ts";
import { memory, type MemoryHolder } from "../../../base/memory_budget.ts";
import { Refusal } from "../../../base/refusal.ts";
import type { Publication } from "../../../core/live/live_stream.ts";
import { encodeReceiverReport, type RtcpMessage } from "../../../media/rtp/rtcp.ts";
import { parseRtp, rtpExtension, type RtpPacket, uint16At } from "../../../media/rtp/rtp_packet.ts";
import { SenderClock } from "../../../media/rtp/sender_clock.ts";
import { type Offer, type OfferedCodec, TRANSPORT_SEQUENCE } from "../signalling/offer.ts";
import { ArrivalLog } from "./arrival_log.ts";
import { IncomingTrack } from "./incoming_track.ts";
import type { MediaRole, Wire } from "./media_role.ts";
import { SimulcastLayers } from "./simulcast.ts";

const FEEDBACK_EVERY_MS = 30;
const REPORT_EVERY_MS = 1000;
/** A packet that is sent again starts with its first sequence number (RFC 4588). */
const ORIGINAL_SEQUENCE_BYTES = 2;

interface Input {
  readonly codec: OfferedCodec;
  /** The id of the header extension that numbers all of the transport's packets. */
  readonly sequenceId: number | undefined;
  /** How many RTP streams it may have: one for each simulcast layer. */
  readonly trackCount: number;
  readonly tracks: IncomingTrack[];
}

/** Writes what a peer sends to a live stream. */
export class WebRtcPublisher implements MediaRole, MemoryHolder {
  readonly memoryKind = "connections";
  readonly tracks: MediaRole["tracks"];
  readonly #publication: Publication;
  readonly #inputs: readonly Input[];
  readonly #ssrc = randomInt(1, 2 ** 31);
  readonly #clock = new SenderClock();
  readonly #layers = new SimulcastLayers();
  readonly #arrivals = new ArrivalLog();
  readonly #over = Promise.withResolvers<void>();
  #wire: Wire | undefined;
  #timer: ReturnType<typeof setInterval> | undefined;
  #reportedAtMs = 0;
  /** Chromium reads congestion feedback only if it names one of its SSRCs, and probes the network before any media. */
  #lastSsrc = 0;

  /** The answer names one codec for each track, so the peer has no choice left. */
  constructor({ tracks }: Offer, publication: Publication) {
    this.#publication = publication;
    this.#inputs = Object.values(tracks).map(({ codecs: [codec], extensions, layers }) => ({
      codec,
      sequenceId: extensions.get(TRANSPORT_SEQUENCE),
      trackCount: Math.max(1, layers.length),
      tracks: [],
    }));
    this.tracks = Object.fromEntries(this.#inputs.map(({ codec }) => [codec.format.kind, { codecs: [codec] }]));
  }

  get droppedFrames(): number {
    return this.#tracks.reduce((sum, { droppedFrames }) => sum + droppedFrames, 0);
  }

  get heldBytes(): number {
    return this.#tracks.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  }

  shed({ message }: Error): boolean {
    this.#over.reject(new Refusal("limit", message));
    return true;
  }

  run(wire: Wire): Promise<void> {
    memory.add(this);
    this.#wire = wire;
    this.#timer = setInterval(() => {
      try {
        this.#sendFeedback(performance.now());
      } catch (error) {
        this.#over.reject(error);
      }
    }, FEEDBACK_EVERY_MS);
    return this.#over.promise;
  }

  rtp(bytes: Uint8Array, nowMs: number): void {
    const packet = parseRtp(bytes);
    const input = this.#inputs.find(({ codec }) =>
      [codec.payloadType, codec.repairType].includes(packet?.payloadType ?? -1)
    );
    if (packet === undefined || input === undefined) return;
    const sequence = input.sequenceId === undefined ? undefined : rtpExtension(bytes, input.sequenceId);
    if (sequence !== undefined) this.#arrivals.add(uint16At(sequence, 0), nowMs);
    this.#lastSsrc = packet.ssrc;
    if (this.#arrivals.isFull) this.#sendFeedback(nowMs);
    const { payload, payloadType } = packet;
    if (payloadType === input.codec.payloadType) {
      this.#trackOf(input, packet, nowMs)?.receive(packet, false, nowMs);
    } else if (payload.length >= ORIGINAL_SEQUENCE_BYTES) {
      const original = {
        ...packet,
        sequence: uint16At(payload, 0),
        payload: payload.subarray(ORIGINAL_SEQUENCE_BYTES),
      };
      input.tracks[0]?.receive(original, true, nowMs);
    }
  }

  rtcp(message: RtcpMessage, nowMs: number): void {
    if (message.kind !== "sender-report") return;
    this.#tracks.find(({ ssrc }) => ssrc === message.ssrc)?.acceptReport(message, message.id, nowMs);
  }

  close(how: "stopped" | "lost"): void {
    clearInterval(this.#timer);
    memory.remove(this);
    this.#publication.end(how);
    this.#over.resolve();
  }

  get #tracks(): IncomingTrack[] {
    return this.#inputs.flatMap(({ tracks }) => tracks);
  }

  /** Gives `undefined` for padding that belongs to no track, and for an RTP stream that the offer did not announce. */
  #trackOf({ codec, tracks, trackCount }: Input, packet: RtpPacket, nowMs: number): IncomingTrack | undefined {
    const known = tracks.find(({ ssrc }) => ssrc === packet.ssrc);
    if (known !== undefined || packet.payload.length === 0 || tracks.length === trackCount) return known;
    const track: IncomingTrack = new IncomingTrack(codec, packet, this.#clock, (frame) => {
      const placed = trackCount === 1 ? frame : this.#layers.place(track.ssrc, frame, performance.now());
      if (placed === undefined) track.wantKeyframe();
      else this.#publication.write(placed);
    }, nowMs);
    tracks.push(track);
    return track;
  }

  #sendFeedback(nowMs: number): void {
    const tracks = this.#tracks;
    const arrivals = this.#arrivals.takeReport(this.#ssrc, this.#lastSsrc);
    // RTCP must start with a report, even an empty one.
    if (arrivals !== undefined) this.#wire?.sendRtcp(concatBytes([encodeReceiverReport(this.#ssrc, []), arrivals]));
    const requests = tracks.flatMap((track) => track.takeRequests(this.#ssrc, nowMs));
    const isReportDue = nowMs - this.#reportedAtMs >= REPORT_EVERY_MS;
    if (isReportDue) this.#reportedAtMs = nowMs;
    else if (requests.length === 0) return;
    const reports = isReportDue ? tracks.map((track) => track.takeReport(nowMs)) : [];
    this.#wire?.sendRtcp(concatBytes([encodeReceiverReport(this.#ssrc, reports), ...requests]));
  }
}
