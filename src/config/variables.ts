import { join } from "node:path";
import { ConfigError, readTextFile } from "./text_file.ts";

/** The values of `${NAME}`, under upper-case names. */
export type Variables = ReadonlyMap<string, string>;

/** A root needs no `conf/`, so the variables of the stock applications have defaults. */
const DEFAULTS: [string, string][] = [["LIVE_DIR", "applications/live"], ["VOD_DIR", "applications/vod/media"]];

export async function readVariables(root: string): Promise<Variables> {
  const path = join(root, "conf", "fms.ini");
  return new Map([...DEFAULTS, ...parseIni(await readTextFile(path) ?? "", path)]);
}

/** After a value, only a `#` with a space on each side starts a comment: lists hold `;`, and passwords may hold `#`. */
export function parseIni(text: string, path: string): Variables {
  const variables = new Map<string, string>();
  for (const [index, line] of text.split("\n").map((line) => line.trim()).entries()) {
    if (line === "" || /^[#;]|^\[.*\]$/.test(line)) continue;
    const equals = line.indexOf("=");
    // The line is not quoted, because it may hold a password.
    if (equals < 1) throw new ConfigError(`${path}, line ${index + 1}: write NAME = value, or start a comment with #.`);
    variables.set(line.slice(0, equals).trim().toUpperCase(), valueOf(line.slice(equals + 1)));
  }
  return variables;
}

function valueOf(text: string): string {
  return /^\s*"(.*?)"(\s+#.*)?$/.exec(text)?.[1] ?? text.replace(/\s#(\s.*)?$/, "").trim();
}
