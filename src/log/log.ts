import { getLogger } from "@logtape/logtape";
import { masked } from "./secrets.ts";

export { messageOf, quote } from "../base/text.ts";

export type LogLevel = "debug" | "info" | "warning" | "error";
export type Log = Readonly<Record<LogLevel, (message: string) => void>>;

/** In `source` and `text`, secrets are already masked and control characters escaped. */
export interface LogLine {
  readonly time: Date;
  readonly level: LogLevel;
  readonly source: string;
  readonly text: string;
}

export const CATEGORY = "afterglow";
const MAX_MESSAGE_CHARS = 8192;
export const LINE_BREAK = "\n  | ";

const serverWatchers = new Set<(line: LogLine) => void>();

/**
 * `source` names who writes the lines: `server`, an application or an instance. Each line goes to LogTape and to
 * `keep`.
 */
export function getLog(source: string, keep: (line: LogLine) => void = tellServerWatchers): Log {
  const logger = getLogger(CATEGORY);
  const at = (level: LogLevel) => (message: string) => {
    const fields = { source: printable(masked(source)), text: printable(masked(message)) };
    // The message is a value, never the template, so that braces in users' text stay text.
    logger[level]("[{source}] {text}", fields);
    keep({ time: new Date(), level, ...fields });
  };
  return { debug: at("debug"), info: at("info"), warning: at("warning"), error: at("error") };
}

/** Calls `watcher` with each line that belongs to no application, until the returned function is called. */
export function watchServerLog(watcher: (line: LogLine) => void): () => void {
  serverWatchers.add(watcher);
  return () => serverWatchers.delete(watcher);
}

function tellServerWatchers(line: LogLine): void {
  for (const watcher of serverWatchers) watcher(line);
}

/** For faults of our own, where the stack is what a bug report needs. */
export function stackOf(error: unknown): string {
  return error instanceof Error ? error.stack ?? error.message : String(error);
}

/** Escapes control characters and marks line breaks, so that no text can fake a log line or control the terminal. */
export function printable(text: string): string {
  const kept = text.length > MAX_MESSAGE_CHARS ? `${text.slice(0, MAX_MESSAGE_CHARS)}… (cut)` : text;
  return kept.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    if (character === "\n") return LINE_BREAK;
    return character === "\t" ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}
