import { bigEndian, joinBytes } from "../../base/bytes.ts";
import { mp3TagByte, parseFrameHeader } from "../mp3/frame_header.ts";
import type { MediaKind, Packet } from "../packet.ts";
import { encodeEnvelope, type Envelope, envelopeOf, PacketType } from "./enhanced.ts";
import { AAC_TAG_BYTE, bodyOf, compositionOffsetMs, FLV_CODEC_AVC } from "./tag_body.ts";

/** The codecs that Enhanced RTMP v2 names. */
export const ENHANCED_CODECS: Readonly<Record<MediaKind, readonly string[]>> = {
  video: ["av01", "vp09", "vp08", "hvc1", "avc1", "vvc1"],
  audio: ["ac-3", "ec-3", "Opus", ".mp3", "fLaC", "mp4a"],
};

/** Those that plain FLV can name too, and that every player therefore takes. */
const PLAIN_CODECS: ReadonlySet<string> = new Set(["avc1", "mp4a", ".mp3"]);

export interface Features {
  /** Tracks besides the default ones. */
  readonly multitrack: boolean;
  readonly modifiers: boolean;
  /** Colour information and channel layouts. */
  readonly trackInfo: boolean;
  /** The codecs that it has ruled out. */
  readonly refusedCodecs: readonly string[];
}

/** What a receiver takes of Enhanced RTMP. */
export class Capabilities {
  /** For a peer that has said nothing. FFmpeg says nothing unless it is told to, and takes every codec. */
  static readonly ASSUMED: Capabilities = new Capabilities({
    multitrack: false,
    modifiers: false,
    trackInfo: true,
    refusedCodecs: [],
  });
  static readonly EVERYTHING: Capabilities = Capabilities.ASSUMED.with({ multitrack: true, modifiers: true });

  /** The same for all receivers that get the same bytes. */
  readonly key: string;

  private constructor(readonly features: Features) {
    const { multitrack, modifiers, trackInfo, refusedCodecs } = features;
    this.key = `${+multitrack}${+modifiers}${+trackInfo}${refusedCodecs.toSorted().join("")}`;
  }

  with(changes: Partial<Features>): Capabilities {
    return new Capabilities({ ...this.features, ...changes });
  }

  /** The packet in the plainest form that says all that this receiver can use, or nothing if that is none of it. */
  adapt(packet: Packet): Packet | undefined {
    const envelope = envelopeOf(packet);
    if (envelope === undefined) return packet;
    const { multitrack, modifiers, trackInfo, refusedCodecs } = this.features;
    const { packetType, codec, trackId, typeAt, layout, dataAt } = envelope;
    const hasPlainForm = trackId === 0 && PLAIN_CODECS.has(codec);
    if ((trackId !== 0 && !multitrack) || (!hasPlainForm && refusedCodecs.includes(codec))) return undefined;
    const leadBytes = modifiers ? typeAt + 1 : 1;
    if (packetType === PacketType.trackInfo) {
      if (!trackInfo || (hasPlainForm && !multitrack)) return undefined;
    } else if (hasPlainForm && leadBytes === 1) return inPlainForm(packet, envelope);
    if (leadBytes === typeAt + 1 && (trackId !== 0 || layout === undefined)) return packet;
    const head = encodeEnvelope(packet.track as MediaKind, packet.payload.subarray(0, leadBytes), envelope);
    return { ...packet, payload: joinBytes(head, packet.payload.subarray(dataAt)) };
  }
}

function inPlainForm(packet: Packet, { codec, packetType }: Envelope): Packet | undefined {
  const type = packetType === PacketType.codedNoOffset ? PacketType.coded : packetType;
  const body = bodyOf(packet);
  let prefix: number[];
  if (codec === "avc1" && type <= PacketType.sequenceEnd) {
    prefix = [packet.payload[0] & 0x70 | FLV_CODEC_AVC, type, ...bigEndian(compositionOffsetMs(packet), 3)];
  } else if (codec === "mp4a" && type <= PacketType.coded) prefix = [AAC_TAG_BYTE, type];
  else if (codec === ".mp3" && type === PacketType.coded) {
    const { sampleRateHz = 44_100, channelCount = 2 } = parseFrameHeader(body, 0) ?? {};
    prefix = [mp3TagByte(sampleRateHz, channelCount)];
  } else return undefined;
  return { ...packet, payload: joinBytes(prefix, body) };
}
