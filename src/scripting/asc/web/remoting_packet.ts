import { Amf0Decoder } from "../../../base/amf/amf0_decoder.ts";
import { Amf0Encoder, writeKey } from "../../../base/amf/amf0_encoder.ts";
import { Budget, MAX_ENCODED_BYTES } from "../../../base/amf/values.ts";
import { ByteReader, ByteWriter } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";

/** The envelope of Flash Remoting: AMF over HTTP. */
export interface RemotingPacket {
  readonly headers: readonly RemotingHeader[];
  readonly bodies: readonly RemotingBody[];
}

export interface RemotingHeader {
  readonly name: string;
  readonly mustUnderstand: boolean;
  readonly value: unknown;
}

/** A call's `target` is its method, and its `response` is like `/1`. The answer's `target` is then `/1/onResult`. */
export interface RemotingBody {
  readonly target: string;
  readonly response: string;
  readonly value: unknown;
}

const LATEST_VERSION = 3;

/** In AMF0, which every gateway reads. */
export function encodePacket({ headers, bodies }: RemotingPacket): Uint8Array {
  const writer = new ByteWriter(MAX_ENCODED_BYTES).u16(0).u16(headers.length);
  const writeValue = (value: unknown) => {
    const own = new ByteWriter(MAX_ENCODED_BYTES);
    new Amf0Encoder(own, 0).write(value);
    const bytes = own.finish();
    writer.u32(bytes.length).bytes(bytes);
  };
  for (const { name, mustUnderstand, value } of headers) {
    writeKey(writer, name);
    writer.u8(Number(mustUnderstand));
    writeValue(value);
  }
  writer.u16(bodies.length);
  for (const { target, response, value } of bodies) {
    writeKey(writer, target);
    writeKey(writer, response);
    writeValue(value);
  }
  return writer.finish();
}

/** Throws a `ProtocolError`. */
export function decodePacket(bytes: Uint8Array): RemotingPacket {
  const reader = new ByteReader(bytes, "A Remoting answer");
  // A gateway that has failed answers with a web page.
  if (reader.u16() > LATEST_VERSION) throw new ProtocolError("The answer is not AMF");
  const budget = new Budget();
  const key = () => reader.utf8(reader.u16());
  const value = () => {
    // The length is skipped, because many gateways write -1.
    reader.u32();
    return new Amf0Decoder(reader, budget).read();
  };
  const list = <T>(read: () => T) => Array.from({ length: reader.u16() }, read);
  return {
    headers: list(() => ({ name: key(), mustUnderstand: reader.u8() !== 0, value: value() })),
    bodies: list(() => ({ target: key(), response: key(), value: value() })),
  };
}
