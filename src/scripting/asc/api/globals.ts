import type { Environment } from "../runtime/environment.ts";
import { isFunction, isObject } from "../runtime/realm.ts";

const MAX_TIMERS = 10_000;
const MAX_DELAY_MS = 2 ** 31 - 1;

/** Defines `trace`, the timers and `setAttributes`. */
export function installGlobals(environment: Environment): void {
  const { realm } = environment;
  const timers = new Map<number, ReturnType<typeof setTimeout>>();
  let lastId = 0;
  const clear = (id: unknown) => {
    clearTimeout(timers.get(Number(id)));
    timers.delete(Number(id));
  };
  const starter = (name: "setInterval" | "setTimeout") => (target: unknown, ...rest: unknown[]) => {
    const method = isFunction(target) ? undefined : String(rest.shift());
    const [delayMs, ...args] = rest;
    if (!isObject(target)) return environment.warn(`${name} needs a function, or an object and a method's name`);
    if (timers.size >= MAX_TIMERS) throw new RangeError(`An instance may have at most ${MAX_TIMERS} timers`);
    const id = ++lastId;
    const fire = () => {
      if (name === "setTimeout") timers.delete(id);
      environment.attempt("A timer", () => {
        const work = method === undefined ? target : realm.member(target, method);
        if (!isFunction(work)) throw new TypeError(`${method} is not a function`);
        Reflect.apply(work, method === undefined ? undefined : target, args);
      });
    };
    timers.set(id, globalThis[name](fire, Math.min(Math.max(Number(delayMs) || 0, 1), MAX_DELAY_MS)));
    return id;
  };
  realm.defineFunctions(realm.global, {
    trace: (...parts) => environment.log("info", parts.map(String).join("")),
    setInterval: starter("setInterval"),
    setTimeout: starter("setTimeout"),
    clearInterval: clear,
    clearTimeout: clear,
    setAttributes(owner, name, enumerable, isReadOnly, isPermanent) {
      const old = isObject(owner) ? Object.getOwnPropertyDescriptor(owner, String(name)) : undefined;
      if (old === undefined) return;
      const chosen = (flag: unknown, present: boolean) => flag === null || flag === undefined ? present : Boolean(flag);
      const isChanged = Reflect.defineProperty(owner as object, String(name), {
        enumerable: chosen(enumerable, old.enumerable!),
        configurable: !chosen(isPermanent, !old.configurable),
        ..."value" in old ? { writable: !chosen(isReadOnly, !old.writable) } : isReadOnly ? { set: undefined } : {},
      });
      if (!isChanged) environment.warn(`setAttributes cannot change ${name}, which has been made permanent`);
    },
  });
}

/** Runs `secure.asc`, with the two functions that exist only while it runs. */
export function whileSecure({ realm }: Environment, run: () => void): void {
  realm.defineFunctions(realm.global, {
    getGlobal: () => realm.global,
    protectObject(target) {
      if (!isObject(target)) throw new TypeError("protectObject needs an object");
      const wrapper = realm.object();
      realm.defineFunctions(wrapper, {
        __resolve(name) {
          const method = realm.member(target, String(name));
          return isFunction(method)
            ? realm.native(String(name), (_, args) => Reflect.apply(method, target, args))
            : undefined;
        },
      });
      return Object.freeze(wrapper);
    },
  });
  run();
  delete realm.global.getGlobal;
  delete realm.global.protectObject;
}
