import { allocateNew } from "../../../base/bytes.ts";
import { EXTENDED_TIME, MAX_MESSAGE_BYTES, type Message, MessageType } from "./message.ts";

const FULL_HEADER_BYTES = 12;

/**
 * Chunks messages into one buffer. Every message opens with a full header, so the bytes depend on nothing that a
 * connection has sent before, and one buffer can go to all the viewers of a stream.
 */
export function encodeChunks(messages: readonly Message[], chunkBytes: number, allocate = allocateNew): Uint8Array {
  let sizeBytes = 0;
  for (const message of messages) sizeBytes += chunkedSize(message, chunkBytes);
  const out = allocate(sizeBytes);
  let at = 0;
  for (const message of messages) at = writeMessage(out, at, message, chunkBytes);
  return out;
}

function chunkedSize({ payload, timeMs }: Message, chunkBytes: number): number {
  if (payload.length > MAX_MESSAGE_BYTES) {
    throw new RangeError(`Cannot send a ${payload.length}-byte message: the limit is ${MAX_MESSAGE_BYTES}`);
  }
  const chunks = Math.max(1, Math.ceil(payload.length / chunkBytes));
  return FULL_HEADER_BYTES + chunks - 1 + (timeMs >>> 0 >= EXTENDED_TIME ? 4 * chunks : 0) + payload.length;
}

function writeMessage(out: Uint8Array, start: number, message: Message, chunkBytes: number): number {
  const { payload, streamId, type } = message;
  const timeMs = message.timeMs >>> 0;
  const chunkStreamId = chunkStreamOf(message);
  let at = start;
  out[at++] = chunkStreamId;
  at = writeBigEndian(out, at, Math.min(timeMs, EXTENDED_TIME), 3);
  at = writeBigEndian(out, at, payload.length, 3);
  out[at++] = type;
  for (let shift = 0; shift < 32; shift += 8) out[at++] = streamId >>> shift;
  for (let from = 0;;) {
    // ffmpeg and GStreamer expect the extended time again on every continuation.
    if (timeMs >= EXTENDED_TIME) at = writeBigEndian(out, at, timeMs, 4);
    const piece = payload.length <= chunkBytes ? payload : payload.subarray(from, from + chunkBytes);
    out.set(piece, at);
    at += piece.length;
    from += piece.length;
    if (from === payload.length) return at;
    out[at++] = 0xc0 | chunkStreamId;
  }
}

function writeBigEndian(out: Uint8Array, start: number, value: number, widthBytes: number): number {
  for (let index = 0; index < widthBytes; index++) out[start + index] = value >>> 8 * (widthBytes - 1 - index);
  return start + widthBytes;
}

/** Messages are never interleaved, so a few fixed chunk streams serve any number of message streams. */
function chunkStreamOf({ type, streamId }: Message): number {
  if (type <= MessageType.peerBandwidth) return 2;
  if (type === MessageType.audio) return 6;
  if (type === MessageType.video) return 7;
  return streamId === 0 ? 3 : 5;
}
