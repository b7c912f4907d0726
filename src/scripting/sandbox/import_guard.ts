import { registerHooks } from "node:module";
import { fileURLToPath } from "node:url";
import { isWithin } from "../../config/grants.ts";
import { GUARDED_FS_URL } from "./file_guard.ts";
import { denialOfName, report } from "./reporting.ts";

/** Each of these is pure, or is checked against the worker's permissions. None can load code. */
const NODE_MODULES = [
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
];

/** CommonJS is left out, because its `module` object leads to the loader itself. */
const MODULE_FILE = /\.(m?[jt]s|[jt]sx|json|wasm)$/i;

/**
 * Admits only the application's own modules and a list of built-ins. A compiled executable needs this for files too,
 * since it does not check read permission on imports.
 */
export function guardImports(readable: readonly string[], dataFolder: string): void {
  // The check uses only what is captured or frozen here, so that a handler cannot defeat it by changing a prototype.
  const { URL, Deno: { realPathSync } } = globalThis;
  const builtIns: Record<string, string> = Object.create(null);
  for (const name of NODE_MODULES) builtIns[name] = builtIns[`node:${name}`] = `node:${name}`;
  builtIns.fs = builtIns["node:fs"] = GUARDED_FS_URL;
  Object.seal(Object.prototype);
  Object.freeze(URL.prototype);

  const resolveFile = (specifier: string, parentUrl: string | undefined): string => {
    const isFile = /^(\.{0,2}\/|file:)/.test(specifier);
    if (!isFile) throw new Error(denialOfName(specifier));
    const url = new URL(specifier, parentUrl);
    const path = fileURLToPath(url);
    if (!isWithin(path, ...readable)) {
      throw new Error("it is outside the application's folder; --allow-read would grant it");
    }
    if (isWithin(path, dataFolder)) throw new Error("code may not come from the data folder");
    if (!MODULE_FILE.test(path)) throw new Error("only ES modules, JSON and WebAssembly can be imported");
    // This triggers the runtime's own permission check, which is the real barrier. The checks above give better
    // messages.
    realPathSync(url);
    return url.href;
  };

  registerHooks({
    // This must never throw: Deno would fall back to its own resolution, and load the very built-ins refused here.
    resolve(specifier, context) {
      let url = "data:text/javascript,throw new Error('The import is denied')";
      try {
        try {
          url = context.parentURL === GUARDED_FS_URL
            ? "node:fs"
            : builtIns[specifier] ?? resolveFile(specifier, context.parentURL);
        } catch (error) {
          const denial = `Cannot import ${specifier}: ${
            error instanceof Deno.errors.NotFound ? "there is no such file" : (error as Error).message
          }`;
          report("Denied", denial);
          url = `data:text/javascript;base64,${
            new TextEncoder().encode(`export default 0; throw new Error(${JSON.stringify(denial)})`).toBase64()
          }`;
        }
      } catch {
        // Building the detailed message failed, so the plain denial above is used.
      }
      return { url, shortCircuit: true };
    },
  });
}
