import { ByteWriter, encodeUtf8 } from "../bytes.ts";
import { Amf3Encoder } from "./amf3_encoder.ts";
import { AMF0 } from "./markers.ts";
import { AmfXml, Budget, classOf, formOf, MAX_ENCODED_BYTES, membersOf } from "./values.ts";

/** ActionScript's numbers for the two versions of AMF. */
export type ObjectEncoding = 0 | 3;

/** Encodes the values of one message. */
export function encodeAmf0(values: readonly unknown[], limitBytes: number = MAX_ENCODED_BYTES): Uint8Array {
  const writer = new ByteWriter(Math.min(limitBytes, MAX_ENCODED_BYTES));
  const encoder = new Amf0Encoder(writer, 0);
  for (const value of values) encoder.write(value);
  return writer.finish();
}

/** Writes values that share one reference table. With encoding 3, objects switch to AMF3, as Flash Player's do. */
export class Amf0Encoder {
  readonly #writer: ByteWriter;
  readonly #encoding: ObjectEncoding;
  readonly #objects = new Map<object, number>();
  readonly #budget = new Budget();
  #objectCount = 0;

  constructor(writer: ByteWriter, encoding: ObjectEncoding) {
    this.#writer = writer;
    this.#encoding = encoding;
  }

  write(value: unknown): void {
    const writer = this.#writer;
    this.#budget.enter();
    if (typeof value === "number") writer.u8(AMF0.number).f64(value);
    else if (typeof value === "boolean") writer.u8(AMF0.boolean).u8(Number(value));
    else if (typeof value === "string") this.#string(encodeUtf8(value));
    else if (value === null) writer.u8(AMF0.null);
    else if (typeof value === "object") this.#object(value);
    else if (typeof value === "bigint") throw new TypeError("AMF has no type for a bigint");
    else writer.u8(AMF0.undefined);
    this.#budget.leave();
  }

  #string(bytes: Uint8Array): void {
    if (bytes.length > 0xffff) this.#writer.u8(AMF0.longString).u32(bytes.length).bytes(bytes);
    else this.#writer.u8(AMF0.string).u16(bytes.length).bytes(bytes);
  }

  #object(value: object): void {
    const writer = this.#writer;
    const reference = this.#objects.get(value);
    if (this.#encoding === 3 || value instanceof Map || value instanceof ArrayBuffer || ArrayBuffer.isView(value)) {
      new Amf3Encoder(writer.u8(AMF0.amf3), this.#budget).write(value);
    } else if (value instanceof Date) {
      writer.u8(AMF0.date).f64(value.getTime()).u16(0);
    } else if (value instanceof AmfXml) {
      const bytes = encodeUtf8(value.text);
      writer.u8(AMF0.xmlDocument).u32(bytes.length).bytes(bytes);
    } else if (reference !== undefined) {
      writer.u8(AMF0.reference).u16(reference);
    } else {
      // A reference has 16 bits; later objects are written out each time.
      if (this.#objectCount <= 0xffff) this.#objects.set(value, this.#objectCount++);
      this.#container(value instanceof Set ? [...value] : value);
    }
  }

  #container(value: object): void {
    const writer = this.#writer;
    const { associative } = formOf(value);
    if (Array.isArray(value) && !associative) {
      writer.u8(AMF0.strictArray).u32(value.length);
      for (const item of value) this.write(item);
      return;
    }
    const members = membersOf(value);
    const className = classOf(value);
    if (associative) writer.u8(AMF0.ecmaArray).u32(members.length);
    else if (className !== "") writeKey(writer.u8(AMF0.typedObject), className);
    else writer.u8(AMF0.object);
    for (const [key, item] of members) {
      writeKey(writer, key);
      this.write(item);
    }
    writer.u16(0).u8(AMF0.objectEnd);
  }
}

/** Writes a string with a 16-bit length and no type marker. */
export function writeKey(writer: ByteWriter, key: string): void {
  const bytes = encodeUtf8(key);
  if (bytes.length > 0xffff) throw new RangeError(`Cannot encode a name of ${bytes.length} bytes: the limit is 65535`);
  writer.u16(bytes.length).bytes(bytes);
}
