import { configureSync, getLogger } from "@logtape/logtape";

export type LogLevel = "debug" | "info" | "warning" | "error";
export type Log = Readonly<Record<LogLevel, (message: string) => void>>;

const CATEGORY = "afterglow";
const MAX_MESSAGE_CHARS = 8192;
const MAX_QUOTED_CHARS = 200;

/** `source` says whose line it is: `server`, an application or an instance. */
export function getLog(source: string): Log {
  const logger = getLogger(CATEGORY);
  // The message is a value, never the template, so that braces in users' text stay text.
  const at = (level: LogLevel) => (message: string) =>
    logger[level]("[{source}] {text}", { source: printable(source), text: printable(message) });
  return { debug: at("debug"), info: at("info"), warning: at("warning"), error: at("error") };
}

/** Sends the log to standard error. A program that embeds the server configures LogTape itself instead. */
export function logToTerminal(): void {
  configureSync({
    sinks: {
      terminal: ({ timestamp, level, message }) =>
        console.error("%s", `${new Date(timestamp).toISOString()} ${level.padEnd(7)} ${message.join("")}`),
    },
    loggers: [
      { category: CATEGORY, sinks: ["terminal"], lowestLevel: "info" },
      { category: ["logtape", "meta"], sinks: ["terminal"], lowestLevel: "warning" },
    ],
  });
}

/** Marks off a name that a peer chose, on one line and of bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_CHARS ? `${text.slice(0, MAX_QUOTED_CHARS)}…` : text);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For faults of our own, where the stack is what a bug report needs. */
export function stackOf(error: unknown): string {
  return error instanceof Error ? error.stack ?? error.message : String(error);
}

/** No text can pass for a line of its own, or steer the terminal. */
export function printable(text: string): string {
  const kept = text.length > MAX_MESSAGE_CHARS ? `${text.slice(0, MAX_MESSAGE_CHARS)}… (cut)` : text;
  return kept.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    if (character === "\n") return "\n  | ";
    return character === "\t" ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}
