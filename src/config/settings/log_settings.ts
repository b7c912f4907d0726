import { join } from "node:path";
import { Layers } from "../layers.ts";
import type { Setting } from "../xml.ts";

export interface LogFileSettings {
  readonly folder: string;
  readonly maxBytes: number;
  /** `daily` starts a new file each day, `minutes` after midnight. `duration` starts one every `minutes`. */
  readonly schedule: { readonly type: "daily" | "duration"; readonly minutes: number };
  /** How many old files are kept. */
  readonly history: number;
}

export interface AccessLogSettings extends LogFileSettings {
  /** A pattern with `NN`, and optionally `YYYY`, `MM` and `DD`, in square brackets. */
  readonly fileName: string;
  readonly isPerHost: boolean;
  /** `*` means all, and `undefined` the default ones. */
  readonly events: readonly string[] | undefined;
  readonly fields: readonly string[] | undefined;
  readonly delimiter: string;
  readonly quotesFields: boolean;
}

/** The settings of a log that is turned off are `undefined`. */
export interface LogSettings {
  readonly isUtc: boolean;
  readonly access: AccessLogSettings | undefined;
  readonly application: LogFileSettings | undefined;
  readonly diagnostic: LogFileSettings | undefined;
}

/** `server` is `<Server>` of `Server.xml`. */
export function readLogSettings(root: string, server: Setting | undefined, logger: Setting | undefined): LogSettings {
  const switches = new Layers(server);
  const layers = new Layers(logger);
  const ifEnabled = <T>(kind: string, settings: T) =>
    switches.find(`Logging/${kind}/Enable`)?.boolean() === false ? undefined : settings;
  const file = (kind: string): LogFileSettings => ({
    folder: layers.find(`${kind}/Directory`)?.folder(root) ?? join(root, "logs"),
    maxBytes: layers.find(`${kind}/Rotation/MaxSize`)?.limit("kilobytes", 1024) || 10 * 2 ** 20,
    schedule: scheduleOf(layers.find(`${kind}/Rotation/Schedule`)),
    history: layers.find(`${kind}/Rotation/History`)?.number("files", 0, 1000) ?? 5,
  });
  const names = (path: string) => layers.find(path)?.items().map((item) => item.toLowerCase());
  const fileName = layers.find("Access/FileName");
  if (fileName !== undefined && !/^[^\\/]*\[[^\\/\]]*N[^\\/]*$/.test(fileName.text())) {
    throw fileName.error("should be a name with [NN] in it, such as access.[NN].log");
  }
  const delimiter = layers.find("Access/Delimiter");
  if (delimiter !== undefined && !/^[,;|]$/.test(delimiter.text())) {
    throw delimiter.error("should be , ; or |, or empty for a tab");
  }
  return {
    isUtc: (switches.find("Logging/Time")?.oneOf(["local", "utc", "gmt"]) ?? "local") !== "local",
    access: ifEnabled("Access", {
      ...file("Access"),
      fileName: fileName?.text() ?? "access.[NN].log",
      isPerHost: switches.find("Logging/Access/Scope")?.oneOf(["server", "vhost"]) === "vhost",
      events: names("Access/Events"),
      fields: names("Access/Fields"),
      delimiter: delimiter?.text() ?? "\t",
      quotesFields: layers.find("Access/QuoteFields")?.boolean() ?? false,
    }),
    application: ifEnabled("Application", file("Application")),
    diagnostic: ifEnabled("Diagnostic", file("Diagnostic")),
  };
}

function scheduleOf(setting: Setting | undefined): LogFileSettings["schedule"] {
  if (setting === undefined) return { type: "daily", minutes: 0 };
  const type = setting.oneOf(["daily", "duration"], setting.attribute("type") || "daily");
  if (type === "duration") return { type, minutes: setting.number("minutes", 1, 1_000_000) };
  const [, hours, minutes] = /^([01]?\d|2[0-4]):([0-5]\d)$/.exec(setting.text()) ?? [];
  if (hours === undefined) throw setting.error("should be a time of day, such as 00:00");
  return { type, minutes: 60 * (Number(hours) % 24) + Number(minutes) };
}
