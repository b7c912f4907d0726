import { ByteReader } from "../bytes.ts";
import { ProtocolError } from "../protocol_error.ts";
import { Amf3Decoder } from "./amf3_decoder.ts";
import { AMF0 } from "./markers.ts";
import { type AmfObject, AmfXml, Budget, ecmaArray, referenced, setMember, withClass, withForm } from "./values.ts";

/** Decodes all the values of one message. */
export function decodeAmf0(bytes: Uint8Array): unknown[] {
  const reader = new ByteReader(bytes, "An AMF value");
  const decoder = new Amf0Decoder(reader, new Budget());
  const values: unknown[] = [];
  while (reader.remaining > 0) {
    // Some encoders close an object twice, or close a strict array as if it were one.
    if (reader.remaining === 3 && bytes.at(-1) === AMF0.objectEnd && bytes.at(-2) === 0 && bytes.at(-3) === 0) break;
    values.push(decoder.read());
  }
  return values;
}

/** Reads values that share one reference table. */
export class Amf0Decoder {
  readonly #reader: ByteReader;
  readonly #objects: unknown[] = [];
  /** The indexes in `#objects` that a reference has pointed to. */
  readonly #named = new Set<number>();
  readonly #budget: Budget;

  constructor(reader: ByteReader, budget: Budget) {
    this.#budget = budget;
    this.#reader = reader;
  }

  read(): unknown {
    this.#budget.enter();
    const value = this.#value(this.#reader.u8());
    this.#budget.leave();
    return value;
  }

  #value(marker: number): unknown {
    const reader = this.#reader;
    switch (marker) {
      case AMF0.number:
        return reader.f64();
      case AMF0.boolean:
        return reader.u8() !== 0;
      case AMF0.string:
        return reader.utf8(reader.u16());
      case AMF0.longString:
        return reader.utf8(reader.u32());
      case AMF0.null:
        return null;
      case AMF0.undefined:
      case AMF0.unsupported:
        return undefined;
      case AMF0.object:
        return this.#members({});
      case AMF0.typedObject:
        return this.#members(withClass({}, reader.utf8(reader.u16())));
      case AMF0.ecmaArray:
        return this.#ecmaArray();
      case AMF0.strictArray:
        return this.#strictArray();
      case AMF0.reference: {
        const slot = reader.u16();
        this.#named.add(slot);
        return referenced(this.#objects, slot, "object");
      }
      case AMF0.date: {
        const date = new Date(reader.f64());
        reader.u16(); // The time zone is reserved: the time is UTC whatever it says.
        return date;
      }
      case AMF0.xmlDocument:
        return new AmfXml(reader.utf8(reader.u32()), true);
      case AMF0.amf3:
        // Flash Player starts fresh AMF3 tables at each switch.
        return new Amf3Decoder(reader, this.#budget).read();
      default:
        throw new ProtocolError(`0x${marker.toString(16)} is not an AMF0 type`);
    }
  }

  #members(object: AmfObject): AmfObject {
    const reader = this.#reader;
    this.#objects.push(object);
    // Some encoders leave out the end marker, or its last byte, where the message ends anyway.
    while (reader.remaining > 0) {
      const key = reader.utf8(reader.u16());
      if (key === "" && (reader.peek() ?? AMF0.objectEnd) === AMF0.objectEnd) {
        if (reader.remaining > 0) reader.u8();
        break;
      }
      setMember(object, key, this.read());
    }
    return object;
  }

  #ecmaArray(): unknown {
    this.#reader.u32(); // The count is a hint: many encoders write 0.
    const slot = this.#objects.length;
    const members = this.#members(ecmaArray({}));
    // An array that contains itself cannot be replaced by a list: the inner reference would still point to the object.
    if (this.#named.has(slot)) return members;
    const keys = Object.keys(members);
    if (keys.length === 0 || keys.some((key, index) => key !== String(index))) return members;
    // Flash Player sends every plain Array this way: as an ECMA array with the keys 0, 1, 2 and so on.
    return this.#objects[slot] = withForm(Object.values(members), { associative: true });
  }

  #strictArray(): unknown[] {
    const array: unknown[] = [];
    this.#objects.push(array);
    for (let left = this.#reader.u32(); left > 0; left--) array.push(this.read());
    return array;
  }
}
