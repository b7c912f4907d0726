import { registerHooks } from "node:module";
import { fileURLToPath } from "node:url";
import { isWithin } from "../../config/grants.ts";

/** Each of these is pure, or is checked against the worker's permissions. None can load code. */
const NODE_MODULES = new Set([
  "assert",
  "assert/strict",
  "async_hooks",
  "buffer",
  "crypto",
  "dns",
  "dns/promises",
  "events",
  "fs",
  "fs/promises",
  "http",
  "https",
  "net",
  "os",
  "path",
  "path/posix",
  "querystring",
  "sqlite",
  "stream",
  "stream/promises",
  "stream/web",
  "string_decoder",
  "timers",
  "timers/promises",
  "tls",
  "url",
  "util",
  "zlib",
]);

/** Closes what the worker's permissions leave open. `readable` are the folders that modules may come from. */
export function lockDown(readable: readonly string[]): void {
  // A compiled executable does not check read permission on imports. This does, with built-ins taken before a handler can replace them.
  const { realPathSync } = Deno;
  const mayImport = (url: string): boolean => {
    if (url.startsWith("node:")) return NODE_MODULES.has(url.slice("node:".length));
    return url.startsWith("file:") && isWithin(fileURLToPath(url), ...readable);
  };
  registerHooks({
    resolve(specifier, context, nextResolve) {
      const isPath = /^\.{0,2}\//.test(specifier);
      const url = isPath
        ? new URL(specifier, context.parentURL).href
        : specifier.includes(":")
        ? specifier
        : `node:${specifier}`;
      if (!mayImport(url)) throw new Error(importDenial(specifier, url));
      // The permission check is the runtime's own, which no change to a prototype can talk round.
      if (url.startsWith("file:")) realPathSync(new URL(url));
      return nextResolve(url, context);
    },
  });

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

function forbid(owner: object, names: readonly string[], message: string): void {
  for (const name of names) {
    const value = function () {
      throw new Error(message);
    };
    Object.defineProperty(owner, name, { value, configurable: false, writable: false });
  }
}

function importDenial(specifier: string, url: string): string {
  if (specifier === "afterglow") return 'Only types can be imported from "afterglow": write import type';
  if (url.startsWith("file:")) {
    return `Cannot import ${specifier}: it is outside the application's folder; --allow-read would grant it`;
  }
  if (specifier.startsWith("node:")) {
    return `Cannot import ${specifier}: it is not among the modules that a handler may use`;
  }
  return `Cannot import ${specifier}: bundle packages into the application's folder, with deno bundle`;
}
