/** Turns cue points and other data messages into ID3 tags, which is the timed metadata that HLS players understand. */

import { decodeAmf0 } from "../../../base/amf/amf0_decoder.ts";
import { AmfXml } from "../../../base/amf/values.ts";
import { joinBytes } from "../../../base/bytes.ts";
import { messageOf } from "../../../base/text.ts";
import { isMetadata } from "../../../media/flv/data_message.ts";
import type { Muxer } from "../../../media/mp4/muxer/muxer.ts";
import type { Packet } from "../../../media/packet.ts";
import type { Notify } from "./notices.ts";

/** For a message, and for the text in its JSON. AMF can refer back to a value, so the JSON can be far the longer. */
export const MAX_MESSAGE_BYTES = 64 * 1024;
const ID3_VERSION_AND_FLAGS = [4, 0, 0];
const UTF8_ENCODING = 3;

/** `onMetaData` describes the stream, and names such as `|RtmpSampleAccess` instruct Flash Player. Neither is an event. */
export function isTimedMetadata(packet: Packet): boolean {
  const { role, payload: { handler } } = packet;
  return (role === "data" || role === "data-keyframe") && !isMetadata(packet) && /^[^|]/.test(handler);
}

/** Gives the message to the muxer, or tells the operator why it is left out. */
export function addTimedMetadata(muxer: Muxer, message: Packet, notify: Notify): void {
  try {
    if (!muxer.addTag({ timeMs: message.timeMs, id3: id3Of(message) })) throw new Error("too many came at once");
  } catch (error) {
    notifyMessageLeftOut(notify, messageOf(error).split("\n", 1)[0]);
  }
}

export function notifyMessageLeftOut(notify: Notify, cause: string): void {
  notify("hls-data", `a data message is left out of HLS: ${cause}.`);
}

/** An ID3v2.4 tag with one TXXX frame. Its description is the handler's name, and its value the arguments in JSON. */
function id3Of({ data, payload: { handler } }: Packet): Uint8Array {
  if (data.length > MAX_MESSAGE_BYTES) throw tooLong();
  const text = new TextEncoder().encode(`${handler.replaceAll("\0", "")}\0${jsonOf(decodeAmf0(data).slice(1))}`);
  const frame = joinBytes("TXXX", syncSafe(1 + text.length), [0, 0, UTF8_ENCODING], text);
  return joinBytes("ID3", ID3_VERSION_AND_FLAGS, syncSafe(frame.length), frame);
}

function jsonOf(values: readonly unknown[]): string {
  let leftChars = MAX_MESSAGE_BYTES;
  return JSON.stringify(values, (key, value) => {
    const plain = plainOf(value);
    leftChars -= 1 + key.length + (typeof plain === "string" ? plain.length : 0);
    if (leftChars < 0) throw tooLong();
    return plain;
  });
}

/** The AMF types that JSON lacks. */
function plainOf(value: unknown): unknown {
  if (value instanceof Uint8Array) return value.toBase64();
  if (value instanceof AmfXml) return value.text;
  return value instanceof Map || ArrayBuffer.isView(value) ? [...value as Iterable<unknown>] : value;
}

function tooLong(): Error {
  return new Error(`it is longer than the limit of ${MAX_MESSAGE_BYTES} bytes`);
}

/** ID3 writes a size with seven bits in each byte. */
function syncSafe(size: number): number[] {
  return [21, 14, 7, 0].map((shift) => size >> shift & 0x7f);
}
