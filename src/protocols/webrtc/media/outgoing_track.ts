import { randomInt } from "node:crypto";
import { joinBytes } from "../../../base/bytes.ts";
import type { Packet, Payload } from "../../../media/packet.ts";
import { encodeCanonicalName, encodeSenderReport } from "../../../media/rtp/rtcp.ts";
import { unwrapSequence } from "../../../media/rtp/rtp_packet.ts";
import { STREAM_ID } from "../signalling/answer.ts";
import type { OfferedCodec } from "../signalling/offer.ts";
import { MAX_PROTECTED_BYTES } from "../transport/srtp.ts";
import type { Wire } from "./media_role.ts";

/** With its header and tag a packet has 1,200 bytes, which passes through tunnels and TURN. */
const MAX_PAYLOAD_BYTES = 1172;
/** How many packets are kept to be sent again: over 3 s of a 2.5 Mb/s picture. */
const HISTORY_PACKETS = { video: 1024, audio: 64 } as const;
/** For one packet, so that a peer cannot have us send without end. */
const MAX_RESENDS = 8;

/** A frame is cut into payloads once, for all of its viewers. */
const payloadsOf = new WeakMap<Payload, readonly Uint8Array[]>();

/** One RTP stream to one viewer. */
export class OutgoingTrack {
  readonly ssrc: number = randomInt(1, 2 ** 31);
  /** How many packets were sent, and how many of them the peer has asked for again. The owner may reset both. */
  readonly recent = { sent: 0, missed: 0 };
  readonly #ticksPerMs: number;
  /** Rings, by sequence number. */
  readonly #payloads: (Uint8Array | undefined)[];
  readonly #timestamps: Uint32Array;
  readonly #typesAndMarkers: Uint8Array;
  readonly #resendCounts: Uint8Array;
  readonly #firstSequence = randomInt(0x4000);
  /** Unwrapped, as SRTP needs it. */
  #nextSequence = this.#firstSequence;
  #sentBytes = 0;

  /** `codecs` are those of the answer. There is at least one, and all have the same clock. */
  constructor(readonly codecs: readonly OfferedCodec[]) {
    const { kind, clockRateHz } = codecs[0].format;
    const size = HISTORY_PACKETS[kind];
    this.#ticksPerMs = clockRateHz / 1000;
    this.#payloads = Array(size).fill(undefined);
    this.#timestamps = new Uint32Array(size);
    this.#typesAndMarkers = new Uint8Array(size);
    this.#resendCounts = new Uint8Array(size);
  }

  codecFor(fourCc: string): OfferedCodec | undefined {
    return this.codecs.find(({ format }) => format.codec === fourCc);
  }

  /** `timeMs` is when it is to be shown, by `performance.now()`. A frame in a codec that the peer lacks is skipped. */
  send(wire: Wire, frame: Packet, timeMs: number): void {
    const codec = this.codecFor(frame.track.codec);
    if (codec === undefined) return;
    let payloads = payloadsOf.get(frame.payload);
    if (payloads === undefined) {
      payloads = codec.format.packetize(frame, MAX_PAYLOAD_BYTES).filter(({ length }) => length <= MAX_PROTECTED_BYTES);
      payloadsOf.set(frame.payload, payloads);
    }
    const timestamp = Math.round(timeMs * this.#ticksPerMs);
    const markedAt = frame.track.kind === "video" ? payloads.length - 1 : -1;
    for (let at = 0; at < payloads.length; at++) {
      const slot = this.#nextSequence % this.#payloads.length;
      this.#payloads[slot] = payloads[at];
      this.#timestamps[slot] = timestamp;
      this.#typesAndMarkers[slot] = codec.payloadType << 1 | Number(at === markedAt);
      this.#resendCounts[slot] = 0;
      this.#sentBytes += payloads[at].length;
      this.#transmit(wire, this.#nextSequence++);
    }
    this.recent.sent += payloads.length;
  }

  /** A packet is sent again as it was, under its own number. */
  resend(wire: Wire, sequences: readonly number[]): void {
    const size = this.#payloads.length;
    for (const wrapped of sequences) {
      const sequence = unwrapSequence(wrapped, this.#nextSequence);
      const isKept = sequence < this.#nextSequence && sequence >= this.#nextSequence - size;
      if (
        !isKept || this.#payloads[sequence % size] === undefined || this.#resendCounts[sequence % size] === MAX_RESENDS
      ) continue;
      if (this.#resendCounts[sequence % size]++ === 0) this.recent.missed++;
      this.#transmit(wire, sequence);
    }
  }

  /** Nothing that has been sent so far will be sent again. */
  forgetHistory(): void {
    this.#payloads.fill(undefined);
  }

  /** Both tracks count their timestamps from one clock, so these reports keep them in step. */
  report(wire: Wire, nowMs: number): void {
    const packetCount = this.#nextSequence - this.#firstSequence;
    if (packetCount === 0) return;
    const report = { ssrc: this.ssrc, wallMs: performance.timeOrigin + nowMs, timestamp: nowMs * this.#ticksPerMs };
    wire.sendRtcp(
      joinBytes(encodeSenderReport(report, packetCount, this.#sentBytes), encodeCanonicalName(this.ssrc, STREAM_ID)),
    );
  }

  #transmit(wire: Wire, sequence: number): void {
    const slot = sequence % this.#payloads.length;
    const [bits, timestamp] = [this.#typesAndMarkers[slot], this.#timestamps[slot]];
    wire.sendRtp(
      { payloadType: bits >> 1, marker: (bits & 1) === 1, sequence, timestamp, ssrc: this.ssrc },
      this.#payloads[slot]!,
    );
  }
}
