import { types } from "node:util";
import vm from "node:vm";
import { HELPERS, translate } from "../dialect/translate.ts";
import { LANGUAGE_GLOBALS } from "../global_names.ts";

export type ScriptObject = Record<string, unknown>;
export type ScriptFunction = (this: unknown, ...args: unknown[]) => unknown;

/**
 * These are removed, because scripts use arrays as lookup tables, in which `users["keys"]` must not find a function.
 */
const LATER_ARRAY_METHODS =
  "at copyWithin entries fill find findIndex findLast findLastIndex flat flatMap includes keys toReversed toSorted toSpliced values with"
    .split(" ");

const WORK = new vm.Script(`${HELPERS}.work()`);

type BuiltIns = Pick<
  typeof globalThis,
  "Object" | "Function" | "Array" | "Date" | "Error" | "TypeError" | "SyntaxError"
>;

export function isObject(value: unknown): value is ScriptObject {
  return (typeof value === "object" && value !== null) || typeof value === "function";
}

export function isFunction(value: unknown): value is ScriptFunction {
  return typeof value === "function";
}

/** Defines a member that `for in` skips, as it skips built-in ones. */
export function defineHidden(owner: object, name: string, value: unknown): void {
  Object.defineProperty(owner, name, { value, writable: true, configurable: true, enumerable: false });
}

/**
 * One instance's own set of JavaScript built-ins, so that changing a prototype affects only that instance. A realm is
 * not a security boundary; the worker and the process are.
 */
export class Realm {
  readonly global: ScriptObject = vm.createContext(vm.constants.DONT_CONTEXTIFY);
  /** The original built-ins, kept because a script may replace the globals. */
  readonly builtIns: BuiltIns;
  /** The functions and the instances of the server's own classes. */
  readonly #natives = new WeakSet<object>();
  readonly #prototypes = new Set<unknown>();
  readonly #resolving: [owner: object, name: string][] = [];

  #work = (): unknown => undefined;

  constructor() {
    const { global } = this;
    for (const name of Object.getOwnPropertyNames(global)) {
      // Newer globals such as `Map` are removed, because scripts test for those names and define their own.
      if (!LANGUAGE_GLOBALS.includes(name)) delete global[name];
      else if (isFunction(global[name])) this.#prototypes.add(global[name].prototype);
    }
    const { Object: object, Function, Array, Date, Error, TypeError, SyntaxError } = global as unknown as BuiltIns;
    this.builtIns = { Object: object, Function, Array, Date, Error, TypeError, SyntaxError };
    for (const name of LATER_ARRAY_METHODS) Reflect.deleteProperty(Array.prototype, name);
    const helpers = this.#helpers();
    Object.defineProperty(global, HELPERS, { value: helpers });
    const evaluate = global.eval as (code: unknown) => unknown;
    const dialectFunction = this.native("Function", (_, parts) => {
      const body = String(parts.pop() ?? "");
      return evaluate(helpers.source(`(function anonymous(${parts.join()}) {${body}\n})`));
    });
    dialectFunction.prototype = Function.prototype;
    defineHidden(Function.prototype, "constructor", dialectFunction);
    defineHidden(global, "Function", dialectFunction);
  }

  run(script: vm.Script): unknown {
    return script.runInContext(this.global, { displayErrors: false });
  }

  /**
   * Runs `work`, and throws if it exceeds `limitMs`. Only a `vm.Script` can time out, so one is used to call `work`.
   */
  within<T>(limitMs: number, work: () => T): T {
    this.#work = work;
    try {
      return WORK.runInContext(this.global, { displayErrors: false, timeout: Math.ceil(limitMs) });
    } catch (error) {
      if (!(types.isNativeError(error) && "code" in error && error.code === "ERR_SCRIPT_EXECUTION_TIMEOUT")) {
        throw error;
      }
      this.#resolving.length = 0;
      throw new Error(`It ran for more than ${limitMs / 1000} s (MaxTimeOut)`);
    }
  }

  array(items: Iterable<unknown> = []): unknown[] {
    return Object.setPrototypeOf([...items], this.builtIns.Array.prototype);
  }

  object(members: object = {}): ScriptObject {
    return Object.setPrototypeOf({ ...members }, this.builtIns.Object.prototype);
  }

