import { join } from "node:path";
import type { LogFileSettings } from "../config/settings/log_settings.ts";
import { entriesOf } from "../config/text_file.ts";
import { offsetMs, wallTime } from "./clock.ts";

const DAY_MS = 86_400_000;
const PLACEHOLDER = /\[([^\]]*)\]/g;

export interface RotatingOptions extends LogFileSettings {
  /** The path from `folder` to the folder of this file. */
  readonly below: string;
  /** A pattern with `NN`, and optionally `YYYY`, `MM` and `DD`, in square brackets. Number 0 is the current file. */
  readonly fileName: string;
  readonly isUtc: boolean;
  /** The text that starts each new file. It is also written when a restarted server first appends to an old file. */
  header?(): string;
}

/**
 * A rotating log file. It is open only during a write, so it holds no descriptor and can be moved or deleted at any
 * time.
 */
export class RotatingFile {
  /** The folder that `Logger.xml` names, of which this file may be in a subfolder. */
  readonly logsFolder: string;
  readonly #options: RotatingOptions;
  #hasWritten = false;

  constructor(options: RotatingOptions) {
    this.logsFolder = options.folder;
    this.#options = { ...options, folder: join(options.folder, options.below) };
  }

  /** Call this again only after it has settled. */
  async append(text: string): Promise<void> {
    const { folder, maxBytes, header } = this.#options;
    const now = new Date();
    const path = this.#pathOf(0, now);
    const { size = 0, mtime } = await Deno.stat(path).catch(() => undefined) ?? {};
    const isDue = size > 0 && (size + text.length > maxBytes || this.#periodOf(mtime ?? now) < this.#periodOf(now));
    if (isDue) await this.#shift(now);
    const isNew = isDue || size === 0;
    if (isNew) await Deno.mkdir(folder, { recursive: true });
    const lead = isNew || !this.#hasWritten ? header?.() ?? "" : "";
    await Deno.writeTextFile(path, lead + text, { append: true, mode: 0o640 });
    this.#hasWritten = true;
    if (isNew) await this.#prune();
  }

  async #shift(now: Date): Promise<void> {
    const { history } = this.#options;
    await Deno.remove(this.#pathOf(history, now)).catch(unlessMissing);
    for (let number = history; number > 0; number--) {
      await Deno.rename(this.#pathOf(number - 1, now), this.#pathOf(number, now)).catch(unlessMissing);
    }
  }

  /** Deletes the oldest files when names contain a date. Such names never repeat, so `#shift` does not replace them. */
  async #prune(): Promise<void> {
    const { folder, fileName, history } = this.#options;
    if (!/\[[^\]]*[YMD]/.test(fileName)) return;
    const shapeOf = (name: string) => name.replace(/\d/g, "0");
    const shape = shapeOf(this.#pathOf(0, new Date()));
    const paths = (await entriesOf(folder)).map(({ name }) => join(folder, name)).filter((path) =>
      shapeOf(path) === shape
    );
    const files = await Promise.all(paths.map(async (path) => ({ path, atMs: Number((await Deno.stat(path)).mtime) })));
    for (const { path } of files.sort((a, b) => b.atMs - a.atMs).slice(history + 1)) await Deno.remove(path);
  }

  #pathOf(number: number, now: Date): string {
    const { folder, fileName, isUtc } = this.#options;
    const [year, month, day] = wallTime(now, isUtc).date.split("-");
    const filled = (_: string, pattern: string) =>
      pattern.replace(/Y+/, ({ length }) => year.slice(-length)).replace(/M+/, month).replace(/D+/, day)
        .replace(/N+/, ({ length }) => String(number).padStart(length, "0"));
    return join(folder, fileName.replace(PLACEHOLDER, filled));
  }

  #periodOf(moment: Date): number {
    const { schedule: { type, minutes }, isUtc } = this.#options;
    const wallMs = moment.getTime() + offsetMs(moment, isUtc);
    return Math.floor(type === "daily" ? (wallMs - 60_000 * minutes) / DAY_MS : wallMs / (60_000 * minutes));
  }
}

function unlessMissing(error: unknown): void {
  if (!(error instanceof Deno.errors.NotFound)) throw error;
}
