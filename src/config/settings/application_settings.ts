import { basename, join } from "node:path";
import { type Delay, DELAY_RULE, parseDelay } from "../delay.ts";
import { DOMAIN_FILES, type DomainList, readDomainList } from "../domain_list.ts";
import type { Findings } from "../findings.ts";
import { Layers } from "../layers.ts";
import { findEntry } from "../text_file.ts";
import type { Variables } from "../variables.ts";
import { type Folder, parseVirtualDirectories, type VirtualDirectory } from "../virtual_directories.ts";
import { MAX_DELAY_MS, parseSettings, type Setting } from "../xml.ts";
import { type ConfigTree, readScriptSettings, type ScriptSettings } from "./script_settings.ts";
import { readSecuritySettings, refuseIfEnabled, type SecuritySettings } from "./security_settings.ts";

const PROTOCOLS = [
  "rtmp",
  "rtmps",
  "rtmpt",
  "rtmpts",
  "rtmpe",
  "rtmpte",
  "http",
  "https",
  "ws",
  "wss",
  "srt",
  "rtsp",
  "webrtc",
] as const;
/** The files of an application that its settings are read from. */
export const SETTINGS_FILES: readonly string[] = ["Application.xml", ...Object.values(DOMAIN_FILES)];

export interface LiveSettings {
  /** How long a publisher must have been silent before another may take over its stream. */
  readonly takeoverMs: number;
  /** How long viewers wait for a publisher whose connection was lost. */
  readonly graceMs: number;
  /** How long a publisher's connection may send nothing at all before it is closed. */
  readonly silenceMs: number;
  readonly delay: Delay;
}

export interface ObjectSettings {
  readonly storage: Folder;
  /** How many versions a shared object remembers its deleted slots for. */
  readonly resyncDepth: number;
  readonly maxProperties: number;
  readonly maxPropertyBytes: number;
  readonly autoCommit: boolean;
  readonly lockTimeoutMs: number;
}

export interface Bandwidth {
  readonly inBytesPerSecond: number;
  readonly outBytesPerSecond: number;
}

/** Each limit is `Infinity` where there is none. */
export interface ApplicationSettings {
  readonly loadOnStartup: boolean;
  readonly idleMs: number;
  readonly allowPublish: boolean;
  readonly allowRecord: boolean;
  readonly allowSharedObjects: boolean;
  readonly streams: Folder;
  readonly virtualDirectories: readonly VirtualDirectory[];
  readonly live: LiveSettings;
  readonly erasesOnPublish: boolean;
  readonly recording: { readonly maxBytes: number; readonly maxMs: number };
  readonly minBufferMs: number;
  readonly detectBandwidth: boolean;
  /** Each client's initial bandwidth limits. */
  readonly bandwidth: Bandwidth;
  /** The most that a script may raise those limits to. */
  readonly bandwidthCap: Bandwidth;
  readonly clientIdleMs: number;
  readonly callsPerSecond: number;
  /** Entries in a client's access lists match only folders, and not single names. */
  readonly isFolderAccess: boolean;
  readonly audioSampleAccess: readonly string[];
  readonly videoSampleAccess: readonly string[];
  readonly disallowedProtocols: readonly string[];
  readonly security: SecuritySettings;
  readonly pageDomains: DomainList;
  readonly swfDomains: DomainList;
  readonly objects: ObjectSettings;
  readonly debug: { readonly isAllowed: boolean; readonly maxSessions: number };
  readonly script: ScriptSettings;
  /** What a handler sees as `app.settings`. */
  readonly handlerSettings: Readonly<Record<string, string>>;
}

/** The settings that every application of a virtual host inherits. */
export interface Inheritance {
  readonly root: string;
  readonly variables: Variables;
  /** `<Server>` of `Server.xml`. */
  readonly server: Setting | undefined;
  readonly virtualHost: Setting | undefined;
  /** The virtual host's own `Application.xml`. */
  readonly defaults: Setting | undefined;
  /** In the streaming edition nothing may be stored, whatever the files say. */
  readonly isStreamingOnly: boolean;
  /** The value of `--delay`. */
  readonly delay?: Delay;
}

/** An application's parsed files. They become settings only once it is known whether the application has a script. */
export interface ApplicationFiles {
  readonly folder: string;
  readonly own: Setting | undefined;
  readonly pageDomains: DomainList;
  readonly swfDomains: DomainList;
  /** Set if the application is FMS's `live` or `vod` service, or a copy of one. */
  readonly service: "live" | "vod" | undefined;
}

const MAX_SECONDS = Math.floor(MAX_DELAY_MS / 1000);
const DEFAULT_IDLE_SECONDS = 1200;
const VIRTUAL_DIRECTORIES = "StreamManager/VirtualDirectory/Streams";

