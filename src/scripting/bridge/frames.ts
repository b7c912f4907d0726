import { decodeAmf3 } from "../../base/amf/amf3_decoder.ts";
import { encodeAmf3 } from "../../base/amf/amf3_encoder.ts";
import { ByteReader, concatBytes } from "../../base/bytes.ts";
import { ProtocolError } from "../../base/protocol_error.ts";

/**
 * A frame is two 32-bit lengths, a JSON head and an AMF3 array. JSON is the faster to read; AMF3 keeps the types of users'
 * values, and our own decoder bounds what a hostile sandbox can make the server build.
 */
export interface Frame {
  readonly head: unknown;
  readonly values: unknown[];
}

const LENGTHS_BYTES = 8;
const MAX_HEAD_BYTES = 2 * 1024 * 1024;
const MAX_VALUES_BYTES = 16 * 1024 * 1024;
const NO_VALUES = new Uint8Array(0);
const utf8 = new TextEncoder();

/** Gathers frames into one buffer, to be written together. */
export class FrameWriter {
  sizeBytes = 0;
  #buffer = new Uint8Array(4096);

  /** Throws, having added nothing, if the values cannot be encoded. */
  add(head: unknown, values: readonly unknown[]): void {
    const json = JSON.stringify(head);
    const body = values.length === 0 ? NO_VALUES : encodeAmf3(values);
    const mostBytes = this.sizeBytes + LENGTHS_BYTES + 3 * json.length + body.length;
    if (mostBytes > this.#buffer.length) {
      const larger = new Uint8Array(2 * mostBytes);
      larger.set(this.#buffer.subarray(0, this.sizeBytes));
      this.#buffer = larger;
    }
    const headAt = this.sizeBytes + LENGTHS_BYTES;
    const { written } = utf8.encodeInto(json, this.#buffer.subarray(headAt));
    if (written > MAX_HEAD_BYTES) {
      throw new RangeError(`Names and lists of ${written} bytes are over the limit of ${MAX_HEAD_BYTES}`);
    }
    const lengths = new DataView(this.#buffer.buffer, this.sizeBytes);
    lengths.setUint32(0, written);
    lengths.setUint32(4, body.length);
    this.#buffer.set(body, headAt + written);
    this.sizeBytes = headAt + written + body.length;
  }

  take(): Uint8Array {
    const bytes = this.#buffer.slice(0, this.sizeBytes);
    if (this.#buffer.length > MAX_HEAD_BYTES) this.#buffer = new Uint8Array(4096);
    this.sizeBytes = 0;
    return bytes;
  }
}

export class FrameReader {
  #parts: Uint8Array[] = [];
  #heldBytes = 0;
  #neededBytes = LENGTHS_BYTES;

  /** Takes ownership of `bytes`, so the caller must not reuse them. */
  push(bytes: Uint8Array): void {
    this.#parts.push(bytes);
    this.#heldBytes += bytes.length;
  }

  /** The next whole frame, if one has arrived. Throws if the bytes are not a valid frame. */
  next(): Frame | undefined {
    if (this.#heldBytes < this.#neededBytes) return undefined;
    const held = this.#parts.length === 1 ? this.#parts[0] : concatBytes(this.#parts);
    this.#parts = [held];
    const reader = new ByteReader(held, "A frame");
    const headBytes = reader.u32();
    const valuesBytes = reader.u32();
    if (headBytes > MAX_HEAD_BYTES || valuesBytes > MAX_VALUES_BYTES) {
      throw new ProtocolError("The bytes are not a frame of the bridge");
    }
    this.#neededBytes = LENGTHS_BYTES + headBytes + valuesBytes;
    if (held.length < this.#neededBytes) return undefined;
    this.#parts = held.length > this.#neededBytes ? [held.subarray(this.#neededBytes)] : [];
    this.#heldBytes -= this.#neededBytes;
    this.#neededBytes = LENGTHS_BYTES;
    const head: unknown = JSON.parse(reader.utf8(headBytes));
    const values = valuesBytes === 0 ? [] : decodeAmf3(reader.bytes(valuesBytes));
    if (!Array.isArray(values)) throw new ProtocolError("A frame's values are not a list");
    return { head, values };
  }
}
