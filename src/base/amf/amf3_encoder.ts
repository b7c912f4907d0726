import { ByteWriter, encodeUtf8 } from "../bytes.ts";
import { AMF3, WRAPPER_CLASSES } from "./markers.ts";
import { AmfXml, Budget, classOf, formOf, MAX_ENCODED_BYTES, membersOf } from "./values.ts";

const MIN_INTEGER = -(2 ** 28);
const MAX_INTEGER = 2 ** 28 - 1;
const EXTERNAL = 1;
const DYNAMIC = 2;

/** Encodes one value. */
export function encodeAmf3(value: unknown): Uint8Array {
  const writer = new ByteWriter(MAX_ENCODED_BYTES);
  new Amf3Encoder(writer, new Budget()).write(value);
  return writer.finish();
}

export class Amf3Encoder {
  readonly #writer: ByteWriter;
  readonly #budget: Budget;
  readonly #strings = new Map<string, number>();
  readonly #objects = new Map<object, number>();
  readonly #traits = new Map<string, number>();

  constructor(writer: ByteWriter, budget: Budget) {
    this.#writer = writer;
    this.#budget = budget;
  }

  write(value: unknown): void {
    const writer = this.#writer;
    this.#budget.enter();
    if (typeof value === "number") this.#number(value);
    else if (typeof value === "boolean") writer.u8(value ? AMF3.true : AMF3.false);
    else if (typeof value === "string") {
      writer.u8(AMF3.string);
      this.#string(value);
    } else if (value === null) writer.u8(AMF3.null);
    else if (typeof value === "object") this.#referable(value);
    else if (typeof value === "bigint") throw new TypeError("AMF has no type for a bigint");
    else writer.u8(AMF3.undefined);
    this.#budget.leave();
  }

  #number(value: number): void {
    if (Number.isInteger(value) && value >= MIN_INTEGER && value <= MAX_INTEGER && !Object.is(value, -0)) {
      this.#writer.u8(AMF3.integer);
      this.#u29(value & 0x1fffffff);
    } else this.#writer.u8(AMF3.double).f64(value);
  }

  #referable(value: object): void {
    const marker = markerOf(value);
    this.#writer.u8(marker);
    const reference = this.#objects.get(value);
    if (reference !== undefined) return this.#u29(reference << 1);
    this.#objects.set(value, this.#objects.size);

    if (value instanceof Date) this.#size(0).f64(value.getTime());
    else if (value instanceof AmfXml) this.#sized(encodeUtf8(value.text));
    else if (value instanceof ArrayBuffer) this.#sized(new Uint8Array(value));
    else if (value instanceof Int32Array || value instanceof Uint32Array || value instanceof Float64Array) {
      const writer = this.#size(value.length).u8(Number(formOf(value).fixedLength ?? false));
      for (const item of value) marker === AMF3.doubleVector ? writer.f64(item) : writer.u32(item);
    } else if (ArrayBuffer.isView(value)) this.#sized(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    else if (value instanceof Map) this.#dictionary(value);
    else if (marker === AMF3.object) this.#object(value);
    else if (Array.isArray(value) || value instanceof Set) this.#list([...value], value);
    else this.#associativeArray(membersOf(value));
  }

  #dictionary(map: Map<unknown, unknown>): void {
    this.#size(map.size).u8(Number(formOf(map).weakKeys ?? false));
    for (const [key, item] of map) {
      this.write(key);
      this.write(item);
    }
  }

  #list(items: readonly unknown[], source: object): void {
    const { vectorOf, fixedLength = false } = formOf(source);
    this.#size(items.length);
    if (vectorOf !== undefined) this.#writer.u8(Number(fixedLength));
    this.#string(vectorOf ?? "");
    for (const item of items) this.write(item);
  }

  #associativeArray(members: [string, unknown][]): void {
    const firstNamed = members.findIndex(([key], index) => key !== String(index));
    const dense = firstNamed < 0 ? members : members.slice(0, firstNamed);
    this.#size(dense.length);
    this.#namedMembers(members.slice(dense.length));
    for (const [, item] of dense) this.write(item);
  }

  #object(value: object): void {
    const className = classOf(value);
    // A peer can give a plain object the class name of a collection, so the value must have the right shape too.
    if (WRAPPER_CLASSES.get(className) === (Array.isArray(value) ? "array" : "object")) {
      this.#writeTraits(className, EXTERNAL, []);
      return this.write(Array.isArray(value) ? [...value] : { ...value });
    }
    const members = membersOf(value);
    // Flash Player refuses dynamic members on a class that is not dynamic, and most are not.
    const sealedCount = className === "" ? 0 : formOf(value).sealedCount;
    const sealed = members.slice(0, sealedCount);
    this.#writeTraits(className, sealedCount === undefined ? 0 : DYNAMIC, sealed.map(([key]) => key));
    for (const [, item] of sealed) this.write(item);
    if (sealedCount !== undefined) this.#namedMembers(members.slice(sealedCount));
  }

  #writeTraits(className: string, flags: number, sealedKeys: readonly string[]): void {
    const identity = className === "" ? "" : JSON.stringify([className, flags, sealedKeys]);
    const reference = this.#traits.get(identity);
    if (reference !== undefined) return this.#u29(reference << 2 | 1);
    this.#traits.set(identity, this.#traits.size);
    this.#u29(sealedKeys.length << 4 | flags << 2 | 3);
    this.#string(className);
    for (const key of sealedKeys) this.#string(key);
  }

  #namedMembers(members: readonly [string, unknown][]): void {
    for (const [key, item] of members) {
      // The empty name ends the list, so AMF3 cannot carry a member of that name.
      if (key === "") continue;
      this.#string(key);
      this.write(item);
    }
    this.#string("");
  }

  #string(text: string): void {
    const reference = this.#strings.get(text);
    if (reference !== undefined) return this.#u29(reference << 1);
    if (text !== "") this.#strings.set(text, this.#strings.size);
    this.#sized(encodeUtf8(text));
  }

  #sized(bytes: Uint8Array): void {
    this.#size(bytes.length).bytes(bytes);
  }

  #size(size: number): ByteWriter {
    this.#u29(size << 1 | 1);
    return this.#writer;
  }

  #u29(value: number): void {
    const writer = this.#writer;
    if (value < 0x80) writer.u8(value);
    else if (value < 0x4000) writer.u8(value >>> 7 | 0x80).u8(value & 0x7f);
    else if (value < 0x200000) writer.u8(value >>> 14 | 0x80).u8(value >>> 7 | 0x80).u8(value & 0x7f);
    else writer.u8(value >>> 22 | 0x80).u8(value >>> 15 | 0x80).u8(value >>> 8 | 0x80).u8(value);
  }
}

function markerOf(value: object): number {
  if (value instanceof Date) return AMF3.date;
  if (value instanceof AmfXml) return value.isDocument ? AMF3.xmlDocument : AMF3.xml;
  if (value instanceof Int32Array) return AMF3.intVector;
  if (value instanceof Uint32Array) return AMF3.uintVector;
  if (value instanceof Float64Array) return AMF3.doubleVector;
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return AMF3.byteArray;
  if (value instanceof Map) return AMF3.dictionary;
  if (WRAPPER_CLASSES.has(classOf(value))) return AMF3.object;
  const form = formOf(value);
  if (form.vectorOf !== undefined) return AMF3.objectVector;
  return Array.isArray(value) || value instanceof Set || form.associative ? AMF3.array : AMF3.object;
}