/** Reads an application's files. All of them are optional. */
export async function readApplicationFiles(
  folder: string,
  variables: Variables,
  findings: Findings,
): Promise<ApplicationFiles> {
  const name = basename(folder);
  const visible = variables.forApplications;
  const own = await findings.open(folder, "Application.xml", "Application", visible) ??
    // A bare `applications/vod/media` folder is enough to serve files.
    (name === "vod" ? parseSettings(join(folder, "Application.xml"), BARE_VOD, "Application", visible) : undefined);
  const domains = async (file: string) => await readDomainList(await findEntry(folder, file), findings.warn);
  // A copy of a service may have any name, but FMS's guide tells users to map `/` to a variable such as `VOD2_DIR`.
  const mapped = (own?.peek(VIRTUAL_DIRECTORIES) ?? []).map(({ rawText }) =>
    /^\/\s*;\s*\$\{(live|vod)\w*_DIR\}/i.exec(rawText)
  );
  const service = (/^(live|vod)\d*$/.exec(name) ?? mapped.find(Boolean))?.[1]
    .toLowerCase() as ApplicationFiles["service"];
  return {
    folder,
    own,
    service,
    pageDomains: await domains(DOMAIN_FILES.pages),
    swfDomains: await domains(DOMAIN_FILES.swfs),
  };
}

const BARE_VOD =
  "<Application><StreamManager><VirtualDirectory><Streams>/;${VOD_DIR}</Streams></VirtualDirectory></StreamManager></Application>";

export function applicationSettings(
  { root, server, virtualHost, defaults, isStreamingOnly, delay }: Inheritance,
  { folder, own, pageDomains, swfDomains, ...files }: ApplicationFiles,
  hasScript: boolean,
): ApplicationSettings {
  const layers = new Layers(defaults, own);
  const isOperators = ({ file }: Setting) => file !== own?.file;
  const flag = (path: string) => layers.find(path)?.boolean();
  const delayMs = (path: string, least: number) => layers.find(path)?.number("milliseconds", least, MAX_DELAY_MS);
  const limit = (path: string, unit: string, factor = 1) => layers.find(path)?.limit(unit, factor) ?? Infinity;
  const storage = (path: string, usual: string): Folder => {
    const setting = layers.find(path);
    if (setting === undefined) return { folder: join(folder, usual), isOperators: false };
    // A folder from `conf/` gets a subfolder for each application, so that none can read or overwrite another's files.
    const below = isOperators(setting) ? basename(folder) : "";
    return { folder: join(setting.folder(root), below), isOperators: isOperators(setting) };
  };
  const capped = (path: string, unit: string, factor: number) =>
    Math.min(limit(path, unit, factor) || Infinity, limit(`${path}Cap`, unit, factor) || Infinity);
  const sampleAccess = (path: string) =>
    layers.findSwitch(path)?.enabled()
      ? (layers.find(path)?.text() ?? "").split(";").map((item) => item.trim()).filter(Boolean)
      : [];

  refuseIfEnabled(layers, "SWFVerification", "SWF verification");
  refuseIfEnabled(layers, "ProtectedRTMP", "DRM");
  // FMS's own `live` and `vod` get their restrictions from a signed script, so their files do not state them.
  const service = hasScript ? undefined : files.service;
  const stores = (path: string) =>
    (service === undefined ? flag(path) ?? true : ownFlag(path) ?? false) && !isStreamingOnly;
  const ownFlag = (path: string) => {
    const setting = layers.find(path);
    return setting === undefined || (isOperators(setting) && setting.boolean()) ? undefined : setting.boolean();
  };
  const takeoverMs = delayMs("StreamManager/Live/PublishTimeout", -1) ?? 2000;
  const idleSeconds = layers.find("MaxAppIdleTime")?.number("seconds", -1, MAX_SECONDS) ?? 0;
  const script = readScriptSettings(layers, root, isOperators);
  const mapsFiles = new Layers(server).findSwitch("Security/VirtualDirectoryForFile")?.enabled() ?? true;
  const directories = layers.all(VIRTUAL_DIRECTORIES);
  return {
    loadOnStartup: flag("LoadOnStartup") ?? false,
    idleMs: 1000 * (idleSeconds > 0 ? idleSeconds : DEFAULT_IDLE_SECONDS),
    allowPublish: service === "vod"
      ? ownFlag("StreamManager/AllowPublish") ?? false
      : flag("StreamManager/AllowPublish") ?? true,
    allowRecord: stores("StreamManager/AllowRecord"),
    allowSharedObjects: stores("SharedObjManager/ClientAccess"),
    streams: storage("StreamManager/StorageDir", "streams"),
    virtualDirectories: parseVirtualDirectories(
      [
        ...directories.filter((setting) => !isOperators(setting)),
        ...directories.filter(isOperators),
        ...virtualHost?.all("VirtualDirectory/Streams") ?? [],
      ],
      root,
      isOperators,
    ),
    live: {
      takeoverMs: takeoverMs < 0 ? Infinity : takeoverMs,
      graceMs: delayMs("StreamManager/Live/GracePeriod", 0) ?? 10_000,
      silenceMs: delayMs("StreamManager/Live/SilenceTimeout", 1000) ?? 30_000,
      delay: delayOf(layers.find("StreamManager/Live/Delay"), delay, isOperators),
    },
    erasesOnPublish: flag("StreamManager/Live/EraseOnPublish") ?? false,
    recording: {
      maxBytes: capped("StreamManager/Recording/MaxSize", "kilobytes", 1024),
      maxMs: capped("StreamManager/Recording/MaxDuration", "seconds", 1000),
    },
    minBufferMs: delayMs("Client/MsgQueue/Recorded/MinBufferTime", 0) ?? 2000,
    detectBandwidth: layers.findSwitch("Client/BandwidthDetection")?.enabled() ?? true,
    bandwidth: bandwidthOf(layers, "Client/Bandwidth"),
    bandwidthCap: bandwidthOf(layers, "Client/BandwidthCap"),
    clientIdleMs: clientIdleMs(new Layers(server, virtualHost, defaults, own)),
    callsPerSecond: layers.find("Client/MaxCallRate")?.limit("calls a second") ?? 5000,
    isFolderAccess: flag("Client/Access/FolderAccess") ?? false,
    audioSampleAccess: sampleAccess("Client/Access/AudioSampleAccess"),
    videoSampleAccess: sampleAccess("Client/Access/VideoSampleAccess"),
    disallowedProtocols: disallowedProtocols(layers),
    security: readSecuritySettings(new Layers(server, virtualHost, defaults, own)),
    pageDomains,
    swfDomains,
    debug: {
      isAllowed: flag("Debug/AllowDebugDefault") ?? false,
      maxSessions: layers.find("Debug/MaxPendingDebugConnections")?.limit("sessions") ?? 50,
    },
    objects: {
      storage: storage("SharedObjManager/StorageDir", "sharedobjects"),
      resyncDepth: limit("SharedObjManager/ResyncDepth", "versions"),
      maxProperties: limit("SharedObjManager/MaxProperties", "properties"),
      maxPropertyBytes: limit("SharedObjManager/MaxPropertySize", "bytes"),
      autoCommit: flag("SharedObjManager/AutoCommit") ?? true,
      lockTimeoutMs: limit("SharedObjManager/LockTimeOut", "seconds", 1000),
    },
    script: mapsFiles ? script : { ...script, fileDirectories: [] },
    handlerSettings: leavesOf(script.config),
  };
}

