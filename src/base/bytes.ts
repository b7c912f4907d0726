import { ProtocolError } from "./protocol_error.ts";

// A byte-order mark inside a string is the sender's data, and must survive.
const utf8Decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const utf8Encoder = new TextEncoder();

/** Most strings are short ASCII names, for which a call into the runtime costs far more than a loop. */
const SHORT_TEXT_BYTES = 32;

// A buffer or a `DataView` for each small message would cost more than encoding it, so these are shared.
const double = new DataView(new ArrayBuffer(8));
const spareBuffers: Uint8Array[] = [];
const SPARE_BYTES = 1024;
const MAX_SPARES = 4;

export function encodeUtf8(text: string): Uint8Array {
  if (text.length > SHORT_TEXT_BYTES) return utf8Encoder.encode(text);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code >= 0x80) return utf8Encoder.encode(text);
    bytes[at] = code;
  }
  return bytes;
}

/** A string stands for its Latin-1 bytes, as in a FourCC. */
export type Bytes = Uint8Array | readonly number[] | string;

export function joinBytes(...parts: readonly Bytes[]): Uint8Array {
  return concatBytes(parts);
}

/** Gives memory for an encoder, which must overwrite all of it: it may hold anything. */
export type Allocate = (sizeBytes: number) => Uint8Array;

export const allocateNew: Allocate = (sizeBytes) => new Uint8Array(sizeBytes);

/** The same as `joinBytes`, for a list that may be too long to spread into arguments. */
export function concatBytes(parts: readonly Bytes[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let at = 0;
  for (const part of parts) {
    whole.set(typeof part === "string" ? Array.from(part, (letter) => letter.charCodeAt(0)) : part, at);
    at += part.length;
  }
  return whole;
}

/** A whole number as `widthBytes` big-endian bytes; a negative one in two's complement. */
export function bigEndian(value: number, widthBytes: number): number[] {
  return Array.from({ length: widthBytes }, (_, at) => Math.floor(value / 256 ** (widthBytes - 1 - at)) & 0xff);
}

/** Bytes past the end count as 0. */
export function readBigEndian(bytes: Uint8Array, at: number, widthBytes: number): number {
  let value = 0;
  for (let index = at; index < at + widthBytes; index++) value = value * 256 + (bytes[index] ?? 0);
  return value;
}

export function fourCcAt(bytes: Uint8Array, at: number): string {
  return String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]);
}

export function equalBytes(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  return a === b || (a !== undefined && a.length === b?.length && a.every((byte, at) => byte === b[at]));
}

/** Reads big-endian fields, and throws a `ProtocolError` rather than read past the end. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  readonly #what: string;
  #at = 0;

  /** `what` names the content in errors. */
  constructor(bytes: Uint8Array, what: string) {
    this.#bytes = bytes;

    this.#what = what;
  }

  get remaining(): number {
    return this.#bytes.length - this.#at;
  }

  peek(): number | undefined {
    return this.#bytes[this.#at];
  }

  u8(): number {
    return this.#bytes[this.#advance(1)];
  }

  u16(): number {
    const at = this.#advance(2);
    return this.#bytes[at] << 8 | this.#bytes[at + 1];
  }

  u24(): number {
    return this.u8() << 16 | this.u16();
  }

  u32(): number {
    return this.u16() * 0x10000 + this.u16();
  }

  f64(): number {
    double.setUint32(0, this.u32());
    double.setUint32(4, this.u32());
    return double.getFloat64(0);
  }

  /** A view of the input, not a copy. */
  bytes(length: number): Uint8Array {
    return this.#bytes.subarray(this.#advance(length), this.#at);
  }

  utf8(lengthBytes: number): string {
    const start = this.#advance(lengthBytes);
    if (lengthBytes <= SHORT_TEXT_BYTES) {
      let text = "";
      for (let at = start; at < this.#at && this.#bytes[at] < 0x80; at++) text += String.fromCharCode(this.#bytes[at]);
      if (text.length === lengthBytes) return text;
    }
    return utf8Decoder.decode(this.#bytes.subarray(start, this.#at));
  }

  #advance(length: number): number {
    if (length > this.remaining) {
      throw new ProtocolError(`${this.#what} is cut short: ${length} bytes are needed, ${this.remaining} are left`);
    }
    this.#at += length;
    return this.#at - length;
  }
}

/** Writes big-endian fields into a buffer that grows up to a limit. */
export class ByteWriter {
  readonly #limitBytes: number;
  #bytes: Uint8Array = spareBuffers.pop() ?? new Uint8Array(SPARE_BYTES);
  #at = 0;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  u8(value: number): this {
    const at = this.#advance(1);
    this.#bytes[at] = value;
    return this;
  }

  u16(value: number): this {
    return this.u8(value >>> 8).u8(value);
  }

  u32(value: number): this {
    return this.u16(value >>> 16).u16(value);
  }

  f64(value: number): this {
    double.setFloat64(0, value);
    return this.u32(double.getUint32(0)).u32(double.getUint32(4));
  }

  bytes(value: Uint8Array): this {
    const at = this.#advance(value.length);
    this.#bytes.set(value, at);
    return this;
  }

  /** The writer must not be used again. */
  finish(): Uint8Array {
    if (this.#bytes.length > SPARE_BYTES) return this.#bytes.subarray(0, this.#at);
    if (spareBuffers.length < MAX_SPARES) spareBuffers.push(this.#bytes);
    return this.#bytes.slice(0, this.#at);
  }

  #advance(length: number): number {
    const end = this.#at + length;
    if (end > this.#limitBytes) throw new RangeError(`Cannot encode a message of more than ${this.#limitBytes} bytes`);
    if (end > this.#bytes.length) {
      const larger = new Uint8Array(Math.max(end, this.#bytes.length * 2));
      larger.set(this.#bytes);
      this.#bytes = larger;
    }
    this.#at = end;
    return end - length;
  }
}
