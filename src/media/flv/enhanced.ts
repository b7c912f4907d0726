/** The header that Enhanced RTMP v2 puts on audio and video messages: FourCC codecs, track ids and modifiers. */

import { fourCcAt, joinBytes, readBigEndian } from "../../base/bytes.ts";
import type { MediaKind, TrackKind } from "../packet.ts";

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

/** The parsed header of an Enhanced FLV tag body. If the body holds several tracks, it describes the first. */
export interface Envelope {
  readonly packetType: number;
  readonly codec: string;
  readonly trackId: number;
  /** The offset of the byte that holds the packet type, after any modifiers. */
  readonly typeAt: number;
  /** `undefined` unless the message names its track. */
  readonly layout: number | undefined;
  readonly dataAt: number;
}

export function isEnhanced(kind: TrackKind, body: Uint8Array): boolean {
  return kind === "video" ? body[0] >= ENHANCED_VIDEO_BIT : kind === "audio" && body[0] >> 4 === ENHANCED_AUDIO;
}

/** Gives `undefined` for a tag body of plain FLV, or one that is cut short. */
export function envelopeOf(kind: TrackKind, body: Uint8Array): Envelope | undefined {
  if (!isEnhanced(kind, body)) return undefined;
  let typeAt = 0;
  while ((body[typeAt] & 15) === PacketType.modifier) {
    const size = body[typeAt + 1];
    typeAt += size === LONG_MODIFIER ? 5 + readBigEndian(body, typeAt + 2, 2) : 3 + size;
  }
  const isMultitrack = (body[typeAt] & 15) === MULTITRACK[kind as MediaKind];
  const codecAt = typeAt + (isMultitrack ? 2 : 1);
  const layout = isMultitrack ? body[typeAt + 1] >> 4 : undefined;
  const dataAt = codecAt + (layout === undefined ? 4 : layout === Layout.oneTrack ? 5 : 8);
  if (!(dataAt <= body.length) || (layout ?? 0) > Layout.manyCodecs) return undefined;
  return {
    packetType: body[codecAt - 1] & 15,
    codec: fourCcAt(body, codecAt),
    trackId: isMultitrack ? body[codecAt + 4] : 0,
    typeAt,
    layout,
    dataAt,
  };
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

/** One tag body may hold several tracks. This gives a body for each. */
export function splitTracks(kind: MediaKind, body: Uint8Array): Uint8Array[] {
  const envelope = envelopeOf(kind, body);
  if (!envelope?.layout) return [body];
  const lead = body.subarray(0, envelope.typeAt + 1);
  const codecBytes = envelope.layout === Layout.manyCodecs ? 4 : 0;
  const parts: Uint8Array[] = [];
  for (let at = envelope.dataAt; at <= body.length && parts.length < MAX_TRACKS_IN_MESSAGE;) {
    const end = at + readBigEndian(body, at - 3, 3);
    if (end > body.length) break;
    const codec = codecBytes > 0 ? fourCcAt(body, at - 8) : envelope.codec;
    const head = encodeEnvelope(kind, lead, { ...envelope, codec, trackId: body[at - 4] });
    parts.push(joinBytes(head, body.subarray(at, end)));
    at = end + codecBytes + 4;
  }
  return parts;
}
