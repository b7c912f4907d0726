import { formatWithOptions } from "node:util";
import type { LogLevel } from "../../log/log.ts";
import { type Bridge, context } from "./context.ts";

const MAX_LINE_CHARS = 16_384;
const OWN_FOLDER = new URL(import.meta.url.endsWith(".ts") ? "../.." : ".", import.meta.url).href;
const GRANTABLE = new Set(["net", "read", "write", "env"]);
const CONSOLE_LEVELS = {
  debug: "debug",
  log: "info",
  info: "info",
  dir: "info",
  table: "info",
  warn: "warning",
  error: "error",
  trace: "error",
} as const;

let bridge: Bridge;
let isWritingDenied = false;

/** Sends `console`, and whatever a handler leaves uncaught, to the log of the instance that it came from. */
export function captureOutput(to: Bridge, denyWrite: boolean): void {
  bridge = to;
  isWritingDenied = denyWrite;
  // Standard output is the bridge itself, so the methods that are not redirected must not reach it.
  for (const [name, member] of Object.entries(console)) {
    if (typeof member === "function") Object.assign(console, { [name]: () => {} });
  }
  for (const [name, level] of Object.entries(CONSOLE_LEVELS)) {
    Object.assign(console, {
      [name]: (...args: unknown[]) => log(level, formatWithOptions({ colors: false }, ...args)),
    });
  }
  console.assert = (isTrue, ...args) => isTrue || console.error("Assertion failed", ...args);
  for (const [name, level] of [["stdout", "info"], ["stderr", "error"]] as const) {
    const write = (text: string | Uint8Array) => {
      log(level, (typeof text === "string" ? text : new TextDecoder().decode(text)).trimEnd());
      return true;
    };
    Object.defineProperty(process, name, { value: { write, isTTY: false } });
  }
  addEventListener("error", (event) => {
    event.preventDefault();
    report("Uncaught", event.error);
  });
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    report("Unhandled rejection", event.reason);
  });
}

export function report(where: string, error: unknown): void {
  log("error", `${where}: ${describe(error)}`);
}

/** Runs a listener, and logs its failure without passing it on. Resolves to whether it succeeded. */
export async function guarded(where: string, listener: () => unknown): Promise<boolean> {
  try {
    await listener();
    return true;
  } catch (error) {
    report(where, error);
    return false;
  }
}

/** The error, with the handler's part of its stack. */
export function describe(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === "string" ? error : Deno.inspect(error);
  return forHandlers(error.stack?.includes(error.message) ? error.stack : `${error.name}: ${error.message}`);
}

/** Drops our own stack frames, and rewrites Deno's advice on permissions in terms of Afterglow's flags. */
function forHandlers(text: string): string {
  const remedy = (kind: string) => {
    if (kind === "write" && isWritingDenied) return "--deny-write forbids it";
    return GRANTABLE.has(kind) ? `--allow-${kind} would grant it` : "no flag grants that to a handler";
  };
  return text.slice(0, MAX_LINE_CHARS)
    .split("\n")
    .filter((line) => !/^\s+at /.test(line) || !(line.includes(OWN_FOLDER) || /\b(ext|node|data):/.test(line)))
    .join("\n")
    .replace(
      /(Requires (\w+) access.*?), (?:run again|specify the required).*/g,
      (_, need: string, kind: string) => `${need}; ${remedy(kind)}`,
    )
    .replace(
      /(Import "(.*?)" not a dependency)(\n +hint:.*)?/,
      (_, problem: string, name: string) => `${problem}: ${denialOfName(name)}`,
    );
}

export function log(level: LogLevel, text: string): void {
  bridge.tell("log", { run: context.getStore()?.run.id ?? 0, level, text: forHandlers(text) });
}

/** Why a module that is not a file cannot be imported. */
export function denialOfName(specifier: string): string {
  if (specifier === "afterglow") return "it has only types, so write import type";
  if (specifier.startsWith("node:")) return "it is not among the modules that a handler may use";
  return "bundle packages into the application's folder, with deno bundle";
}
