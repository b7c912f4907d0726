/** Finds the syntax errors in a handler's modules, and runs none of their code. */

import { parse, type Program } from "acorn";
import { stripTypeScriptTypes } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { ScriptError } from "../asc/script_error.ts";
import type { Runtime } from "./runtime.ts";

const MAX_MODULES = 500;
/** A larger file is a bundler's work, and is left to be checked when it is loaded. */
const MAX_MODULE_BYTES = 4 * 1024 * 1024;
/** JSX is left out, since the runtime's parser cannot be told to expect it. */
const CHECKED_MODULE = /\.m?[jt]s$/i;
/**
 * Errors that TypeScript's parser leaves to the engine. Acorn's other complaints are ignored, because they may be about
 * syntax that the engine has and Acorn lacks, such as decorators.
 */
const ENGINE_ERROR = /has already been declared|^Duplicate export|^Invalid regular expression/;

/** Takes the place of the usual runtime in a sandbox that is only to check a handler. */
export const syntaxChecker: Runtime = {
  async load(scriptUrl) {
    const [error] = await findSyntaxErrors(fileURLToPath(scriptUrl));
    if (error !== undefined) throw error;
  },
  create() {
    throw new Error("This process only checks syntax");
  },
};

/** Checks a module and all that it imports by a relative path. Gives the first error of each. */
export async function findSyntaxErrors(mainPath: string): Promise<ScriptError[]> {
  const errors: ScriptError[] = [];
  const paths = new Set([mainPath]);
  for (const path of paths) {
    // A file that cannot be read is reported when the handler is loaded.
    const info = await Deno.stat(path).catch(() => undefined);
    if (!info?.isFile || info.size > MAX_MODULE_BYTES || !CHECKED_MODULE.test(path)) continue;
    const source = decode(await Deno.readFile(path).catch(() => new Uint8Array(0)));
    try {
      for (const specifier of importsOf(parseModule(path, source))) {
        const imported = join(dirname(path), decodeURIComponent(specifier.replace(/[?#].*/s, "")));
        if (await isMissing(imported)) {
          const line = source.split("\n").findIndex((text) => text.includes(specifier)) + 1;
          throw new ScriptError(path, line || undefined, `Cannot import ${specifier}: there is no such file`);
        }
        if (paths.size < MAX_MODULES) paths.add(imported);
      }
    } catch (error) {
      errors.push(error instanceof ScriptError ? error : new ScriptError(path, undefined, String(error)));
    }
  }
  return errors;
}

/** Throws a `ScriptError`. Returns `undefined` for a module that seems right, but that Acorn cannot read. */
function parseModule(path: string, source: string): Program | undefined {
  let code: string;
  try {
    code = stripTypeScriptTypes(source, { mode: "transform" });
  } catch (error) {
    const { message } = error as Error;
    const line = /^\s*at file:.*:(\d+):\d+$/m.exec(message)?.[1];
    // Without a position it is no verdict on the source, but a runtime that lacks the parser.
    if (line === undefined) return undefined;
    throw new ScriptError(path, Number(line), message.split("\n", 1)[0]);
  }
  try {
    return parseJavaScript(code);
  } catch (error) {
    const problem = (error as Error).message.replace(/ \(\d+:\d+\)$/, "");
    if (!ENGINE_ERROR.test(problem)) return undefined;
    throw new ScriptError(path, lineOf(problem, source), `SyntaxError: ${problem}`);
  }
}

/** Transforming moves the lines, so the error is looked for again with the types only blanked out. */
function lineOf(problem: string, source: string): number | undefined {
  try {
    parseJavaScript(stripTypeScriptTypes(source));
  } catch (error) {
    const { message, loc } = error as Error & { loc?: { line: number } };
    if (message.startsWith(problem)) return loc?.line;
  }
}

function parseJavaScript(code: string): Program {
  return parse(code, { ecmaVersion: "latest", sourceType: "module" });
}

function importsOf(program: Program | undefined): string[] {
  return (program?.body ?? []).flatMap((node) => "source" in node && node.source ? String(node.source.value) : [])
    .filter((specifier) => /^\.\.?\//.test(specifier));
}

function isMissing(path: string): Promise<boolean> {
  return Deno.stat(path).then(() => false, (error) => error instanceof Deno.errors.NotFound);
}

/** As Deno reads a module: UTF-8, or UTF-16 if it starts with a byte order mark. */
function decode(bytes: Uint8Array): string {
  return new TextDecoder(bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8").decode(bytes);
}
