import { randomInt } from "node:crypto";
import { bigEndian, joinBytes } from "../../../base/bytes.ts";
import { parseAacConfig } from "../../../media/codecs/aac.ts";
import { nalSyntaxOf } from "../../../media/codecs/common/nal_codecs.ts";
import { isSameFormat, type Packet } from "../../../media/packet.ts";
import { encodeGenericAac } from "../../../media/rtp/aac_payloads.ts";
import { formatOfCodec } from "../../../media/rtp/formats.ts";
import { encodeCanonicalName, encodeRtcp, encodeSenderReport, RtcpType } from "../../../media/rtp/rtcp.ts";
import { RTP_HEADER_BYTES, writeRtpHeader } from "../../../media/rtp/rtp_packet.ts";
import { G711_TAG_BYTES } from "./incoming_media.ts";
import { encodeInterleaved, PACKET_MARK, PACKET_PREFIX_BYTES } from "./message.ts";

/** TCP would take more, but a receiver may pass the packets on by UDP. */
const MAX_PAYLOAD_BYTES = 1400;
const REPORT_EVERY_US = 5_000_000;
const DYNAMIC_TYPES = { video: 96, audio: 97, data: 98 };

interface Mapping {
  readonly rtpmap: string;
  readonly fmtp?: string;
  readonly payloadType?: number;
  packetize(frame: Packet): Uint8Array[];
}

/** Where a viewer's timeline starts: at this time of the stream, and of the wall clock. */
export interface Origin {
  readonly timeUs: number;
  readonly wallMs: number;
}

/** One track for one viewer, as RTP packets on the RTSP connection. */
export class OutgoingTrack {
  /** Set by `SETUP`. RTCP takes the next one. */
  channel: number | undefined;
  readonly ssrc: number = randomInt(2 ** 31);
  /** The RTP timestamp of the origin. ffmpeg takes 0 for none. */
  readonly originTicks: number = randomInt(1, 2 ** 30);
  readonly #first: Packet;
  readonly #mapping: Mapping;
  readonly #payloadType: number;
  readonly #ticksPerUs: number;
  #packetCount = 0;
  #payloadBytes = 0;
  #reportedUs = -Infinity;

  private constructor(first: Packet, mapping: Mapping) {
    this.#first = first;
    this.#mapping = mapping;
    this.#payloadType = mapping.payloadType ?? DYNAMIC_TYPES[first.track.kind];
    this.#ticksPerUs = Number(mapping.rtpmap.split("/")[1]) / 1e6;
  }

  /** Gives `undefined` for a codec that we do not carry in RTSP. */
  static of(first: Packet): OutgoingTrack | undefined {
    const mapping = mappingOf(first);
    return mapping && new OutgoingTrack(first, mapping);
  }

  get kind(): string {
    return this.#first.track.kind;
  }

