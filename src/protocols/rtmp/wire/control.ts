import { ByteWriter } from "../../../base/bytes.ts";
import { type Message, MessageType } from "./message.ts";

/** RTMP specification, 7.1.7. */
export const UserControl = {
  streamBegin: 0,
  streamEof: 1,
  streamDry: 2,
  bufferLength: 3,
  streamIsRecorded: 4,
  pingRequest: 6,
  pingResponse: 7,
} as const;

const MAX_CONTROL_BYTES = 10;
const DYNAMIC_LIMIT = 2;

/** Set Chunk Size, Abort, Acknowledgement and Window Acknowledgement Size each carry one number. */
export function controlMessage(type: number, value: number): Message {
  return message(type, new ByteWriter(MAX_CONTROL_BYTES).u32(value));
}

export function peerBandwidthMessage(windowBytes: number): Message {
  return message(MessageType.peerBandwidth, new ByteWriter(MAX_CONTROL_BYTES).u32(windowBytes).u8(DYNAMIC_LIMIT));
}

export function userControlMessage(event: number, ...values: number[]): Message {
  const writer = new ByteWriter(MAX_CONTROL_BYTES).u16(event);
  for (const value of values) writer.u32(value);
  return message(MessageType.userControl, writer);
}

function message(type: number, writer: ByteWriter): Message {
  return { type, streamId: 0, timeMs: 0, payload: writer.finish() };
}
