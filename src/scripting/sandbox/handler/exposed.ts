import type { Methods } from "../../../protocols/rtmp/client/connection.ts";
import { findMethod } from "../../../protocols/rtmp/client/methods.ts";
import { report } from "../reporting.ts";

/** The functions that a handler lets a peer call. */
export class Exposed {
  readonly #methods = new Map<string, (args: readonly unknown[]) => unknown>();
  readonly #unfinished = new Set<(error: Error) => void>();

  /** Fails the unfinished calls once the peer has gone. Otherwise a long poll would occupy the bridge for ever. */
  abandon(): void {
    for (const reject of this.#unfinished) reject(new Error("The caller has gone"));
  }

  add(methods: Methods): void {
    for (const name of Object.keys(methods)) {
      const method = findMethod(methods, name);
      if (method === undefined) throw new TypeError(`Cannot expose ${name}: it is not a function`);
      this.#methods.set(name, method);
    }
  }

  /**
   * Returns the result in a list, or `undefined` if there is no such method. An error is logged, and hidden from the
   * caller.
   */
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
      return isThenable ? this.#follow(Promise.resolve(result).then((value): [unknown] => [value], fail)) : [result];
    } catch (error) {
      return fail(error);
    }
  }

  #follow<T>(result: Promise<T>): Promise<T> {
    const { promise, resolve, reject } = Promise.withResolvers<T>();
    this.#unfinished.add(reject);
    result.then(resolve, reject);
    return promise.finally(() => this.#unfinished.delete(reject));
  }
}
