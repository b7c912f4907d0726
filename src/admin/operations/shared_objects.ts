import { AmfXml, classOf, membersOf } from "../../base/amf/values.ts";
import type { SharedObject } from "../../core/shared/shared_object.ts";
import { quote } from "../../log/log.ts";
import type * as Model from "../model.ts";
import { missing } from "../problem.ts";
import type { Place } from "./place.ts";
import { compareText } from "./text.ts";

/** Of one slot. A member counts for a few, besides its text. */
const MAX_SHOWN_CHARS = 8192;
const MEMBER_CHARS = 8;
const CUT = "…";

/** Those that a client or the script has open. */
export function objectsOf({ application, name }: Place): SharedObject[] {
  return application.objects.inUse(name).sort((a, b) => compareText(a.name, b.name));
}

export function findObject(place: Place, name: string, isPersistent: boolean): SharedObject {
  return objectsOf(place).find((object) => object.name === name && object.isPersistent === isPersistent) ??
    missing(`No ${isPersistent ? "persistent" : "temporary"} shared object ${quote(name)} is in use.`);
}

export function describeObject(object: SharedObject): Model.SharedObject {
  const { name, isPersistent, version, slots, sizeBytes, userCount } = object;
  return { name, isPersistent, version, slots: slots.size, sizeBytes, subscribers: userCount };
}

export function describeSlot(key: string, slot: { readonly value: unknown; readonly version: number }): Model.Slot {
  let [spareChars, isCut] = [MAX_SHOWN_CHARS, false];
  const path = new Set<object>();
  const text = (whole: string) => {
    const part = whole.slice(0, Math.max(0, spareChars));
    spareChars -= part.length;
    return part === whole ? part : (isCut = true, part + CUT);
  };
  const some = <Item, Shown>(
    items: Iterable<Item>,
    show: (item: Item) => Shown,
  ) => [
    ...Iterator.from(items).take(MAX_SHOWN_CHARS).flatMap((item) =>
      (spareChars -= MEMBER_CHARS) > 0 ? [show(item)] : (isCut = true, [])
    ),
  ];
  const toJson = (value: unknown): unknown => {
    if (typeof value === "string" || value instanceof AmfXml) return text(String(value));
    if (typeof value === "number" && !Number.isFinite(value)) return String(value);
    if (typeof value !== "object" || value === null) return value ?? null;
    if (value instanceof Date) return value.toJSON();
    if (value instanceof Uint8Array) return text(value.subarray(0, MAX_SHOWN_CHARS).toHex());
    if (path.has(value)) return (isCut = true, CUT);
    path.add(value);
    const shown = Symbol.iterator in value
      ? some(value as Iterable<unknown>, toJson)
      : Object.fromEntries(some(membersOf(value), ([name, member]) => [text(name), toJson(member)]));
    path.delete(value);
    return shown;
  };
  const value = toJson(slot.value);
  return { key, version: slot.version, type: typeOf(slot.value), value, isCut };
}

function typeOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== "object") return (typeof value).replace(/^./, (first) => first.toUpperCase());
  if (value instanceof AmfXml) return "XML";
  if (value instanceof Date) return "Date";
  if (value instanceof Map) return "Dictionary";
  if (value instanceof Uint8Array) return "ByteArray";
  if (ArrayBuffer.isView(value)) return "Vector";
  return classOf(value) || (Array.isArray(value) ? "Array" : "Object");
}
