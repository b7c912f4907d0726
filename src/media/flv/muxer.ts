import { bigEndian, joinBytes } from "../../base/bytes.ts";
import { mp3TagByte, parseFrameHeader } from "../mp3/frame_header.ts";
import { type MediaKind, type Packet, Payload, type Track } from "../packet.ts";
import {
  encodeEnvelope,
  ENHANCED_AUDIO,
  ENHANCED_VIDEO_BIT,
  type Envelope,
  envelopeOf,
  PacketType,
} from "./enhanced.ts";
import { AAC_TAG_BYTE, FLV_CODEC_AVC, FrameType, hasOffset, OFFSET_BYTES } from "./tag_body.ts";

/** The most that `tagPrefix` puts before a codec's bytes. */
export const MAX_PREFIX_BYTES = 10;

/** The codecs that plain FLV can name too, and that every player therefore takes. */
const PLAIN_CODECS: ReadonlySet<string> = new Set(["avc1", "mp4a", ".mp3"]);

export function hasPlainForm({ id, codec }: Track): boolean {
  return id === 0 && PLAIN_CODECS.has(codec);
}

/** A packet as the body of an FLV tag or an RTMP message. If it did not come as one, the first caller encodes it. */
export function flvBodyOf(packet: Packet): Uint8Array {
  return packet.payload.flvBody ??= encodeTagBody(
    packet,
    packet.role === "frame" ? PacketType.coded : PacketType.sequenceStart,
    packet.role === "frame" && !packet.isKeyframe ? FrameType.inter : FrameType.key,
  ).bytes;
}

export function encodeTagBody(packet: Packet, packetType: number, frameType: number): Payload {
  const { track, data, timeMs, ptsUs } = packet;
  const sound = track.codec === ".mp3" ? parseFrameHeader(data, 0) : undefined;
  const prefix = tagPrefix(track, packetType, frameType, Math.floor(ptsUs / 1000) - timeMs, sound);
  return Payload.ofFlv(joinBytes(prefix, data), prefix.length);
}

/**
 * What goes before a codec's bytes: plain FLV where that can name the track, and else Enhanced FLV. Only MP3 needs
 * `sound`.
 */
export function tagPrefix(
  track: Track,
  packetType: number,
  frameType: number,
  offsetMs: number,
  sound: { readonly sampleRateHz: number; readonly channelCount: number } = { sampleRateHz: 44_100, channelCount: 2 },
): Uint8Array {
  const { kind, id: trackId, codec } = track;
  const offset = bigEndian(offsetMs, OFFSET_BYTES);
  if (hasPlainForm(track)) {
    if (codec === "avc1") return joinBytes([frameType << 4 | FLV_CODEC_AVC, packetType], offset);
    return joinBytes(
      codec === "mp4a" ? [AAC_TAG_BYTE, packetType] : [mp3TagByte(sound.sampleRateHz, sound.channelCount)],
    );
  }
  const lead = kind === "video" ? ENHANCED_VIDEO_BIT | frameType << 4 : ENHANCED_AUDIO << 4;
  const envelope = encodeEnvelope(kind as MediaKind, [lead], { packetType, codec, trackId });
  return hasOffset({ packetType, codec }) ? joinBytes(envelope, offset) : envelope;
}

/**
 * The same packet on a track with another id. Plain FLV can name only track 0, so a body in that form stays as it is.
 */
export function onTrack(packet: Packet, track: Track): Packet {
  const { payload } = packet;
  if (!payload.cameAsFlv) return packet.with({ track, payload: Payload.ofCodec(payload.bytes) });
  const envelope = envelopeOf(track.kind, payload.bytes);
  return envelope === undefined ? packet : withEnvelope(packet.with({ track }), envelope, envelope.typeAt + 1);
}

/** Writes a packet's envelope afresh, keeping its first `leadBytes`: 1 leaves its modifiers out. */
export function withEnvelope(packet: Packet, old: Envelope, leadBytes: number): Packet {
  const { track, payload: { bytes, dataAt } } = packet;
  const head = encodeEnvelope(track.kind as MediaKind, bytes.subarray(0, leadBytes), { ...old, trackId: track.id });
  const body = joinBytes(head, bytes.subarray(old.dataAt));
  return packet.with({ payload: Payload.ofFlv(body, head.length + dataAt - old.dataAt) });
}
