import { isUtf8 } from "node:buffer";
import vm from "node:vm";
import { decodeText } from "../../../config/text_file.ts";
import { translate } from "../dialect/translate.ts";
import { ScriptError } from "../script_error.ts";

/** Parsing takes about fifty times a script's size in memory. */
const MAX_SCRIPT_BYTES = 2 * 1024 * 1024;
/** Translation can make a script several times as long. */
export const MAX_COMPILED_BYTES = 16 * 1024 * 1024;

/** Marks the names of scripts in stack traces, to tell their frames from ours. */
export const SCRIPT_SCHEME = "script:";

const FORMAT = "afterglow-script";
const FORMAT_VERSION = 1;

/** Our own `.ase` format. It holds translated source and no bytecode, so it works with any future engine. */
interface Compiled {
  readonly format: string;
  readonly formatVersion: number;
  /** The translation, which has the source's line numbers. */
  readonly code: string;
}

export interface ScriptText {
  readonly text: string;
  readonly language: "dialect" | "translated";
  /** A warning about how the file was decoded, for the operator. */
  readonly warning?: string;
}

/** Throws a `ScriptError`. */
export function readScript(bytes: Uint8Array, file: string): ScriptText {
  const refuse = (problem: string) => new ScriptError(file, undefined, problem);
  if (!/\.ase$/i.test(file)) {
    if (bytes.length > MAX_SCRIPT_BYTES) throw refuse(`it is larger than the limit of ${MAX_SCRIPT_BYTES} bytes`);
    const isUnicode = isUtf8(bytes) || bytes[0] >= 0xfe || bytes[0] === 0 || bytes[1] === 0;
    return {
      text: withoutEndMark(decodeText(bytes)),
      language: "dialect",
      warning: isUnicode
        ? undefined
        : "it is not UTF-8, and is read as Windows-1252; if that is wrong, save it as UTF-8",
    };
  }
  const compiled = parseCompiled(bytes);
  if (compiled?.format !== FORMAT) {
    throw refuse(
      "it is Adobe's bytecode, or damaged, and cannot be run; put its .asc source in its place, " +
        "or compile that with afterglow far -compile",
    );
  }
  if (compiled.formatVersion !== FORMAT_VERSION || typeof compiled.code !== "string") {
    throw refuse(
      `it has format version ${compiled.formatVersion}, and this release reads ${FORMAT_VERSION}; compile its source again`,
    );
  }
  return { text: compiled.code, language: "translated" };
}

/** Translates a script to modern JavaScript and compiles it, without running it. Throws a `ScriptError`. */
export function compile({ text, language }: ScriptText, file: string): { code: string; compiled: vm.Script } {
  const code = language === "dialect" ? translate(text, file) : text;
  try {
    return { code, compiled: new vm.Script(code, { filename: SCRIPT_SCHEME + file }) };
  } catch (error) {
    const { message, stack = "" } = error as Error;
    const line = /:(\d+)\n/.exec(stack)?.[1];
    throw new ScriptError(file, line === undefined ? undefined : Number(line), `syntax error: ${message}`);
  }
}

export function writeCompiled(code: string): Uint8Array {
  const compiled: Compiled = { format: FORMAT, formatVersion: FORMAT_VERSION, code };
  return new TextEncoder().encode(`${JSON.stringify(compiled)}\n`);
}

function parseCompiled(bytes: Uint8Array): Partial<Compiled> | undefined {
  try {
    return JSON.parse(decodeText(bytes));
  } catch {
    return undefined;
  }
}

/** DOS editors, and `copy a+b`, end a file with Ctrl-Z. */
function withoutEndMark(text: string): string {
  let end = text.length;
  while (text[end - 1] === "\x1a" || text[end - 1] === "\0") end--;
  return text.slice(0, end);
}
