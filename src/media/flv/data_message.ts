import { decodeAmf0 } from "../../base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { AMF0 } from "../../base/amf/markers.ts";
import { type AmfObject, isAmfObject } from "../../base/amf/values.ts";
import { ByteReader } from "../../base/bytes.ts";

export const METADATA = "onMetaData";
export const SET_DATA_FRAME = "@setDataFrame";
export const CLEAR_DATA_FRAME = "@clearDataFrame";

/** The name that a data message starts with, read without decoding the rest. */
export function handlerOf(payload: Uint8Array): string | undefined {
  const reader = new ByteReader(payload, "A data message");
  if (reader.remaining < 3 || reader.u8() !== AMF0.string) return undefined;
  const lengthBytes = reader.u16();
  return lengthBytes <= reader.remaining ? reader.utf8(lengthBytes) : undefined;
}

/** The fields of an `onMetaData` message, less those that describe a file's layout. Nothing for any other message. */
export function metadataOf(payload: Uint8Array): AmfObject | undefined {
  if (handlerOf(payload) !== METADATA) return undefined;
  let fields: unknown;
  try {
    fields = decodeAmf0(payload)[1];
  } catch {
    // Nothing is decided by metadata, so the media is as good without it.
  }
  return isAmfObject(fields)
    ? Object.fromEntries(Object.entries(fields).filter(([key]) => !LAYOUT_FIELDS.has(key)))
    : {};
}

/** ffmpeg would seek by these positions, which mean nothing in a stream or in another file. */
const LAYOUT_FIELDS = new Set([
  "keyframes",
  "hasKeyframes",
  "filesize",
  "datasize",
  "videosize",
  "audiosize",
  "lasttimestamp",
  "lastkeyframetimestamp",
  "lastkeyframelocation",
  "padding",
  "recordingVersion",
]);

/** AMF0 spells out what AMF3 refers back to. Real data grows a few times over; a few hostile kilobytes would be megabytes. */
const MAX_GROWTH = 32;

/** Encodes the values of a peer's data message as AMF0. Throws if that makes it grow out of all proportion. */
export function reencode(values: readonly unknown[], original: Uint8Array): Uint8Array {
  return encodeAmf0(values, MAX_GROWTH * original.length);
}
