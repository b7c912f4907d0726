import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { Amf3Encoder } from "../../base/amf/amf3_encoder.ts";
import { Budget, MAX_ENCODED_BYTES } from "../../base/amf/values.ts";
import { ByteWriter } from "../../base/bytes.ts";

/** These limits ensure that a whole object fits into the single message that a new subscriber gets. */
export const MAX_OBJECT_BYTES = 8 * 1024 * 1024;
export const MAX_SLOTS = 20_000;
const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_KEY_CHARS = 1024;
/** Roughly the memory of a decoded value, which may be one byte on the wire. It covers a slot's framing too. */
const VALUE_OVERHEAD_BYTES = 64;

export interface SlotValue {
  readonly value: unknown;
  /** The value in AMF3, as it is stored and as it crosses into the sandbox. */
  readonly bytes: Uint8Array;
  readonly sizeBytes: number;
}

/** Throws if the key or the value is too large, or the value cannot be encoded in both AMF0 and AMF3. */
export function slotValue(key: string, value: unknown): SlotValue {
  if (key.length > MAX_KEY_CHARS) {
    throw new RangeError(`A shared object's key may have at most ${MAX_KEY_CHARS} characters`);
  }
  const [writer, budget] = [new ByteWriter(MAX_ENCODED_BYTES), new Budget()];
  // Entered once, for the switch from AMF0 to AMF3, which costs a level of depth.
  budget.enter();
  new Amf3Encoder(writer, budget).write(value);
  const bytes = writer.finish().slice();
  const largestBytes = Math.max(encodeAmf0([value]).length, bytes.length);
  if (largestBytes > MAX_VALUE_BYTES) {
    throw new RangeError(`A shared object's value may have at most ${MAX_VALUE_BYTES} bytes`);
  }
  return { value, bytes, sizeBytes: largestBytes + 3 * key.length + budget.values * VALUE_OVERHEAD_BYTES };
}
