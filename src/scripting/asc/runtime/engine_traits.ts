import { types } from "node:util";
import { SCRIPT_SCHEME } from "../files/script_text.ts";
import { defineHidden, isFunction, isObject, type Realm, type ScriptObject } from "./realm.ts";

/** The file and line where a script's error was created. */
export interface SourcePosition {
  readonly file: string;
  readonly line: number;
}

/** Skips `eval` frames. They name their caller's position, which the next frame has anyway. */
const SCRIPT_FRAME = new RegExp(String.raw`^\s+at (?!.*\(eval at )(?:.*? \()?${SCRIPT_SCHEME}(.*):(\d+):\d+\)?$`, "gm");

/** The scripts' frames of an error's stack, innermost first. */
export function positionsOf(error: unknown): SourcePosition[] {
  const stack = types.isNativeError(error) ? String(error.stack) : "";
  return [...stack.matchAll(SCRIPT_FRAME)].map(([, file, line]) => ({
    file,
    line: Number(line),
  }));
}

/** Adds the features of SpiderMonkey, FMS's engine, that V8 lacks. */
export function installEngineTraits(realm: Realm): void {
  const { global, builtIns } = realm;
  const method = (name: string, work: (self: ScriptObject, args: unknown[]) => unknown) =>
    defineHidden(builtIns.Object.prototype, name, realm.native(name, (self, args) => work(self as ScriptObject, args)));
  method("toSource", (self) => uneval(self));
  method("watch", (self, [name, watcher]) => {
    if (!isFunction(watcher)) throw new TypeError("watch needs a function");
    let value = self[String(name)];
    Object.defineProperty(self, String(name), {
      get: () => value,
      set: (next) => void (value = Reflect.apply(watcher, self, [name, value, next])),
      enumerable: true,
      configurable: true,
    });
  });
  method("unwatch", (self, [name]) => {
    const key = String(name);
    if (Object.hasOwn(self, key)) Reflect.defineProperty(self, key, { value: self[key], writable: true });
  });
  for (const [name, part] of [["fileName", "file"], ["lineNumber", "line"]] as const) {
    Object.defineProperty(builtIns.Error.prototype, name, {
      get(this: unknown) {
        return positionsOf(this)[0]?.[part];
      },
      set(this: object, value: unknown) {
        defineHidden(this, name, value);
      },
      configurable: true,
    });
  }
  realm.defineFunctions(global, {
    uneval: (value) => uneval(value),
    parseInt: (text, radix) => parseInt(String(text), Number(radix) || (/^\s*[+-]?0\d/.test(String(text)) ? 8 : 0)),
  });
}

/** `open` holds the objects that are being written, so that a cycle does not recurse for ever. */
function uneval(value: unknown, open: readonly unknown[] = []): string {
  if (types.isBoxedPrimitive(value)) value = (value as object).valueOf();
  if (typeof value === "string") return JSON.stringify(value);
  if (!isObject(value)) return value === undefined ? "(void 0)" : String(value);
  if (isFunction(value)) return `(${Function.prototype.toString.call(value)})`;
  if (types.isDate(value)) return `(new Date(${Date.prototype.getTime.call(value)}))`;
  if (types.isRegExp(value)) return String(value);
  if (open.includes(value)) return "{}";
  const inner = (item: unknown) => uneval(item, [...open, value]);
  if (Array.isArray(value)) return `[${Array.from(value, inner).join(", ")}]`;
  const members = Object.entries(value).map(([key, item]) =>
    `${/^[a-z_$][\w$]*$/i.test(key) ? key : JSON.stringify(key)}:${inner(item)}`
  );
  return open.length === 0 ? `({${members.join(", ")}})` : `{${members.join(", ")}}`;
}