  get sdpLines(): string[] {
    const [type, { rtpmap, fmtp }] = [this.#payloadType, this.#mapping];
    return [
      `m=${this.kind} 0 RTP/AVP ${type}`,
      `a=rtpmap:${type} ${rtpmap}`,
      ...fmtp ? [`a=fmtp:${type} ${fmtp}`] : [],
      `a=control:${this.kind}`,
    ];
  }

  /** Whether the SDP still describes this frame. Video brings its new parameter sets with it. */
  carries({ track }: Packet): boolean {
    return track.codec === "mp4a" ? isSameFormat(track, this.#first.track) : track.codec === this.#first.track.codec;
  }

  encode(frame: Packet, origin: Origin): Uint8Array[] {
    const { channel, ssrc } = this;
    if (channel === undefined) return [];
    const ticksAt = (timeUs: number) => this.originTicks + Math.round((timeUs - origin.timeUs) * this.#ticksPerUs);
    const parts: Uint8Array[] = [];
    if (frame.dtsUs - this.#reportedUs >= REPORT_EVERY_US) {
      const report = {
        ssrc,
        wallMs: origin.wallMs + (frame.dtsUs - origin.timeUs) / 1000,
        timestamp: ticksAt(frame.dtsUs) >>> 0,
      };
      parts.push(
        encodeInterleaved(
          channel + 1,
          joinBytes(
            encodeSenderReport(report, this.#packetCount, this.#payloadBytes),
            encodeCanonicalName(ssrc, "afterglow"),
          ),
        ),
      );
      this.#reportedUs = frame.dtsUs;
    }
    const payloads = this.#mapping.packetize(frame);
    const leadBytes = PACKET_PREFIX_BYTES + RTP_HEADER_BYTES;
    const bytes = new Uint8Array(payloads.reduce((sum, { length }) => sum + leadBytes + length, 0));
    let at = 0;
    for (const payload of payloads) {
      const sizeBytes = RTP_HEADER_BYTES + payload.length;
      const header = {
        payloadType: this.#payloadType,
        marker: payload === payloads.at(-1),
        sequence: this.#packetCount++,
        timestamp: ticksAt(frame.ptsUs),
        ssrc,
      };
      bytes.set([PACKET_MARK, channel, sizeBytes >> 8, sizeBytes], at);
      writeRtpHeader(bytes.subarray(at + PACKET_PREFIX_BYTES), header);
      bytes.set(payload, at + leadBytes);
      at += leadBytes + payload.length;
      this.#payloadBytes += payload.length;
    }
    return [...parts, bytes];
  }

  /** Tells the viewer that the track has ended. */
  encodeGoodbye(): Uint8Array[] {
    const ssrc = bigEndian(this.ssrc, 4);
    return this.channel === undefined ? [] : [
      encodeInterleaved(
        this.channel + 1,
        joinBytes(encodeRtcp(RtcpType.receiver, 0, [ssrc]), encodeRtcp(RtcpType.bye, 1, [ssrc])),
      ),
    ];
  }
}

function mappingOf({ track: { codec, config }, payload }: Packet): Mapping | undefined {
  if (codec === "G.711") {
    const isALaw = payload.bytes[0] >> 4 === G711_TAG_BYTES.PCMA >> 4;
    return {
      rtpmap: isALaw ? "PCMA/8000" : "PCMU/8000",
      payloadType: isALaw ? 8 : 0,
      packetize: ({ data }) => withinLimit(data),
    };
  }
  if (codec === "mp4a" && config !== undefined) {
    const { sampleRateHz, channelCount } = parseAacConfig(config);
    const fmtp =
      `streamtype=5;profile-level-id=1;mode=AAC-hbr;sizelength=13;indexlength=3;indexdeltalength=3;config=${config.toHex()}`;
    return {
      rtpmap: `MPEG4-GENERIC/${sampleRateHz}/${channelCount || 2}`,
      fmtp,
      packetize: ({ data }) => encodeGenericAac(data),
    };
  }
  const format = formatOfCodec(codec);
  if (format === undefined) return undefined;
  if (format.kind === "audio") {
    return {
      rtpmap: "opus/48000/2",
      fmtp: "sprop-stereo=1",
      packetize: ({ data }) => withinLimit(data),
    };
  }
  return {
    rtpmap: `${format.name}/${format.clockRateHz}`,
    fmtp: parameterSetsOf(codec, config),
    packetize: (frame) => format.packetize(frame, MAX_PAYLOAD_BYTES),
  };
}

/** The length field of a packet on the connection has 16 bits. No real audio frame comes near that. */
function withinLimit(data: Uint8Array): Uint8Array[] {
  return data.length > 0 && data.length + RTP_HEADER_BYTES <= 0xffff ? [data] : [];
}

function parameterSetsOf(codec: string, config: Uint8Array | undefined): string | undefined {
  const syntax = nalSyntaxOf(codec);
  if (syntax === undefined || config === undefined) return undefined;
  const sets = (syntax.parseRecord(config)?.units ?? []).flatMap((unit) => syntax.parseSet(unit) ?? []);
  const listOf = (type?: string) =>
    sets.filter((set) => set.type === (type ?? set.type)).map(({ bytes }) => bytes.toBase64()).join();
  return codec === "avc1"
    ? `packetization-mode=1;profile-level-id=${config.subarray(1, 4).toHex()};sprop-parameter-sets=${listOf()}`
    : syntax.setTypes.map((type) => `sprop-${type}=${listOf(type)}`).join(";");
}
