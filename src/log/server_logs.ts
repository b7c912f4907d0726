import { join } from "node:path";
import type { LogFileSettings, LogSettings } from "../config/settings/log_settings.ts";
import { entriesOf, systemReason } from "../config/text_file.ts";
import { type AccessEvent, type AccessFields, AccessFormat } from "./access_format.ts";
import { wallTime } from "./clock.ts";
import { getLog, type Log, type LogLine, watchServerLog } from "./log.ts";
import { type LogName, LogQueue } from "./log_queue.ts";
import { RotatingFile } from "./rotating_file.ts";
import { masked } from "./secrets.ts";

/** Which application or instance a line is about. Without `instance`, it is about the whole application. */
export interface LogPlace {
  readonly adaptor: string;
  readonly virtualHost: string;
  readonly application: string;
  readonly instance?: string;
}

export type LogWatcher = (line: LogLine, place: LogPlace | undefined) => void;
/** Anyone can start an instance by naming it. Past this many in an application, they share the default one's file. */
const MAX_INSTANCE_FOLDERS = 1000;
const MAX_FOLDER_CHARS = 200;
const SHARED_FOLDER = "_definst_";
/** For each of the three logs. It holds the lines of some ten thousand clients that all leave at once. */
const MAX_WAITING_CHARS = 8 * 1024 * 1024;
const GATHER_MS = 100;
/** How long a stalled disk may hold up the end of the server. */
const CLOSE_LIMIT_MS = 5000;

interface FileLine {
  readonly text: string;
  /** The line's file is chosen only when it is written, because that may mean listing a folder. */
  file(): RotatingFile | Promise<RotatingFile>;
}

const log = getLog("server");

/** A server's log files. */
export class ServerLogs {
  #settings!: LogSettings;
  #accessFormat: AccessFormat | undefined;
  readonly #queues = {
    access: this.#newQueue("access"),
    core: this.#newQueue("core"),
    application: this.#newQueue("application"),
  };
  readonly #files = new Map<string, RotatingFile>();
  /** The names of the instances' log folders, keyed by their application's log folder. */
  readonly #instanceFolders = new Map<string, Set<string>>();
  readonly #watchers = new Set<LogWatcher>();
  readonly #unwatch = watchServerLog((line) => this.#keep(line, undefined, false));
  /** The log folders that have had their one warning. */
  readonly #failedFolders = new Set<string>();

  constructor(settings: LogSettings) {
    this.reopen(settings);
  }

  /** Forgets what it knew of the files and folders, and takes new settings if there are any. */
  reopen(settings: LogSettings = this.#settings): void {
    this.#settings = settings;
    this.#accessFormat = settings.access && new AccessFormat(settings.access, settings.isUtc);
    this.#files.clear();
    this.#instanceFolders.clear();
    this.#failedFolders.clear();
  }

  /** The log of an application or instance. An instance gets its own file once its script has printed a line. */
  of(place: LogPlace, isScripts = false): Log {
    const { virtualHost, application, instance } = place;
    const source = [virtualHost === "_defaultVHost_" ? undefined : virtualHost, application, instance];
    return getLog(source.filter(Boolean).join("/"), (line) => this.#keep(line, place, isScripts));
  }

  /** Calls `watcher` with every line, until the returned function is called. */
  watch(watcher: LogWatcher): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  access(event: AccessEvent, fields: AccessFields): void {
    const format = this.#accessFormat;
    if (!format?.wants(event)) return;
    const settings = this.#settings.access!;
    const below = settings.isPerHost ? String(fields["x-vhost"] ?? "") : "";
    // The file is looked up now, so that the line stays under its own header even if the fields change meanwhile.
    const file = this.#file(settings, below, settings.fileName, () => format.header(new Date()));
    this.#queues.access.add({
      text: format.line(event, { "x-pid": Deno.pid, ...fields }, new Date()),
      file: () => file,
    });
  }

  async close(): Promise<void> {
    this.#unwatch();
    await Promise.all(
      Object.entries(this.#queues).map(async ([name, queue]) => {
        const lostLines = await queue.flush(CLOSE_LIMIT_MS);
        if (lostLines > 0) log.warning(`Gave up on ${lostLines} lines of the ${name} log: its disk does not answer`);
      }),
    );
  }

  #keep(line: LogLine, place: LogPlace | undefined, isScripts: boolean): void {
    if (line.level === "debug") return;
    for (const watcher of this.#watchers) watcher(line, place);
    const settings = place === undefined ? this.#settings.diagnostic : this.#settings.application;
    if (settings === undefined) return;
    const { date, time } = wallTime(line.time, this.#settings.isUtc);
    const text = `${date} ${time} ${line.level.padEnd(7)} [${line.source}] ${line.text}`;
    if (place === undefined) {
      const file = this.#file(settings, "", "core.[NN].log");
      return this.#queues.core.add({ text, file: () => file });
    }
    this.#queues.application.add({
      text,
      file: async () => this.#file(settings, await this.#folderOf(settings, place, isScripts), "application.[NN].log"),
    });
  }

  #newQueue(name: LogName): LogQueue<FileLine> {
    const write = (lines: readonly FileLine[]) => this.#write(lines);
    return new LogQueue({ name, maxChars: MAX_WAITING_CHARS, gatherMs: GATHER_MS, write, warn: log.warning });
  }

  /** Resolves to the number of lines that were lost. */
  async #write(lines: readonly FileLine[]): Promise<number> {
    const textsOf = new Map<RotatingFile, string[]>();
    for (const line of lines) textsOf.getOrInsertComputed(await line.file(), () => []).push(line.text);
    let lostLines = 0;
    for (const [file, texts] of textsOf) {
      await file.append(`${texts.join("\n")}\n`).catch((error) => {
        lostLines += texts.length;
        if (this.#failedFolders.has(file.logsFolder)) return;
        this.#failedFolders.add(file.logsFolder);
        log.warning(`Cannot write the logs in ${file.logsFolder}: ${systemReason(error)}`);
      });
    }
    return lostLines;
  }

  async #folderOf({ folder }: LogFileSettings, place: LogPlace, isScripts: boolean): Promise<string> {
    const { virtualHost, application, instance } = place;
    const parent = join(virtualHost, application);
    if (instance === undefined) return join(parent, SHARED_FOLDER);
    let names = this.#instanceFolders.get(parent);
    if (names === undefined) {
      const entries = await entriesOf(join(folder, parent)).catch(() => []);
      this.#instanceFolders.set(parent, names = new Set(entries.map(({ name }) => name)));
    }
    const name = instance.toWellFormed().replace(/[%/\\<>:"|?*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
    const isFit = new TextEncoder().encode(name).length <= MAX_FOLDER_CHARS && masked(instance) === instance;
    if (isScripts && isFit && names.size < MAX_INSTANCE_FOLDERS) names.add(name);
    return join(parent, names.has(name) ? name : SHARED_FOLDER);
  }

  #file(settings: LogFileSettings, below: string, fileName: string, header?: () => string): RotatingFile {
    return this.#files.getOrInsertComputed(
      join(settings.folder, below, fileName),
      () => new RotatingFile({ ...settings, below, fileName, header, isUtc: this.#settings.isUtc }),
    );
  }
}
