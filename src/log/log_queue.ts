import { withDeadline } from "../base/timers.ts";

export type LogName = "stderr" | "access" | "core" | "application";

/** How many lines each log of this process has lost, for the metrics. */
export const droppedLines: Record<LogName, number> = { stderr: 0, access: 0, core: 0, application: 0 };

export interface LogQueueOptions<Line> {
  readonly name: LogName;
  /** The most text that may wait while a write is under way. */
  readonly maxChars: number;
  /** Lines this close together share a write. */
  readonly gatherMs: number;
  /** Resolves to the number of lines that could not be written. It must not reject. */
  write(lines: readonly Line[]): Promise<number>;
  warn(message: string): void;
}

/**
 * Stands between the server and one log's reader or disk, which may stall for any length of time. Adding a line never
 * waits: when the queue is full the line is dropped and counted. Only one write is under way at a time, because a stalled
 * write occupies one of the runtime's few threads for file calls, which recordings need too.
 */
export class LogQueue<Line extends { readonly text: string }> {
  readonly #options: LogQueueOptions<Line>;
  readonly #title: string;
  #waiting: Line[] = [];
  #waitingChars = 0;
  #writingLines = 0;
  #unreportedLines = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #draining: Promise<void> | undefined;

  constructor(options: LogQueueOptions<Line>) {
    this.#options = options;
    this.#title = options.name === "stderr" ? "standard error" : `the ${options.name} log`;
  }

  add(line: Line): void {
    if (this.#isFull) {
      const isFirst = this.#unreportedLines === 0;
      this.#countDropped(1);
      // The other logs and the console can say so meanwhile.
      if (isFirst) this.#options.warn(`Lines for ${this.#title} are being dropped: its reader or disk is too slow`);
      return;
    }
    this.#waiting.push(line);
    this.#waitingChars += line.text.length;
    this.#schedule();
  }

  /** Resolves when every line has been written, or after `limitMs`. Gives the number of lines that are still waiting. */
  async flush(limitMs: number): Promise<number> {
    let isLate = false;
    const drainAll = async () => {
      while (!isLate && (this.#draining !== undefined || this.#waiting.length > 0)) await this.#drain();
    };
    await withDeadline(drainAll(), limitMs, () => new Error()).catch(() => isLate = true);
    return this.#writingLines + this.#waiting.length;
  }

  get #isFull(): boolean {
    return this.#waitingChars > this.#options.maxChars;
  }

  #schedule(): void {
    if (this.#draining !== undefined || this.#waiting.length === 0) return;
    if (this.#options.gatherMs === 0) this.#drain();
    else this.#timer ??= setTimeout(() => this.#drain(), this.#options.gatherMs);
  }

  #drain(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    return this.#draining ??= this.#writeWaiting();
  }

  async #writeWaiting(): Promise<void> {
    const lines = this.#waiting;
    this.#waiting = [];
    this.#waitingChars = 0;
    this.#writingLines = lines.length;
    const lostLines = await this.#options.write(lines);
    this.#writingLines = 0;
    this.#draining = undefined;
    this.#countDropped(lostLines);
    this.#schedule();
    // While the queue is still full, the report would be dropped too.
    if (lostLines > 0 || this.#unreportedLines === 0 || this.#isFull) return;
    const count = this.#unreportedLines;
    this.#unreportedLines = 0;
    this.#options.warn(`Dropped ${count} ${count === 1 ? "line" : "lines"} of ${this.#title}, which works again`);
  }

  #countDropped(count: number): void {
    this.#unreportedLines += count;
    droppedLines[this.#options.name] += count;
  }
}
