import { otherLayerAt } from "../mp3/frame_header.ts";
import type { MediaKind, Role } from "../packet.ts";
import { type Envelope, envelopeOf, isEnhanced, PacketType } from "./enhanced.ts";

/** What the first bytes of an audio or video tag's body say. The rest is opaque, so any codec passes. */
export interface TagInfo {
  readonly role: Role;
  readonly isKeyframe: boolean;
  readonly codec: string;
  readonly trackId: number;
  /** Where the codec's own bytes start. */
  readonly dataAt: number;
  /** How long after its decode time a frame is shown. It is 0 without B-frames. */
  readonly offsetMs: number;
}

export const FLV_CODEC_AVC = 7;
export const FLV_CODEC_AAC = 10;
/** FLV fixes the rate and channel bits for AAC; the true values are in the header. */
export const AAC_TAG_BYTE = 0xaf;
/** H.264, then the ids that MPEG-4 part 2, HEVC and AV1 got before Enhanced RTMP. All share H.264's layout. */
const PACKETIZED_VIDEO: ReadonlySet<number> = new Set([FLV_CODEC_AVC, 9, 12, 13]);
const PACKETIZED_PREFIX_BYTES = 5;
export const OFFSET_BYTES = 3;
export const FrameType = { key: 1, inter: 2, generatedKey: 4, command: 5 } as const;

/** Plain FLV's codecs: the FourCC of those that have one, else a name. */
const PLAIN_CODECS: Readonly<Record<string, Readonly<Record<number, string>>>> = {
  video: {
    2: "Sorenson Spark",
    3: "Screen Video",
    4: "VP6",
    5: "VP6",
    6: "Screen Video 2",
    7: "avc1",
    9: "MPEG-4 Visual",
    12: "hvc1",
    13: "av01",
  },
  audio: {
    0: "PCM",
    1: "ADPCM",
    2: ".mp3",
    3: "PCM",
    4: "Nellymoser",
    5: "Nellymoser",
    6: "Nellymoser",
    7: "G.711",
    8: "G.711",
    10: "mp4a",
    11: "Speex",
    14: ".mp3",
  },
};

/** `body` holds one track: see `splitTracks`. */
export function inspectTagBody(kind: MediaKind, body: Uint8Array): TagInfo {
  const isVideo = kind === "video";
  const codecId = isVideo ? body[0] & 15 : body[0] >> 4;
  const frameType = isVideo ? body[0] >> 4 & 7 : FrameType.key;
  const envelope = envelopeOf(kind, body);
  let role: Role = "frame";
  let dataAt = 1;
  let endsInOffset = false;
  if (envelope !== undefined) {
    role = enhancedRole(kind, envelope.packetType);
    endsInOffset = isVideo && hasOffset(envelope);
    dataAt = envelope.dataAt + (endsInOffset ? OFFSET_BYTES : 0);
  } else if (body.length === 0 || isEnhanced(kind, body)) role = "marker";
  else if (isVideo ? PACKETIZED_VIDEO.has(codecId) : codecId === FLV_CODEC_AAC) {
    if (body[1] === PacketType.sequenceStart) role = "sequence-header";
    else if (isVideo && body[1] !== PacketType.coded) role = "marker";
    endsInOffset = isVideo;
    dataAt = isVideo ? PACKETIZED_PREFIX_BYTES : 2;
  }
  // FFmpeg marks colour information as a command frame.
  if (frameType === FrameType.command && role !== "track-info") role = "marker";
  const plainCodec = PLAIN_CODECS[kind][codecId] ?? `codec ${codecId}`;
  return {
    role,
    isKeyframe: role === "frame" && (frameType === FrameType.key || frameType === FrameType.generatedKey),
    codec: envelope?.codec ?? (plainCodec === ".mp3" ? otherLayerAt(body, dataAt) : undefined) ?? plainCodec,
    trackId: envelope?.trackId ?? 0,
    dataAt,
    offsetMs: endsInOffset ? (body[dataAt - 3] << 24 | body[dataAt - 2] << 16 | body[dataAt - 1] << 8) >> 8 : 0,
  };
}

function enhancedRole(kind: MediaKind, packetType: number): Role {
  if (packetType === PacketType.coded || packetType === PacketType.codedNoOffset) return "frame";
  if (packetType === PacketType.trackInfo) return "track-info";
  // A type that is reserved today must not take the place of the sequence header that joiners need.
  const isStart = packetType === PacketType.sequenceStart ||
    (kind === "video" && packetType === PacketType.transportStart);
  return isStart ? "sequence-header" : "marker";
}

export function hasOffset({ packetType, codec }: Pick<Envelope, "packetType" | "codec">): boolean {
  return packetType === PacketType.coded && (codec === "avc1" || codec === "hvc1" || codec === "vvc1");
}
