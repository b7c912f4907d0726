import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import { LINE_BREAK } from "../../log/log.ts";
import { masked } from "../../log/secrets.ts";
import type { LogPlace } from "../../log/server_logs.ts";
import { type Failure, LEVELS, type LogLine } from "../model.ts";
import type { KeptLine } from "../monitor/log_buffer.ts";
import type { Folder } from "./place.ts";
import type { Scope } from "./scope.ts";
import { shortened } from "./text.ts";

const RECENT_MS = 5 * 60_000;
const DENIAL = /Requires \w+ access|would grant it|--deny-write forbids|no flag grants|modules that a handler may use/;
/** The first place in a script that a message names, as a stack or a syntax error does. */
const SOURCE = /(?<=^|[\s(])([^\s():]{1,300}\.(?:[cm]?[jt]s|as[ce]|as))(?::|, line )(\d{1,9})/;

export interface LogFilter {
  readonly host?: VirtualHost;
  readonly application?: string;
  /** What concerns its whole application concerns an instance too. */
  readonly instance?: string;
  /** The lowest. */
  readonly level?: LogLine["level"];
  readonly search?: string;
}

/** Oldest first. */
export function findLines(scope: Scope, filter: LogFilter): KeptLine[] {
  const levels = LEVELS.slice(LEVELS.indexOf(filter.level ?? "info"));
  return levels.flatMap((level) => scope.admin.monitor.log.linesOf(level)).filter((line) =>
    matchesLine(scope, filter, line)
  ).sort((a, b) => a.id - b.id);
}

export function matchesLine(scope: Scope, filter: LogFilter, line: KeptLine): boolean {
  return matchesPlace(scope, filter, line.place) &&
    LEVELS.indexOf(line.level) >= LEVELS.indexOf(filter.level ?? "info") &&
    (filter.search === undefined || textOfLine(line).toLowerCase().includes(filter.search.toLowerCase()));
}

/** What a search looks through: the line, and its place as the console shows it. */
export function textOfLine({ place, text }: KeptLine): string {
  return place === undefined ? text : `${place.application}/${place.instance ?? ""}\n${text}`;
}

/** The server's own lines are for the server's own administrators. */
export function matchesPlace(scope: Scope, { host, application, instance }: LogFilter, place?: LogPlace): boolean {
  if (place === undefined) return scope.isWholeServer && !host && application === undefined && instance === undefined;
  return (application === undefined || place.application === application) &&
    (instance === undefined || (place.instance ?? instance) === instance) &&
    hostOf(host === undefined ? scope.hosts : [host], place) !== undefined;
}

export function isRecent(timeMs: number): boolean {
  return Date.now() - timeMs < RECENT_MS;
}

export function countRecentErrors(scope: Scope, filter: LogFilter): number {
  return scope.admin.monitor.log.linesOf("error")
    .filter(({ time, place }) => isRecent(time.getTime()) && matchesPlace(scope, filter, place)).length;
}

export function describeLine(scope: Scope, { id, time, level, place, text }: KeptLine): LogLine {
  const host = place && hostOf(scope.hosts, place);
  const lines = text.replaceAll(LINE_BREAK, "\n");
  const message = host === undefined ? lines : withShortPaths({ host, name: place!.application }, lines);
  const isTrouble = level === "warning" || level === "error";
  const source = isTrouble && place !== undefined ? SOURCE.exec(message) : null;
  return {
    id,
    time: time.toISOString(),
    level,
    virtualHost: place === undefined ? null : `${place.adaptor}/${place.virtualHost}`,
    application: place?.application ?? null,
    instance: place?.instance ?? null,
    message,
    isDenial: isTrouble && DENIAL.test(message),
    source: source && { file: source[1], line: Number(source[2]) },
  };
}

/** Puts a failure's first line after the file and line that it names. The log has the whole of it. */
export function describeFailure(folder: Folder, text: string): Failure;
export function describeFailure(folder: Folder, text: string | undefined): Failure | null;
export function describeFailure(folder: Folder, text: string | undefined): Failure | null {
  if (text === undefined) return null;
  const whole = masked(withShortPaths(folder, text));
  // Deno wraps a module's syntax error in a TypeError.
  const summary = shortened(whole.trim().split("\n", 1)[0]).replace(/^TypeError: (?=SyntaxError)/, "");
  const [place, file, line] = SOURCE.exec(whole) ?? [];
  if (place === undefined) return { message: summary, source: null };
  const problem = summary.startsWith(place) ? summary.slice(place.length).replace(/^(:\d+)?:? */, "") : summary;
  return { message: `${file}, line ${line}: ${problem}`, source: { file, line: Number(line) } };
}

/** Makes the paths in a message relative to the application's folder. */
function withShortPaths({ host, name }: Folder, text: string): string {
  const folder = join(host.settings.applicationsFolder, name, "/");
  return text.replaceAll(pathToFileURL(folder).href, "").replaceAll(folder, "");
}

function hostOf(hosts: readonly VirtualHost[], { adaptor, virtualHost }: LogPlace): VirtualHost | undefined {
  return hosts.find(({ adaptorName, settings }) => adaptorName === adaptor && settings.name === virtualHost);
}
