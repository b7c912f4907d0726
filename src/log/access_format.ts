/** The W3C extended log format, with FMS's events and fields. */

import type { AccessLogSettings } from "../config/settings/log_settings.ts";
import { wallTime } from "./clock.ts";
import { masked } from "./secrets.ts";

const CATEGORIES = {
  "server-start": "server",
  "server-stop": "server",
  "vhost-start": "vhost",
  "vhost-stop": "vhost",
  "app-start": "application",
  "app-stop": "application",
  connect: "session",
  disconnect: "session",
  publish: "stream",
  unpublish: "stream",
  play: "stream",
  pause: "stream",
  unpause: "stream",
  seek: "stream",
  stop: "stream",
  record: "stream",
  recordstop: "stream",
} as const;

const FIELDS = [
  "x-event",
  "x-category",
  "date",
  "time",
  "tz",
  "x-ctx",
  "s-ip",
  "x-pid",
  "x-adaptor",
  "x-vhost",
  "x-app",
  "x-appinst",
  "x-duration",
  "x-status",
  "c-ip",
  "c-proto",
  "s-uri",
  "cs-uri-stem",
  "cs-uri-query",
  "c-referrer",
  "c-user-agent",
  "c-client-id",
  "cs-bytes",
  "sc-bytes",
  "x-sname",
  "x-sname-query",
  "x-file-ext",
  "x-spos",
  "x-page-url",
  "x-comment",
] as const;

const KNOWN_FIELDS: ReadonlySet<string> = new Set(FIELDS);
const MAX_FIELD_CHARS = 1024;

export type AccessEvent = keyof typeof CATEGORIES;
type FieldName = typeof FIELDS[number];
export type AccessFields = { readonly [Name in FieldName]?: string | number };

export class AccessFormat {
  readonly #settings: AccessLogSettings;
  readonly #isUtc: boolean;
  /** An unknown field keeps its column, empty, so that programs that read the log by position still work. */
  readonly #fields: readonly string[];

  constructor(settings: AccessLogSettings, isUtc: boolean) {
    this.#settings = settings;
    this.#isUtc = isUtc;
    this.#fields = settings.fields === undefined || settings.fields.includes("*") ? FIELDS : settings.fields;
  }

  wants(event: AccessEvent): boolean {
    const { events } = this.#settings;
    return events === undefined || events.includes("*") || events.includes(event);
  }

  header(now: Date): string {
    const { date, time } = wallTime(now, this.#isUtc);
    return `#Version: 1.0\n#Start-Date: ${date} ${time}\n#Software: Afterglow\n#Date: ${date}\n` +
      `#Fields: ${this.#fields.join(this.#settings.delimiter)}\n`;
  }

  line(event: AccessEvent, fields: AccessFields, now: Date): string {
    const { date, time, zone } = wallTime(now, this.#isUtc);
    const own: AccessFields = { "x-event": event, "x-category": CATEGORIES[event], date, time, tz: zone };
    const valueOf = (name: string) => KNOWN_FIELDS.has(name) ? own[name as FieldName] ?? fields[name as FieldName] : "";
    return this.#fields.map((name) => this.#cell(String(valueOf(name) ?? ""))).join(this.#settings.delimiter);
  }

  #cell(text: string): string {
    const { delimiter, quotesFields } = this.#settings;
    if (text === "") return quotesFields ? '"-"' : "-";
    const escaped = masked(text).slice(0, MAX_FIELD_CHARS).toWellFormed().replace(
      /[^ -~]+|["%]|^#/g,
      encodeURIComponent,
    )
      .replaceAll(delimiter, encodeURIComponent);
    return quotesFields ? `"${escaped}"` : escaped;
  }
}
