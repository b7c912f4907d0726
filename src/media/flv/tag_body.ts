import type { Packet } from "../packet.ts";
import { ENHANCED_VIDEO_BIT, type Envelope, envelopeOf, isEnhanced, PacketType } from "./enhanced.ts";

/** All that a relay needs to know of an audio or video payload. The rest is opaque, so any codec passes. */
export type PayloadInfo =
  /** Decoder configuration. A later header in the same slot replaces an earlier one. */
  | { readonly role: "header"; readonly slot: string }
  /** Only the default track has keyframes in this sense, because that is where viewers enter. */
  | { readonly role: "keyframe" | "frame" }
  /** No media of its own: the end of a sequence, a command to the player, an empty message. */
  | { readonly role: "marker" };

type Message = Pick<Packet, "track" | "payload">;

const KEYFRAME: PayloadInfo = { role: "keyframe" };
const FRAME: PayloadInfo = { role: "frame" };
const MARKER: PayloadInfo = { role: "marker" };

export const FLV_CODEC_AVC = 7;
export const FLV_CODEC_AAC = 10;
/** FLV fixes the rate and channel bits for AAC; the true values are in the header. */
export const AAC_TAG_BYTE = 0xaf;
/** H.264, then the ids that MPEG-4 part 2, HEVC and AV1 got before Enhanced RTMP. All share H.264's layout. */
const PACKETIZED_VIDEO: ReadonlySet<number> = new Set([FLV_CODEC_AVC, 9, 12, 13]);
const PACKETIZED_PREFIX_BYTES = 5;
const OFFSET_BYTES = 3;
export const FrameType = { key: 1, inter: 2, generatedKey: 4, command: 5 } as const;
/** Ends the slot of colour information or a channel layout, which no frame needs in order to decode. */
export const INFO_SLOT = "-info";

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

export function inspectPayload(message: Message): PayloadInfo {
  const { track, payload } = message;
  if (track === "data" || payload.length === 0) return MARKER;
  if (isEnhanced(message)) return inspectEnhanced(message, envelopeOf(message));
  if (track === "audio") {
    const isHeader = payload[0] >> 4 === FLV_CODEC_AAC && payload[1] === PacketType.sequenceStart;
    return isHeader ? { role: "header", slot: track } : FRAME;
  }
  const picture = pictureInfo(payload);
  if (picture === MARKER || !PACKETIZED_VIDEO.has(payload[0] & 15)) return picture;
  if (payload[1] === PacketType.sequenceStart) return { role: "header", slot: track };
  return payload[1] === PacketType.coded ? picture : MARKER;
}

function pictureInfo(payload: Uint8Array): PayloadInfo {
  const frameType = payload[0] >> 4 & 7;
  if (frameType === FrameType.command) return MARKER;
  return frameType === FrameType.key || frameType === FrameType.generatedKey ? KEYFRAME : FRAME;
}

function inspectEnhanced({ track, payload }: Message, envelope: Envelope | undefined): PayloadInfo {
  if (envelope === undefined) return MARKER;
  const { packetType, trackId } = envelope;
  // FFmpeg marks colour information as a command frame.
  if (packetType === PacketType.trackInfo) return { role: "header", slot: slotOf(track, trackId) + INFO_SLOT };
  const coded = track === "video" ? pictureInfo(payload) : FRAME;
  if (coded === MARKER) return MARKER;
  if (packetType === PacketType.coded || packetType === PacketType.codedNoOffset) return trackId === 0 ? coded : FRAME;
  // A type that is reserved today must not take the place of the header that joiners need.
  const isHeader = packetType === PacketType.sequenceStart ||
    (track === "video" && packetType === PacketType.transportStart);
  return isHeader ? { role: "header", slot: slotOf(track, trackId) } : MARKER;
}

/** Names one track among all of a stream's: `video`, `audio`, `audio1`. */
export function slotOf(track: Packet["track"], trackId: number): string {
  return trackId === 0 ? track : `${track}${trackId}`;
}

export function isFrame({ role }: PayloadInfo): boolean {
  return role === "frame" || role === "keyframe";
}

/** Whether a frame, of any track, decodes with none before it. */
export function standsAlone({ track, payload }: Message): boolean {
  return track === "audio" || pictureInfo(payload) === KEYFRAME;
}

/** A FourCC where the codec has one, whichever way the message names it. */
export function codecOf(message: Message): string {
  const { track, payload } = message;
  const id = track === "audio" ? payload[0] >> 4 : payload[0] & 15;
  return envelopeOf(message)?.codec ?? PLAIN_CODECS[track]?.[id] ?? `codec ${id}`;
}

/** The codec's own bytes of a header or a frame. */
export function bodyOf(message: Message): Uint8Array {
  const { track, payload } = message;
  const envelope = envelopeOf(message);
  if (envelope !== undefined) return payload.subarray(envelope.dataAt + (hasOffset(envelope) ? OFFSET_BYTES : 0));
  if (track === "audio") return payload.subarray(payload[0] >> 4 === FLV_CODEC_AAC ? 2 : 1);
  return payload.subarray(PACKETIZED_VIDEO.has(payload[0] & 15) ? PACKETIZED_PREFIX_BYTES : 1);
}

/** How long after its decode time a frame is shown. It is 0 without B-frames. */
export function compositionOffsetMs(message: Message): number {
  const { track, payload } = message;
  if (track !== "video") return 0;
  let at = PACKETIZED_PREFIX_BYTES - OFFSET_BYTES;
  if (payload[0] & ENHANCED_VIDEO_BIT) {
    const envelope = envelopeOf(message);
    if (envelope === undefined || !hasOffset(envelope)) return 0;
    at = envelope.dataAt;
  } else if (!PACKETIZED_VIDEO.has(payload[0] & 15)) return 0;
  return (payload[at] << 24 | payload[at + 1] << 16 | payload[at + 2] << 8) >> 8;
}

export function hasOffset({ packetType, codec }: Pick<Envelope, "packetType" | "codec">): boolean {
  return packetType === PacketType.coded && (codec === "avc1" || codec === "hvc1" || codec === "vvc1");
}
