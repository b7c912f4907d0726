import { join } from "node:path";
import { pathToFileURL } from "node:url";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import { LINE_BREAK } from "../../log/log.ts";
import type { LogPlace } from "../../log/server_logs.ts";
import { LEVELS, type LogLine } from "../model.ts";
import type { KeptLine } from "../monitor/log_buffer.ts";
import type { Scope } from "./scope.ts";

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

export function matchesLine(scope: Scope, filter: LogFilter, { level, place, text }: KeptLine): boolean {
  return matchesPlace(scope, filter, place) && LEVELS.indexOf(level) >= LEVELS.indexOf(filter.level ?? "info") &&
    (filter.search === undefined || text.toLowerCase().includes(filter.search.toLowerCase()));
}

/** The server's own lines are for the server's own administrators. */
export function matchesPlace(scope: Scope, { host, application, instance }: LogFilter, place?: LogPlace): boolean {
  if (place === undefined) return scope.isWholeServer && !host && application === undefined && instance === undefined;
  return (application === undefined || place.application === application) &&
    (instance === undefined || (place.instance ?? instance) === instance) &&
    hostOf(host === undefined ? scope.hosts : [host], place) !== undefined;
}

export function countRecentErrors(scope: Scope, filter: LogFilter): number {
  const sinceMs = Date.now() - RECENT_MS;
  return scope.admin.monitor.log.linesOf("error")
    .filter(({ time, place }) => time.getTime() > sinceMs && matchesPlace(scope, filter, place)).length;
}

export function describeLine(scope: Scope, { id, time, level, place, text }: KeptLine): LogLine {
  const host = place && hostOf(scope.hosts, place);
  let message = text.replaceAll(LINE_BREAK, "\n");
  if (host !== undefined) {
    const folder = join(host.settings.applicationsFolder, place!.application, "/");
    message = message.replaceAll(pathToFileURL(folder).href, "").replaceAll(folder, "");
  }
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

function hostOf(hosts: readonly VirtualHost[], { adaptor, virtualHost }: LogPlace): VirtualHost | undefined {
  return hosts.find(({ adaptorName, settings }) => adaptorName === adaptor && settings.name === virtualHost);
}
