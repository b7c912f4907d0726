import type { Methods } from "../../client/connection.ts";
import { findMethod } from "../../client/methods.ts";
import { report } from "./reporting.ts";

/** The functions that a handler lets a peer call. */
export class Exposed {
  readonly #methods = new Map<string, (args: readonly unknown[]) => unknown>();

  add(methods: Methods): void {
    for (const name of Object.keys(methods)) {
      const method = findMethod(methods, name);
      if (method === undefined) throw new TypeError(`Cannot expose ${name}: it is not a function`);
      this.#methods.set(name, method);
    }
  }

  /** Gives the result in a list, or nothing if there is no such method. A failure is logged here, and its cause kept back. */
  call(name: string, args: readonly unknown[]): undefined | [unknown] | Promise<[unknown]> {
    const method = this.#methods.get(name);
    if (method === undefined) return undefined;
    const fail = (error: unknown): never => {
      report(`The method ${name} failed`, error);
      throw new Error("The method failed");
    };
    try {
      const result = method(args);
      const isThenable = typeof (result as PromiseLike<unknown> | null)?.then === "function";
      return isThenable ? Promise.resolve(result).then((value): [unknown] => [value], fail) : [result];
    } catch (error) {
      return fail(error);
    }
  }
}
