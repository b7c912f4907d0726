import { types } from "node:util";
import { type AmfObject, AmfXml, classOf, formOf, setMember, withClass, withForm } from "../../../base/amf/values.ts";
import { isFunction, isObject, type Realm, type ScriptFunction, type ScriptObject } from "./realm.ts";

/** How XML passes between AMF and the `XML` class. */
export interface XmlValues {
  parse(text: string): unknown;
  /** Returns `undefined` for a value that is not an XML node. */
  textOf(value: object): string | undefined;
}

/** Copies values between AMF's objects and a script's, which have the prototypes of its own realm. */
export class Values {
  xml: XmlValues | undefined;
  readonly #realm: Realm;
  readonly #classes = new Map<string, ScriptFunction>();
  readonly #classNames = new Map<unknown, string>();

  constructor(realm: Realm) {
    this.#realm = realm;
  }

  /** Passing anything but a function unregisters the name. */
  registerClass(name: string, constructor: unknown): void {
    this.#classNames.delete(this.#classes.get(name)?.prototype);
    this.#classes.delete(name);
    if (!isFunction(constructor)) return;
    this.#classes.set(name, constructor);
    this.#classNames.set(constructor.prototype, name);
  }

  /** It runs the constructors of registered classes, which may throw. */
  toScript(value: unknown, seen = new Map<object, unknown>()): unknown {
    if (typeof value !== "object" || value === null) return value;
    if (seen.has(value)) return seen.get(value);
    if (value instanceof Date) return new this.#realm.builtIns.Date(value.getTime());
    if (value instanceof AmfXml) return this.xml?.parse(value.text);
    if (isOpaque(value)) return value;
    const copy = this.#emptyLike(value);
    seen.set(value, copy);
    for (const [key, member] of Object.entries(value)) {
      if (key === "length" && Array.isArray(copy)) continue;
      if (key === "__proto__") setMember(copy, key, this.toScript(member, seen));
      else Reflect.set(copy, key, this.toScript(member, seen));
    }
    return copy;
  }

  listToScript(values: readonly unknown[]): unknown[] {
    const seen = new Map<object, unknown>();
    return values.map((value) => this.toScript(value, seen));
  }

  /** It runs getters, which may throw. */
  toAmf(value: unknown, seen = new Map<object, unknown>()): unknown {
    if (!isObject(value) || isFunction(value)) return isFunction(value) ? undefined : value;
    if (seen.has(value)) return seen.get(value);
    if (types.isDate(value)) return new Date(Date.prototype.getTime.call(value));
    if (types.isBoxedPrimitive(value)) return (value as object).valueOf();
    if (isOpaque(value)) return value;
    const xml = this.xml?.textOf(value);
    if (xml !== undefined) return new AmfXml(xml, true);
    const keys = Object.keys(value);
    const isList = Array.isArray(value) && keys.length === value.length && keys.every((key, at) => key === String(at));
    const className = this.#classNames.get(Object.getPrototypeOf(value)) ?? classOf(value);
    // An array with holes or named members is sent as an ECMA array, so its size depends on its content and not its
    // length.
    const form = Array.isArray(value) && !isList ? { associative: true } : formOf(value);
    const copy = withForm(withClass((isList ? [] : {}) as AmfObject, className), form);
    seen.set(value, copy);
    for (const key of keys) {
      const member = value[key];
      if (isList || !isFunction(member)) setMember(copy, key, this.toAmf(member, seen));
    }
    return copy;
  }

  listToAmf(values: readonly unknown[]): unknown[] {
    const seen = new Map<object, unknown>();
    return values.map((value) => this.toAmf(value, seen));
  }

  /** An unregistered class's name is kept, so that the value reaches other clients with the same type. */
  #emptyLike(value: object): ScriptObject {
    const constructor = this.#classes.get(classOf(value));
    if (constructor !== undefined) return Reflect.construct(constructor, []);
    const form = formOf(value);
    const empty: object = Array.isArray(value) || form.associative ? this.#realm.array() : this.#realm.object();
    return withForm(withClass(empty as ScriptObject, classOf(value)), form);
  }
}

/** AMF3's byte arrays, vectors and dictionaries, which FMS 3 had no class for. A script can store them and pass them on. */
function isOpaque(value: object): boolean {
  return ArrayBuffer.isView(value) || value instanceof Map;
}
