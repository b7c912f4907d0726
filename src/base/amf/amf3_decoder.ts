import { ByteReader } from "../bytes.ts";
import { ProtocolError } from "../protocol_error.ts";
import { AMF3, WRAPPER_CLASSES } from "./markers.ts";
import {
  type AmfObject,
  AmfXml,
  Budget,
  ecmaArray,
  isAmfObject,
  referenced,
  setMember,
  withClass,
  withForm,
} from "./values.ts";

interface Traits {
  readonly className: string;
  readonly isExternal: boolean;
  readonly isDynamic: boolean;
  readonly sealedKeys: readonly string[];
}

/** Decodes one value. */
export function decodeAmf3(bytes: Uint8Array): unknown {
  return new Amf3Decoder(new ByteReader(bytes, "An AMF value"), new Budget()).read();
}

export class Amf3Decoder {
  readonly #reader: ByteReader;
  readonly #budget: Budget;
  readonly #strings: string[] = [];
  readonly #objects: unknown[] = [];
  readonly #traits: Traits[] = [];

  constructor(reader: ByteReader, budget: Budget) {
    this.#reader = reader;
    this.#budget = budget;
  }

  read(): unknown {
    this.#budget.enter();
    const value = this.#value(this.#reader.u8());
    this.#budget.leave();
    return value;
  }

  #value(marker: number): unknown {
    switch (marker) {
      case AMF3.undefined:
        return undefined;
      case AMF3.null:
        return null;
      case AMF3.false:
        return false;
      case AMF3.true:
        return true;
      case AMF3.integer:
        return this.#u29() << 3 >> 3; // Extends the sign from bit 28.
      case AMF3.double:
        return this.#reader.f64();
      case AMF3.string:
        return this.#string();
    }
    if (marker > AMF3.dictionary) throw new ProtocolError(`0x${marker.toString(16)} is not an AMF3 type`);
    const header = this.#u29();
    return header & 1 ? this.#inline(marker, header >>> 1) : referenced(this.#objects, header >>> 1, "object");
  }

  #inline(marker: number, size: number): unknown {
    const reader = this.#reader;
    switch (marker) {
      case AMF3.xmlDocument:
      case AMF3.xml:
        return this.#remember(new AmfXml(reader.utf8(size), marker === AMF3.xmlDocument));
      case AMF3.date:
        return this.#remember(new Date(reader.f64()));
      case AMF3.byteArray:
        return this.#remember(reader.bytes(size).slice());
      case AMF3.array:
        return this.#array(size);
      case AMF3.object:
        return this.#object(size);
      case AMF3.objectVector: {
        const form = { fixedLength: reader.u8() !== 0, vectorOf: this.#string() };
        return this.#elements(withForm([], form), size);
      }
      case AMF3.dictionary: {
        const map = this.#remember(withForm(new Map<unknown, unknown>(), { weakKeys: reader.u8() !== 0 }));
        for (let left = size; left > 0; left--) map.set(this.read(), this.read());
        return map;
      }
      default:
        return this.#numericVector(marker, size);
    }
  }

  #numericVector(marker: number, length: number): unknown {
    const fixedLength = this.#reader.u8() !== 0;
    const Vector = marker === AMF3.intVector ? Int32Array : marker === AMF3.uintVector ? Uint32Array : Float64Array;
    // Taking the bytes first refuses a false length before anything is allocated for it.
    const items = new ByteReader(this.#reader.bytes(length * Vector.BYTES_PER_ELEMENT), "A vector");
    const vector = new Vector(length);
    for (let index = 0; index < length; index++) {
      vector[index] = marker === AMF3.doubleVector ? items.f64() : items.u32();
    }
    return this.#remember(withForm(vector, { fixedLength }));
  }

  #array(denseLength: number): unknown {
    const firstKey = this.#string();
    if (firstKey === "") return this.#elements([], denseLength);
    // Not a JavaScript array: there a key such as "length" or "4000000000" would change its size.
    const members = this.#remember(ecmaArray({}));
    this.#namedMembers(members, firstKey);
    for (let index = 0; index < denseLength; index++) members[index] = this.read();
    return members;
  }

  #elements(array: unknown[], length: number): unknown[] {
    this.#remember(array);
    for (let left = length; left > 0; left--) array.push(this.read());
    return array;
  }

  #object(header: number): unknown {
    const traits = header & 1 ? this.#inlineTraits(header >>> 1) : referenced(this.#traits, header >>> 1, "class");
    if (traits.isExternal) return this.#wrapper(traits.className);
    const object = this.#remember(withClass<AmfObject>({}, traits.className));
    for (const key of traits.sealedKeys) setMember(object, key, this.read());
    if (traits.isDynamic) {
      if (traits.className !== "") withForm(object, { sealedCount: traits.sealedKeys.length });
      this.#namedMembers(object, this.#string());
    }
    return object;
  }

  #inlineTraits(header: number): Traits {
    const isExternal = (header & 1) !== 0;
    const className = this.#string();
    const sealedKeys: string[] = [];
    for (let left = isExternal ? 0 : header >>> 2; left > 0; left--) {
      this.#budget.enter();
      sealedKeys.push(this.#string());
      this.#budget.leave();
    }
    const traits = { className, isExternal, isDynamic: (header & 2) !== 0, sealedKeys };
    this.#traits.push(traits);
    return traits;
  }

  #wrapper(className: string): unknown {
    const shape = WRAPPER_CLASSES.get(className);
    if (shape === undefined) {
      throw new ProtocolError(
        `Cannot decode the externalizable class ${className.slice(0, 100)}: only it knows its layout`,
      );
    }
    if (shape === "array") {
      const array = this.#remember(withClass<unknown[]>([], className));
      const inner = this.read();
      // Copied first, because a collection can name itself as its own content.
      for (const item of Array.isArray(inner) ? [...inner] : []) array.push(this.#charged(item));
      return array;
    }
    const object = this.#remember(withClass<AmfObject>({}, className));
    const inner = this.read();
    for (const [key, item] of isAmfObject(inner) ? Object.entries(inner) : []) {
      setMember(object, key, this.#charged(item));
    }
    return object;
  }

  /** A wrapper's content may be a two-byte reference, so each copied item counts as a value. */
  #charged(item: unknown): unknown {
    this.#budget.enter();
    this.#budget.leave();
    return item;
  }

  #namedMembers(object: AmfObject, firstKey: string): void {
    for (let key = firstKey; key !== ""; key = this.#string()) setMember(object, key, this.read());
  }

  #remember<T>(value: T): T {
    this.#objects.push(value);
    return value;
  }

  #string(): string {
    const header = this.#u29();
    if (!(header & 1)) return referenced(this.#strings, header >>> 1, "string");
    if (header === 1) return "";
    const text = this.#reader.utf8(header >>> 1);
    this.#strings.push(text);
    return text;
  }

  #u29(): number {
    let value = 0;
    for (let count = 0; count < 3; count++) {
      const byte = this.#reader.u8();
      value = value << 7 | byte & 0x7f;
      if (byte < 0x80) return value;
    }
    return value << 8 | this.#reader.u8();
  }
}
