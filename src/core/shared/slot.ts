import { encodeAmf0 } from "../../wire/amf/amf0_encoder.ts";
import { encodeAmf3 } from "../../wire/amf/amf3_encoder.ts";

/** With these, a whole object always fits into the one message that a new subscriber gets. */
export const MAX_OBJECT_BYTES = 8 * 1024 * 1024;
export const MAX_SLOTS = 20_000;
export const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_KEY_CHARS = 1024;
/** The framing of a slot on the wire, and roughly its bookkeeping. */
const SLOT_OVERHEAD_BYTES = 64;

export interface SlotValue {
  readonly value: unknown;
  /** The value in AMF3, as it is stored and as it crosses into the sandbox. */
  readonly bytes: Uint8Array;
  readonly sizeBytes: number;
}

/** Throws unless every kind of subscriber can be sent the value. */
export function slotValue(key: string, value: unknown): SlotValue {
  if (key.length > MAX_KEY_CHARS) {
    throw new RangeError(`A shared object's key may have at most ${MAX_KEY_CHARS} characters`);
  }
  // An array's wrapping stands for the switch from AMF0 to AMF3, which costs a level of depth.
  const largestBytes = Math.max(encodeAmf0([value]).length, encodeAmf3([value]).length);
  if (largestBytes > MAX_VALUE_BYTES) {
    throw new RangeError(`A shared object's value may have at most ${MAX_VALUE_BYTES} bytes`);
  }
  return { value, bytes: encodeAmf3(value).slice(), sizeBytes: largestBytes + 3 * key.length + SLOT_OVERHEAD_BYTES };
}
