/** Removes the dangerous functions that the worker's permissions do not cover. */
export function lockDown(): void {
  const ending = "A handler cannot end its process: call app.shutdown() to stop the instance";
  forbid(globalThis, ["close"], ending);
  forbid(Deno, ["exit"], ending);
  forbid(process, ["exit", "reallyExit", "abort"], ending);
  forbid(Deno, ["kill"], "A handler cannot send signals");
  forbid(process, ["kill", "_kill"], "A handler cannot send signals");
  forbid(process, ["getBuiltinModule", "binding", "dlopen"], "A handler can load modules only with import");
  forbid(globalThis, ["Worker", "postMessage"], "A handler cannot use workers");
  // Caches are kept on disk, outside the application's folder.
  for (const name of ["caches", "nodeBootstrap"]) Reflect.deleteProperty(globalThis, name);
  for (const key of ["stdin", "stdout", "stderr", "internal", ...Object.getOwnPropertySymbols(Deno)]) {
    Reflect.deleteProperty(Deno, key);
  }
}

/** Permanently replaces functions with one that throws. */
export function forbid(owner: object, names: readonly string[], message: string): void {
  for (const name of names) {
    const value = function () {
      throw new Error(message);
    };
    Object.defineProperty(owner, name, { value, configurable: false, writable: false });
  }
}
