import { basename, join } from "node:path";
import type { Variables } from "./variables.ts";
import { parseSettings, readXmlFile, type Setting } from "./xml.ts";

export interface VirtualDirectory {
  /** The leading elements of the names that it holds; none, for `/`. */
  readonly prefix: readonly string[];
  readonly folder: string;
}

export interface LiveSettings {
  /** How long a publisher must have been silent for a newcomer to take its name. */
  readonly takeoverMs: number;
  /** How long viewers wait for a publisher whose connection was lost. */
  readonly graceMs: number;
  /** How long a publisher's connection may send nothing at all. */
  readonly silenceMs: number;
}

export interface ApplicationSettings {
  readonly loadOnStartup: boolean;
  readonly idleMs: number;
  readonly allowPublish: boolean;
  readonly allowRecord: boolean;
  readonly allowSharedObjects: boolean;
  readonly streamsFolder: string;
  readonly virtualDirectories: readonly VirtualDirectory[];
  readonly live: LiveSettings;
  readonly minBufferMs: number;
  readonly detectBandwidth: boolean;
  /** How many versions a shared object remembers its deleted slots for. */
  readonly resyncDepth: number;
  /** What a handler sees as `app.settings`. */
  readonly handlerSettings: Readonly<Record<string, string>>;
}

/** The longest that a timer can wait. */
const MAX_DELAY_MS = 2 ** 31 - 1;
const DEFAULT_IDLE_SECONDS = 1200;

/** Reads the `Application.xml` of the application in `folder`, which need not have one. */
export async function readApplicationSettings(
  root: string,
  folder: string,
  variables: Variables,
): Promise<ApplicationSettings> {
  // An application may be a stranger's, and these variables hold the administrator's password.
  const visible = new Map([...variables].filter(([name]) => !name.startsWith("SERVER.")));
  const path = join(folder, "Application.xml");
  const file = await readXmlFile(path, "Application", visible) ??
    parseSettings({ path, text: stockFile(basename(folder)), variables: visible }, "Application");
  // FMS's own `live` and `vod` get their restrictions from a signed script, so their files do not state them.
  const isStock = ["live", "vod"].includes(basename(folder));
  const delayMs = (path: string, least: number) => file.find(path)?.number("milliseconds", least, MAX_DELAY_MS);
  const takeoverMs = delayMs("StreamManager/Live/PublishTimeout", -1) ?? 2000;
  const idleSeconds = file.find("MaxAppIdleTime")?.number("seconds", -1, Math.floor(MAX_DELAY_MS / 1000)) ?? 0;
  const resyncDepth = file.find("SharedObjManager/ResyncDepth")?.number("versions", -1, 2 ** 32) ?? -1;
  return {
    loadOnStartup: file.find("LoadOnStartup")?.boolean() ?? false,
    idleMs: 1000 * (idleSeconds > 0 ? idleSeconds : DEFAULT_IDLE_SECONDS),
    allowPublish: file.find("StreamManager/AllowPublish")?.boolean() ?? basename(folder) !== "vod",
    allowRecord: file.find("StreamManager/AllowRecord")?.boolean() ?? !isStock,
    allowSharedObjects: file.find("SharedObjManager/ClientAccess")?.boolean() ?? !isStock,
    streamsFolder: file.find("StreamManager/StorageDir")?.folder(root) ?? join(folder, "streams"),
    virtualDirectories: file.all("StreamManager/VirtualDirectory/Streams")
      .filter((setting) => setting.text() !== "")
      .map((setting) => virtualDirectory(setting, root)),
    live: {
      takeoverMs: takeoverMs < 0 ? Infinity : takeoverMs,
      graceMs: delayMs("StreamManager/Live/GracePeriod", 0) ?? 10_000,
      silenceMs: delayMs("StreamManager/Live/SilenceTimeout", 1000) ?? 30_000,
    },
    minBufferMs: delayMs("Client/MsgQueue/Recorded/MinBufferTime", 0) ?? 2000,
    detectBandwidth: file.all("Client/BandwidthDetection").at(-1)?.enabled() ?? true,
    resyncDepth: resyncDepth < 0 ? Infinity : resyncDepth,
    handlerSettings: Object.fromEntries(
      ["JSEngine", "ScriptEngine"]
        .flatMap((engine) => file.all(`${engine}/ApplicationObject/config`))
        .flatMap((config) => config.children)
        .map((setting) => [setting.name, setting.text()]),
    ),
  };
}

/** A bare `applications/vod/media` folder is enough to serve files. */
function stockFile(applicationName: string): string {
  const streams = applicationName === "vod" ? "/;${VOD_DIR}" : "";
  return `<Application><StreamManager><VirtualDirectory><Streams>${streams}</Streams></VirtualDirectory></StreamManager></Application>`;
}

function virtualDirectory(setting: Setting, root: string): VirtualDirectory {
  const [, prefix, folder] = setting.text().match(/^([^;]*);\s*(\S.*)$/s) ?? [];
  if (folder === undefined) throw setting.error("should be a prefix, a semicolon and a folder, such as /;media");
  return { prefix: prefix.trim().split(/[\\/]/).filter(Boolean), folder: setting.folder(root, folder) };
}