  /** Wraps one of our functions for scripts. Its errors reach them as errors of their own realm. */
  native(name: string, work: (self: unknown, args: unknown[]) => unknown): ScriptFunction {
    const adopt = (error: unknown) => this.#adopt(error);
    const native = function (this: unknown, ...args: unknown[]) {
      try {
        return work(this, args);
      } catch (error) {
        throw adopt(error);
      }
    };
    Object.defineProperty(native, "name", { value: name });
    Object.setPrototypeOf(native.prototype, this.builtIns.Object.prototype);
    this.#natives.add(native);
    return Object.setPrototypeOf(native, this.builtIns.Function.prototype);
  }

  defineFunctions(owner: object, functions: Readonly<Record<string, (...args: unknown[]) => unknown>>): void {
    for (const [name, work] of Object.entries(functions)) {
      defineHidden(owner, name, this.native(name, (_, args) => work(...args)));
    }
  }

  markNative(value: object): void {
    this.#natives.add(value);
  }

  isNative(value: unknown): boolean {
    return isObject(value) && this.#natives.has(value);
  }

  /** Whether it is `Object.prototype`, `Array.prototype` or the like. */
  isBuiltInPrototype(value: unknown): boolean {
    return this.#prototypes.has(value);
  }

  /** Reads a member as a script would, with `__resolve`. */
  member(owner: ScriptObject, name: string): unknown {
    return name in owner ? owner[name] : this.resolve(owner, name);
  }

  /** The result of the object's `__resolve` for a member that the object lacks. */
  resolve(owner: ScriptObject, name: string): unknown {
    const resolve = owner.__resolve;
    // Avoid endless recursion: a resolver usually starts by reading the very member that it was asked for.
    if (!isFunction(resolve) || this.#resolving.some((open) => open[0] === owner && open[1] === name)) return undefined;
    this.#resolving.push([owner, name]);
    try {
      return Reflect.apply(resolve, owner, [name]);
    } finally {
      this.#resolving.pop();
    }
  }

  #adopt(error: unknown): unknown {
    if (!(error instanceof Error)) return error;
    const { builtIns } = this;
    const adopted = new (error instanceof TypeError ? builtIns.TypeError : builtIns.Error)(error.message);
    if (error.name !== "RequestError") defineHidden(adopted, "name", error.name);
    return adopted;
  }

  /**
   * The helpers that translated code calls. `get` and `method` return an object from which the code then reads the
   * member.
   */
  #helpers() {
    const { global, builtIns } = this;
    const toKey = (key: unknown) => typeof key === "number" ? key : String(key);
    const helpers = {
      key: "" as string | number,
      get: (owner: unknown, wanted: unknown): unknown => {
        const key = toKey(wanted);
        const holder = !isObject(owner) || key in owner || owner.__resolve === undefined
          ? owner
          : { [key]: this.resolve(owner, String(key)) };
        helpers.key = key;
        return holder;
      },
      method: (owner: unknown, wanted: unknown): unknown => {
        const key = toKey(wanted);
        const isAtHand = owner === null || owner === undefined || key in builtIns.Object(owner);
        const holder = isAtHand ? owner : { [key]: standIn(builtIns.Object(owner), String(key)) };
        helpers.key = key;
        return holder;
      },
      *values(owner: unknown): Generator<unknown> {
        for (const key in owner as ScriptObject) yield (owner as ScriptObject)[key];
      },
      constant(name: string, value: unknown): unknown {
        // It is read-only already if its file is being loaded a second time.
        Reflect.defineProperty(global, name, { value, writable: false });
        return value;
      },
      work: () => this.#work(),
      ignored: (value: unknown) => ({ value }),
      source(code: unknown): unknown {
        try {
          return typeof code === "string" ? translate(code, "eval", true) : code;
        } catch (error) {
          throw new builtIns.SyntaxError((error as Error).message);
        }
      },
    };
    const standIn = (owner: ScriptObject, name: string) => {
      const method = this.resolve(owner, name);
      if (isFunction(method)) return (...args: unknown[]) => Reflect.apply(method, owner, args);
      const fallback = owner.__noSuchMethod__;
      if (!isFunction(fallback)) throw new builtIns.TypeError(`${name} is not a function`);
      return (...args: unknown[]) => Reflect.apply(fallback, owner, [name, this.array(args)]);
    };
    return helpers;
  }
}
