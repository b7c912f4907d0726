/** The header that Enhanced RTMP v2 puts on audio and video messages: FourCC codecs, track ids and modifiers. */

import { fourCcAt, joinBytes, readBigEndian } from "../../base/bytes.ts";
import type { MediaKind, Packet } from "../packet.ts";

/** The first three are also the packet types of H.264 and AAC in plain FLV. */
export const PacketType = {
  sequenceStart: 0,
  coded: 1,
  sequenceEnd: 2,
  codedNoOffset: 3,
  /** Colour information, or a channel layout. */
  trackInfo: 4,
  /** Video only: a header as MPEG-2 transport streams have it. */
  transportStart: 5,
  modifier: 7,
} as const;

export const ENHANCED_VIDEO_BIT = 0x80;
export const ENHANCED_AUDIO = 9;
const MULTITRACK: Readonly<Record<MediaKind, number>> = { audio: 5, video: 6 };
const Layout = { oneTrack: 0, manyTracks: 1, manyCodecs: 2 } as const;
const LONG_MODIFIER = 255;
/** A track id is one byte. */
const MAX_TRACKS_IN_MESSAGE = 256;

/** Where things are in an enhanced message. Of several tracks, it describes the first. */
export interface Envelope {
  readonly packetType: number;
  readonly codec: string;
  readonly trackId: number;
  /** The byte that ends the modifiers; 0 if there are none. */
  readonly typeAt: number;
  /** Nothing unless the message names its track. */
  readonly layout: number | undefined;
  readonly dataAt: number;
}

type Message = Pick<Packet, "track" | "payload">;

export function isEnhanced({ track, payload }: Message): boolean {
  return track === "video" ? payload[0] >= ENHANCED_VIDEO_BIT : track === "audio" && payload[0] >> 4 === ENHANCED_AUDIO;
}

/** Nothing for a message of plain FLV, or one that is cut short. */
export function envelopeOf(message: Message): Envelope | undefined {
  if (!isEnhanced(message)) return undefined;
  const { track, payload } = message;
  let typeAt = 0;
  while ((payload[typeAt] & 15) === PacketType.modifier) {
    const size = payload[typeAt + 1];
    typeAt += size === LONG_MODIFIER ? 5 + readBigEndian(payload, typeAt + 2, 2) : 3 + size;
  }
  const isMultitrack = (payload[typeAt] & 15) === MULTITRACK[track as MediaKind];
  const codecAt = typeAt + (isMultitrack ? 2 : 1);
  const layout = isMultitrack ? payload[typeAt + 1] >> 4 : undefined;
  const dataAt = codecAt + (layout === undefined ? 4 : layout === Layout.oneTrack ? 5 : 8);
  if (!(dataAt <= payload.length) || (layout ?? 0) > Layout.manyCodecs) return undefined;
  return {
    packetType: payload[codecAt - 1] & 15,
    codec: fourCcAt(payload, codecAt),
    trackId: isMultitrack ? payload[codecAt + 4] : 0,
    typeAt,
    layout,
    dataAt,
  };
}

/** 0 is the default track, and the only one that plain FLV has. */
export function trackIdOf(message: Message): number {
  return envelopeOf(message)?.trackId ?? 0;
}

/** What goes before a codec's data. `lead` is the first byte, and the modifiers if it announces any. */
export function encodeEnvelope(
  kind: MediaKind,
  lead: Uint8Array | readonly number[],
  { packetType, codec, trackId }: Pick<Envelope, "packetType" | "codec" | "trackId">,
): Uint8Array {
  const bytes = trackId === 0 ? joinBytes(lead, codec) : joinBytes(lead, [packetType], codec, [trackId]);
  bytes[lead.length - 1] = bytes[lead.length - 1] & 0xf0 | (trackId === 0 ? packetType : MULTITRACK[kind]);
  return bytes;
}

export function withTrackId<T extends Message>(message: T, trackId: number): T {
  const envelope = envelopeOf(message);
  if (envelope === undefined || envelope.trackId === trackId) return message;
  const { track, payload } = message;
  const head = encodeEnvelope(track as MediaKind, payload.subarray(0, envelope.typeAt + 1), { ...envelope, trackId });
  return { ...message, payload: joinBytes(head, payload.subarray(envelope.dataAt)) };
}

/** One message may hold several tracks. Everything past the way in takes it that each has one. */
export function splitTracks<T extends Message>(message: T): T[] {
  const envelope = envelopeOf(message);
  if (!envelope?.layout) return [message];
  const { track, payload } = message;
  const lead = payload.subarray(0, envelope.typeAt + 1);
  const codecBytes = envelope.layout === Layout.manyCodecs ? 4 : 0;
  const parts: T[] = [];
  for (let at = envelope.dataAt; at <= payload.length && parts.length < MAX_TRACKS_IN_MESSAGE;) {
    const end = at + readBigEndian(payload, at - 3, 3);
    if (end > payload.length) break;
    const codec = codecBytes > 0 ? fourCcAt(payload, at - 8) : envelope.codec;
    const head = encodeEnvelope(track as MediaKind, lead, { ...envelope, codec, trackId: payload[at - 4] });
    parts.push({ ...message, payload: joinBytes(head, payload.subarray(at, end)) });
    at = end + codecBytes + 4;
  }
  return parts;
}