/** `--delay` overrides `conf/`, but not an application's own `Application.xml`. */
function delayOf(
  setting: Setting | undefined,
  flag: Delay | undefined,
  isOperators: (setting: Setting) => boolean,
): Delay {
  if (setting === undefined) return flag ?? "auto";
  const delay = parseDelay(setting.text());
  if (delay === undefined) throw setting.error(`should be ${DELAY_RULE}`);
  return isOperators(setting) ? flag ?? delay : delay;
}

function bandwidthOf(layers: Layers, path: string): Bandwidth {
  const rate = (name: string) => layers.find(`${path}/${name}`)?.limit("bytes a second") || Infinity;
  return { inBytesPerSecond: rate("ClientToServer"), outBytesPerSecond: rate("ServerToClient") };
}

function clientIdleMs(layers: Layers): number {
  const idleMs = layers.find("AutoCloseIdleClients/MaxIdleTime")?.limit("seconds", 1000) || 3_600_000;
  return layers.findSwitch("AutoCloseIdleClients")?.enabled() ? idleMs : Infinity;
}

function disallowedProtocols(layers: Layers): string[] {
  const setting = layers.find("DisallowedProtocols");
  const listed: string[] = setting?.items().map((item) => setting.oneOf([...PROTOCOLS, "rtmfp"], item)) ?? [];
  if (layers.find("AllowHTTPTunnel")?.boolean() === false) listed.push("rtmpt", "rtmpte", "rtmpts");
  // An operator who barred plain RTMP does not want the same streams to go out unencrypted by another protocol.
  if (listed.includes("rtmp")) listed.push("http", "ws", "srt", "rtsp", "webrtc");
  if (listed.includes("rtmps")) listed.push("rtmpts");
  return listed;
}

function leavesOf(tree: ConfigTree): Record<string, string> {
  return Object.fromEntries(
    Object.entries(tree).flatMap(([name, value]) => typeof value === "string" ? [[name, value]] : []),
  );
}
