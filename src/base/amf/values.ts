import { ProtocolError } from "../protocol_error.ts";

/**
 * AMF values are ordinary JavaScript values. ByteArray is `Uint8Array`, Dictionary is `Map`, and the numeric vectors
 * are `Int32Array`, `Uint32Array` and `Float64Array`. Details that JavaScript's types cannot express are kept under a
 * hidden symbol, so that a value is encoded as the same AMF type that it was decoded from.
 */
export type AmfObject = Record<string, unknown>;

/** Holds a typed object's class name. It is a registered symbol so that handlers, which import nothing, can use it. */
export const AMF_CLASS = Symbol.for("amf.class");
const AMF_FORM = Symbol.for("amf.form");

export interface Form {
  /** An array with named members: AMF0's ECMA array. */
  readonly associative?: boolean;
  /** The element class of a vector of objects. */
  readonly vectorOf?: string;
  readonly fixedLength?: boolean;
  readonly weakKeys?: boolean;
  /** For an instance of a dynamic class, how many of its members the class declares. */
  readonly sealedCount?: number;
}

/** XML as text. `isDocument` tells ActionScript's older `XMLDocument` from E4X. */
export class AmfXml {
  constructor(readonly text: string, readonly isDocument: boolean) {}

  toString(): string {
    return this.text;
  }
}

const MAX_AMF_DEPTH = 64;
/** A value can cost one byte on the wire and a hundred in memory, so a message's size alone is too weak a bound. */
export const MAX_AMF_VALUES = 250_000;
/** The longest RTMP message. References let a short AMF3 message stand for a far longer AMF0 one. */
export const MAX_ENCODED_BYTES = 0xffffff;

/** Counts the depth and the values of one message, across its switches from AMF0 to AMF3. */
export class Budget {
  values = 0;
  #depth = 0;

  enter(): void {
    if (++this.#depth > MAX_AMF_DEPTH) {
      throw new ProtocolError(`AMF values nest deeper than the limit of ${MAX_AMF_DEPTH}`);
    }
    if (++this.values > MAX_AMF_VALUES) {
      throw new ProtocolError(`A message holds more than the limit of ${MAX_AMF_VALUES} AMF values`);
    }
  }

  leave(): void {
    this.#depth--;
  }
}

export function withForm<T extends object>(value: T, form: Form): T {
  return Object.defineProperty(value, AMF_FORM, { value: form, configurable: true });
}

export function formOf(value: object): Form {
  return (value as { [AMF_FORM]?: Form })[AMF_FORM] ?? {};
}

export function withClass<T extends object>(value: T, className: string): T {
  return className === "" ? value : Object.defineProperty(value, AMF_CLASS, { value: className, configurable: true });
}

/** Empty for an anonymous object. */
export function classOf(value: object): string {
  const name = (value as { [AMF_CLASS]?: unknown })[AMF_CLASS];
  return typeof name === "string" ? name : "";
}

export function ecmaArray(members: AmfObject): AmfObject {
  return withForm({ ...members }, { associative: true });
}

export function isAmfObject(value: unknown): value is AmfObject {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Plain assignment would let a peer's `__proto__` key replace the object's prototype. */
export function setMember(object: AmfObject, key: string, value: unknown): void {
  if (key !== "__proto__") object[key] = value;
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

/** The members to encode. Methods are left out, as Flash Player leaves them out. */
export function membersOf(object: object): [string, unknown][] {
  return Object.entries(object).filter(([, value]) => typeof value !== "function");
}

export function referenced<T>(table: readonly T[], index: number, what: string): T {
  if (index >= table.length) {
    throw new ProtocolError(`An AMF reference names ${what} ${index}, of ${table.length} so far`);
  }
  return table[index];
}
