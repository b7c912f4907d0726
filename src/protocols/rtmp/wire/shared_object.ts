import { Amf0Decoder } from "../../../base/amf/amf0_decoder.ts";
import { Amf0Encoder, type ObjectEncoding, writeKey } from "../../../base/amf/amf0_encoder.ts";
import { Amf3Decoder } from "../../../base/amf/amf3_decoder.ts";
import { Budget, MAX_ENCODED_BYTES } from "../../../base/amf/values.ts";
import { ByteReader, ByteWriter } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";
import type { SharedObjectEvent, SharedObjectMessage } from "../../../core/shared/message.ts";
import { type Message, MessageType } from "./message.ts";

/** In the order of their numbers on the wire, which start at 1. */
const KINDS = [
  "use",
  "release",
  "request-change",
  "change",
  "success",
  "send",
  "status",
  "clear",
  "remove",
  "request-remove",
  "use-success",
] as const;
const PERSISTENT_FLAG = 2;
const BARE_AMF3 = 3;
const MAX_EVENTS = 50_000;

export function decodeSharedObject({ type, payload }: Message): SharedObjectMessage {
  const reader = new ByteReader(payload, "A shared-object message");
  const isBareAmf3 = type === MessageType.sharedObjectAmf3 && reader.u8() === BARE_AMF3;
  const name = reader.utf8(reader.u16());
  const version = reader.u32();
  const isPersistent = (reader.u32() & PERSISTENT_FLAG) !== 0;
  reader.u32();
  const events: SharedObjectEvent[] = [];
  const budget = new Budget();
  const add = (event: SharedObjectEvent) => {
    if (events.push(event) > MAX_EVENTS) {
      throw new ProtocolError(`A shared-object message has more than the limit of ${MAX_EVENTS} events`);
    }
  };
  while (reader.remaining > 0) {
    const kind: typeof KINDS[number] | undefined = KINDS[reader.u8() - 1];
    const body = new ByteReader(reader.bytes(reader.u32()), "A shared-object event");
    const key = () => body.utf8(body.u16());
    const decoder = isBareAmf3 ? new Amf3Decoder(body, budget) : new Amf0Decoder(body, budget);
    if (kind === "request-change" || kind === "change") {
      while (body.remaining > 0) add({ kind, key: key(), value: decoder.read() });
    } else if (kind === "send") {
      const method = decoder.read();
      if (typeof method !== "string") throw new ProtocolError("A shared-object message does not name its handler");
      const args: unknown[] = [];
      while (body.remaining > 0) args.push(decoder.read());
      add({ kind, method, args });
    } else if (kind === "status") add({ kind, code: key(), level: key() });
    else if (kind === "success" || kind === "remove" || kind === "request-remove") add({ kind, key: key() });
    else if (kind !== undefined) add({ kind });
  }
  return { name, version, isPersistent, events };
}

export function sharedObjectMessage(
  { name, version, isPersistent, events }: SharedObjectMessage,
  encoding: ObjectEncoding,
): Message {
  const writer = new ByteWriter(MAX_ENCODED_BYTES);
  if (encoding === 3) writer.u8(0);
  writeKey(writer, name);
  writer.u32(version).u32(isPersistent ? PERSISTENT_FLAG : 0).u32(0);
  for (const event of events) {
    const body = encodeBody(event, encoding);
    writer.u8(KINDS.indexOf(event.kind) + 1).u32(body.length).bytes(body);
  }
  const type = encoding === 3 ? MessageType.sharedObjectAmf3 : MessageType.sharedObject;
  return { type, streamId: 0, timeMs: 0, payload: writer.finish() };
}

function encodeBody(event: SharedObjectEvent, encoding: ObjectEncoding): Uint8Array {
  const writer = new ByteWriter(MAX_ENCODED_BYTES);
  const encoder = new Amf0Encoder(writer, encoding);
  if ("key" in event) writeKey(writer, event.key);
  if ("value" in event) encoder.write(event.value);
  if (event.kind === "send") { for (const value of [event.method, ...event.args]) encoder.write(value); }
  if (event.kind === "status") { for (const text of [event.code, event.level]) writeKey(writer, text); }
  return writer.finish();
}
