import { join } from "node:path";
import type { LogFileSettings, LogSettings } from "../config/settings/log_settings.ts";
import { systemReason } from "../config/text_file.ts";
import { type AccessEvent, type AccessFields, AccessFormat } from "./access_format.ts";
import { wallTime } from "./clock.ts";
import { getLog, type Log, type LogLine, watchServerLog } from "./log.ts";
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

/** A server's log files. */
export class ServerLogs {
  readonly #settings: LogSettings;
  readonly #accessFormat: AccessFormat | undefined;
  readonly #files = new Map<string, RotatingFile>();
  /** The names of the instances' log folders, keyed by their application's log folder. */
  readonly #instanceFolders = new Map<string, Set<string>>();
  readonly #watchers = new Set<LogWatcher>();

  readonly #unwatch = watchServerLog((line) => this.#keep(line, undefined, false));
  readonly #failedFolders = new Set<string>();

  constructor(settings: LogSettings) {
    this.#settings = settings;
    this.#accessFormat = settings.access && new AccessFormat(settings.access, settings.isUtc);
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
    this.#file(settings, below, settings.fileName, () => format.header(new Date()))
      .write(format.line(event, { "x-pid": Deno.pid, ...fields }, new Date()));
  }

  async close(): Promise<void> {
    this.#unwatch();
    await Promise.all([...this.#files.values()].map((file) => file.flush()));
  }

  #keep(line: LogLine, place: LogPlace | undefined, isScripts: boolean): void {
    if (line.level === "debug") return;
    for (const watcher of this.#watchers) watcher(line, place);
    const settings = place === undefined ? this.#settings.diagnostic : this.#settings.application;
    if (settings === undefined) return;
    const file = place === undefined
      ? this.#file(settings, "", "core.[NN].log")
      : this.#file(settings, this.#folderOf(settings, place, isScripts), "application.[NN].log");
    const { date, time } = wallTime(line.time, this.#settings.isUtc);
    file.write(`${date} ${time} ${line.level.padEnd(7)} [${line.source}] ${line.text}`);
  }

  #folderOf({ folder }: LogFileSettings, { virtualHost, application, instance }: LogPlace, isScripts: boolean): string {
    const parent = join(virtualHost, application);
    if (instance === undefined) return join(parent, SHARED_FOLDER);
    let names = this.#instanceFolders.get(parent);
    if (names === undefined) this.#instanceFolders.set(parent, names = namesIn(join(folder, parent)));
    const name = instance.toWellFormed().replace(/[%/\\<>:"|?*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
    const isFit = new TextEncoder().encode(name).length <= MAX_FOLDER_CHARS && masked(instance) === instance;
    if (isScripts && isFit && names.size < MAX_INSTANCE_FOLDERS) names.add(name);
    return join(parent, names.has(name) ? name : SHARED_FOLDER);
  }

  #file(settings: LogFileSettings, below: string, fileName: string, header?: () => string): RotatingFile {
    const folder = join(settings.folder, below);
    let file = this.#files.get(join(folder, fileName));
    if (file !== undefined) return file;
    const onFailure = (error: unknown) => {
      if (this.#failedFolders.has(settings.folder)) return;
      this.#failedFolders.add(settings.folder);
      getLog("server").warning(`Cannot write the logs in ${settings.folder}: ${systemReason(error)}`);
    };
    file = new RotatingFile({ ...settings, folder, fileName, header, onFailure, isUtc: this.#settings.isUtc });
    this.#files.set(join(folder, fileName), file);
    return file;
  }
}

/**
 * Reads synchronously, once for each application, because a line's file must be chosen before the next line arrives.
 */
function namesIn(folder: string): Set<string> {
  try {
    return new Set([...Deno.readDirSync(folder)].map(({ name }) => name));
  } catch {
    return new Set();
  }
}
