/** Standard output and error. `console.log` is not used while serving, because it blocks when a pipe is full. */

import { configureSync } from "@logtape/logtape";
import { encodeUtf8 } from "../base/bytes.ts";
import { CATEGORY, getLog, LINE_BREAK, type LogLevel } from "./log.ts";
import { LogQueue } from "./log_queue.ts";

export const LOG_FORMATS = ["text", "json"] as const;

/** How long the last lines may hold up the start or the end of the process. */
const FLUSH_LIMIT_MS = 2000;
const MAX_WAITING_CHARS = 2 * 1024 * 1024;
const RETRY_MS = 20;

const stderr = new LogQueue<{ readonly text: string }>({
  name: "stderr",
  maxChars: MAX_WAITING_CHARS,
  gatherMs: 0,
  write: async (lines) => await writeLine(Deno.stderr, lines.map(({ text }) => text).join("\n")) ? 0 : lines.length,
  warn: (message) => getLog("server").warning(message),
});

/** Sends the log to standard error. A program that embeds the server configures LogTape itself instead. */
export function logToTerminal(format: typeof LOG_FORMATS[number] = "text", lowestLevel: LogLevel = "info"): void {
  configureSync({
    sinks: {
      terminal({ timestamp, level, message, properties: { source, text = message.join("") } }) {
        const time = new Date(timestamp).toISOString();
        printError(
          format === "json"
            ? JSON.stringify({ time, level, source, message: String(text).replaceAll(LINE_BREAK, "\n") })
            : `${time} ${level.padEnd(7)} ${message.join("")}`,
        );
      },
    },
    loggers: [
      { category: CATEGORY, sinks: ["terminal"], lowestLevel },
      { category: ["logtape", "meta"], sinks: ["terminal"], lowestLevel: "warning" },
    ],
  });
}

/** Queues a line for standard error. */
export function printError(text: string): void {
  stderr.add({ text });
}

/** Writes a line to standard output. If nobody reads that, the promise stays pending and nothing else is held up. */
export async function print(text: string): Promise<void> {
  await writeLine(Deno.stdout, text);
}

/** Waits, but not for long, until standard error has had every line. */
export async function flushTerminal(): Promise<void> {
  await stderr.flush(FLUSH_LIMIT_MS);
}

export async function exit(status: number): Promise<never> {
  await flushTerminal();
  Deno.exit(status);
}

/** Resolves to false if the line cannot be written, as when the reader has gone. */
async function writeLine(output: Pick<typeof Deno.stdout, "write">, text: string): Promise<boolean> {
  for (let bytes = encodeUtf8(`${text}\n`); bytes.length > 0;) {
    try {
      bytes = bytes.subarray(await output.write(bytes));
    } catch (error) {
      // Another process that shares the pipe may have made it non-blocking.
      if (!(error instanceof Deno.errors.WouldBlock)) return false;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
  return true;
}
