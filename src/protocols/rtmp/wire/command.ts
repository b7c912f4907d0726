import { decodeAmf0 } from "../../../base/amf/amf0_decoder.ts";
import { Amf0Encoder, type ObjectEncoding } from "../../../base/amf/amf0_encoder.ts";
import { type AmfObject, MAX_ENCODED_BYTES } from "../../../base/amf/values.ts";
import { ByteWriter } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { type Message, MessageType } from "./message.ts";

export interface Command {
  readonly name: string;
  /** 0 when no answer is wanted. */
  readonly transactionId: number;
  /** The command object, which only `connect` and its result use. */
  readonly object: unknown;
  readonly args: readonly unknown[];
}

/** A command's name is quoted in the answer, which must still fit in one message. */
const MAX_NAME_CHARS = 1024;

export type StatusLevel = "status" | "warning" | "error";

/** Key order matters: older Wirecast reads by position, and gives up unless `level` comes first. */
export function statusObject(level: StatusLevel, code: string, description: string, more?: AmfObject): AmfObject {
  return { level, code, description, ...more };
}

/** The AMF0 body of a command or data message. The AMF3 types put a zero before it, which some senders leave out. */
export function amfBody({ type, payload }: Message): Uint8Array {
  const isAmf3 = type === MessageType.commandAmf3 || type === MessageType.dataAmf3;
  return isAmf3 && payload[0] === 0 ? payload.subarray(1) : payload;
}

export function decodeCommand(message: Message): Command {
  const [name, transactionId, object = null, ...args] = decodeAmf0(amfBody(message));
  if (typeof name !== "string") throw new ProtocolError("A command does not start with its name");
  if (name.length > MAX_NAME_CHARS) {
    throw new ProtocolError(`A command's name has more than the limit of ${MAX_NAME_CHARS} characters`);
  }
  return { name, transactionId: typeof transactionId === "number" ? transactionId : 0, object, args };
}

export function commandMessage(streamId: number, command: Command, encoding: ObjectEncoding = 0): Message {
  const writer = new ByteWriter(MAX_ENCODED_BYTES);
  if (encoding === 3) writer.u8(0);
  const encoder = new Amf0Encoder(writer, encoding);
  for (const value of [command.name, command.transactionId, command.object, ...command.args]) encoder.write(value);
  const type = encoding === 3 ? MessageType.commandAmf3 : MessageType.command;
  return { type, streamId, timeMs: 0, payload: writer.finish() };
}

/** A command that wants no answer. */
export function notice(name: string, ...args: unknown[]): Command {
  return { name, transactionId: 0, object: null, args };
}
