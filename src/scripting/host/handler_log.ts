import type { Log, LogLevel } from "../../log/log.ts";

const MAX_LINES_PER_SECOND = 200;
const MAX_CHARS_PER_SECOND = 200_000;

/** Keeps one application's handlers from filling the log or the disk under it. */
export class HandlerLog {
  readonly #applicationLog: Log;
  #lines = 0;
  #chars = 0;
  #dropped = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(applicationLog: Log) {
    this.#applicationLog = applicationLog;
  }

  /** A log that shares this application's allowance. */
  limited(log: Log): Log {
    const at = (level: LogLevel) => (text: string) => this.#write(log, level, text);
    return { debug: at("debug"), info: at("info"), warning: at("warning"), error: at("error") };
  }

  /** Says how many lines were left out. */
  flush(): void {
    clearTimeout(this.#timer);
    if (this.#dropped > 0) {
      this.#applicationLog.warning(
        `${this.#dropped} lines were left out: handlers may log ${MAX_LINES_PER_SECOND} a second`,
      );
    }
    this.#timer = undefined;
    this.#lines = this.#chars = this.#dropped = 0;
  }

  #write(log: Log, level: LogLevel, text: string): void {
    this.#timer ??= setTimeout(() => this.flush(), 1000);
    if (++this.#lines > MAX_LINES_PER_SECOND || this.#chars > MAX_CHARS_PER_SECOND) this.#dropped++;
    else log[level](text);
    this.#chars += text.length;
  }
}
