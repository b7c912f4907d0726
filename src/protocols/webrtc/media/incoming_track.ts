import { makeFrame, type Packet } from "../../../media/packet.ts";
import { Depacketizer } from "../../../media/rtp/depacketizer.ts";
import { ReorderBuffer } from "../../../media/rtp/reorder_buffer.ts";
import { encodeKeyframeRequest, encodeNack, type ReceptionReport, type SenderReport } from "../../../media/rtp/rtcp.ts";
import type { RtpPacket } from "../../../media/rtp/rtp_packet.ts";
import type { SenderClock, TrackClock } from "../../../media/rtp/sender_clock.ts";
import { MAX_DATAGRAM_BYTES } from "../../../net/udp/udp_socket.ts";
import type { OfferedCodec } from "../signalling/offer.ts";

/** How long a missing packet is waited for, if it can be asked for again and if it cannot. */
const [REPAIR_PATIENCE_MS, REORDER_PATIENCE_MS] = [700, 40];
const ASK_AGAIN_MS = 70;
/** So that a request fits in a datagram. */
const MAX_ASKED_PACKETS = 250;
/** A browser sends a keyframe only when asked, and joiners and segments need them. */
const KEYFRAME_EVERY_MS = 2000;
const ASK_KEYFRAME_AGAIN_MS = 300;

/** One of a publisher's RTP streams: packets in, frames out, and the feedback that repairs it. */
export class IncomingTrack {
  readonly ssrc: number;
  readonly #isVideo: boolean;
  readonly #canRepair: boolean;
  readonly #ticksPerMs: number;
  readonly #buffer: ReorderBuffer;
  readonly #depacketizer: Depacketizer;
  readonly #clock: TrackClock;
  readonly #firstSequence: number;
  #nowMs: number;
  #keyframeDueMs: number;
  #keyframeAskedAtMs: number;
  /** What the next reception report is made of (RFC 3550, A.3 and A.8). */
  readonly #counts = { received: 0, reportedReceived: 0, reportedExpected: 0, jitterTicks: 0, transitTicks: NaN };
  #lastReport: { readonly id: number; readonly atMs: number } | undefined;

  constructor(
    codec: OfferedCodec,
    first: RtpPacket,
    clock: SenderClock,
    write: (frame: Packet) => void,
    nowMs: number,
  ) {
    const { kind, clockRateHz } = codec.format;
    this.ssrc = first.ssrc;
    this.#firstSequence = first.sequence;
    this.#isVideo = kind === "video";
    this.#canRepair = codec.feedback.includes("nack");
    this.#ticksPerMs = clockRateHz / 1000;
    this.#nowMs = this.#keyframeDueMs = this.#keyframeAskedAtMs = nowMs;
    this.#clock = clock.track(clockRateHz, kind === "audio");
    this.#depacketizer = new Depacketizer(codec.format, parameterSetsIn(codec.parameters), true);
    this.#buffer = new ReorderBuffer(
      this.#canRepair ? REPAIR_PATIENCE_MS : REORDER_PATIENCE_MS,
      (packet, isAfterLoss) => {
        for (const { track, data, isKeyframe, timestamp } of this.#depacketizer.push(packet, isAfterLoss)) {
          if (isKeyframe) this.#keyframeDueMs = this.#nowMs + KEYFRAME_EVERY_MS;
          write(makeFrame(track, data, { dtsUs: this.#clock.timeUs(timestamp, this.#nowMs), isKeyframe }));
        }
      },
    );
  }

  get heldBytes(): number {
    return this.#depacketizer.heldBytes + this.#buffer.waitingCount * MAX_DATAGRAM_BYTES;
  }

  get droppedFrames(): number {
    return this.#depacketizer.droppedFrames;
  }

  /** A packet that was sent again is left out of the reports, so that the sender learns of the loss. */
  receive(packet: RtpPacket, isRepair: boolean, nowMs: number): void {
    const counts = this.#counts;
    if (!isRepair) {
      const transitTicks = (nowMs * this.#ticksPerMs - packet.timestamp) % 2 ** 32;
      counts.jitterTicks += (Math.abs((transitTicks - counts.transitTicks) | 0) - counts.jitterTicks) / 16;
      counts.transitTicks = transitTicks;
      counts.received++;
    }
    this.#buffer.push(packet, this.#nowMs = nowMs);
  }

  wantKeyframe(): void {
    this.#keyframeDueMs = -Infinity;
  }

  acceptReport(report: SenderReport, id: number, nowMs: number): void {
    this.#clock.report(report);
    this.#lastReport = { id, atMs: nowMs };
  }

  /** The requests for packets and for a keyframe that are due. */
  takeRequests(ownSsrc: number, nowMs: number): Uint8Array[] {
    this.#buffer.check(this.#nowMs = nowMs);
    const missing = this.#canRepair ? this.#buffer.takeRequests(nowMs, ASK_AGAIN_MS) : [];
    const requests = missing.length > 0 ? [encodeNack(ownSsrc, this.ssrc, missing.slice(0, MAX_ASKED_PACKETS))] : [];
    const needsKeyframe = this.#isVideo && (this.#depacketizer.needsKeyframe || nowMs >= this.#keyframeDueMs);
    if (!needsKeyframe || nowMs - this.#keyframeAskedAtMs < ASK_KEYFRAME_AGAIN_MS) return requests;
    this.#keyframeAskedAtMs = nowMs;
    return [...requests, encodeKeyframeRequest(ownSsrc, this.ssrc)];
  }

  takeReport(nowMs: number): ReceptionReport {
    const counts = this.#counts;
    const expected = this.#buffer.highest + 1 - this.#firstSequence;
    const newlyExpected = expected - counts.reportedExpected;
    const newlyLost = newlyExpected - (counts.received - counts.reportedReceived);
    [counts.reportedExpected, counts.reportedReceived] = [expected, counts.received];
    return {
      ssrc: this.ssrc,
      lostShare: newlyExpected > 0 ? Math.max(0, newlyLost) / newlyExpected : 0,
      lostCount: expected - counts.received,
      highestSequence: this.#buffer.highest,
      jitterTicks: counts.jitterTicks,
      lastReportId: this.#lastReport?.id ?? 0,
      sinceReportMs: nowMs - (this.#lastReport?.atMs ?? nowMs),
    };
  }
}

/** Some encoders give H.264's or HEVC's parameter sets only in the SDP. */
function parameterSetsIn(parameters: string): Uint8Array[] {
  return [...parameters.matchAll(/sprop-(?:parameter-sets|vps|sps|pps)=([^;]*)/g)]
    .flatMap(([, list]) => list.split(","))
    .filter((text) => /^([A-Za-z0-9+/]{4})+([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$/.test(text))
    .map((text) => Uint8Array.fromBase64(text));
}
