import { decodeAmf0 } from "../../base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { AMF0 } from "../../base/amf/markers.ts";
import { type AmfObject, ecmaArray, isAmfObject } from "../../base/amf/values.ts";
import { ByteReader, joinBytes } from "../../base/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../media_file.ts";
import { DATA_TRACK, Packet, Payload, type Role, type Rotation } from "../packet.ts";

export const METADATA = "onMetaData";
/** A publisher puts these before a message to set a data keyframe, and before a handler's name to clear one. */
const SET_DATA_FRAME = "@setDataFrame";
const CLEAR_DATA_FRAME = "@clearDataFrame";
const SET_PREFIX = encodeAmf0([SET_DATA_FRAME]);
const CLEAR_PREFIX = encodeAmf0([CLEAR_DATA_FRAME]);

/** Makes a packet of an AMF0 data message, without decoding its values. */
export function demuxData(message: Uint8Array, timeMs: number): Packet {
  const packet = (role: Role, bytes: Uint8Array, handler = "") =>
    new Packet(DATA_TRACK, role, false, timeMs * 1000, timeMs * 1000, Payload.ofAmf(bytes, handler));
  const name = handlerOf(message);
  if (name === CLEAR_DATA_FRAME) return packet("data-clear", message, handlerOf(message.subarray(CLEAR_PREFIX.length)));
  if (name === SET_DATA_FRAME) {
    const rest = message.subarray(SET_PREFIX.length);
    return packet("data-keyframe", rest, handlerOf(rest));
  }
  // GStreamer's older sink sends metadata with no `@setDataFrame`, and means the same.
  return packet(name === METADATA ? "data-keyframe" : "data", message, name);
}

/**
 * The same for a publisher's or a script's message. A data keyframe is encoded afresh, which mends a wrong count or a
 * missing end marker for stricter players. Throws if it cannot be decoded.
 */
export function demuxLiveData(message: Uint8Array, timeMs: number): Packet {
  const packet = demuxData(message, timeMs);
  if (packet.role !== "data-keyframe") return packet;
  const values = decodeAmf0(packet.data);
  if (typeof values[0] !== "string") throw new TypeError(`${SET_DATA_FRAME} is not followed by a handler's name`);
  return packet.with({ payload: Payload.ofAmf(reencode(values, message), values[0]) });
}

/**
 * A data keyframe as a publisher sends it. One that leaves no room in a message for `@setDataFrame` goes without, which
 * for `onMetaData` means the same.
 */
export function withSetDataFrame(message: Uint8Array): Uint8Array {
  return SET_PREFIX.length + message.length > MAX_PAYLOAD_BYTES ? message : joinBytes(SET_PREFIX, message);
}

export function makeMetadata(fields: AmfObject, timeMs = 0): Packet {
  return demuxData(encodeAmf0([METADATA, ecmaArray(fields)]), timeMs);
}

export function isMetadata({ role, payload }: Packet): boolean {
  return role === "data-keyframe" && payload.handler === METADATA;
}

/** The fields of a packet that is `onMetaData`, as `metadataOf` gives them. */
export function metadataIn(packet: Packet): AmfObject | undefined {
  return isMetadata(packet) ? metadataOf(packet.data) : undefined;
}

/** The name that a data message starts with, read without decoding the rest. */
function handlerOf(payload: Uint8Array): string | undefined {
  const reader = new ByteReader(payload, "A data message");
  if (reader.remaining < 3 || reader.u8() !== AMF0.string) return undefined;
  const lengthBytes = reader.u16();
  return lengthBytes <= reader.remaining ? reader.utf8(lengthBytes) : undefined;
}

/** The fields of an `onMetaData` message, less those that describe a file's layout. Other messages have none. */
export function metadataOf(payload: Uint8Array): AmfObject | undefined {
  if (handlerOf(payload) !== METADATA) return undefined;
  let fields: unknown;
  try {
    fields = decodeAmf0(payload)[1];
  } catch {
    // The server does not depend on metadata, so the media plays without it.
  }
  return isAmfObject(fields)
    ? Object.fromEntries(Object.entries(fields).filter(([key]) => !LAYOUT_FIELDS.has(key)))
    : {};
}

/** How far the picture must be turned, by the `rotation` field that the MP4 demuxer puts in `onMetaData`. */
export function rotationIn(metadata: Uint8Array | undefined): Rotation | undefined {
  const rotation = metadata && metadataOf(metadata)?.rotation;
  return rotation === 90 || rotation === 180 || rotation === 270 ? rotation : undefined;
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

/**
 * AMF3 can refer back to a value, which AMF0 must repeat. Real data grows a few times; a hostile few kilobytes would
 * grow to megabytes.
 */
const MAX_GROWTH = 32;

/** Encodes the values of a peer's data message as AMF0. Throws if that makes it grow out of all proportion. */
export function reencode(values: readonly unknown[], original: Uint8Array): Uint8Array {
  return encodeAmf0(values, Math.min(MAX_GROWTH * original.length, MAX_PAYLOAD_BYTES));
}

/** The handlers of what a server tells its own viewers, which is no part of a stream that is pulled from it. */
export const SERVER_DATA: ReadonlySet<string> = new Set(["|RtmpSampleAccess", "onStatus", "onPlayStatus"]);
