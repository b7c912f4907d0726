import { join } from "node:path";
import { MEGABYTE } from "../../base/memory_budget.ts";
import type { Delay } from "../delay.ts";
import { type Endpoint, parseEndpoints } from "../endpoints.ts";
import { Findings } from "../findings.ts";
import type { Grants } from "../grants.ts";
import { Layers } from "../layers.ts";
import { ConfigError, entriesOf, findEntry, foldersIn } from "../text_file.ts";
import { readVariables } from "../variables.ts";
import type { Setting } from "../xml.ts";
import { type AdaptorSettings, DEFAULT_ADAPTOR, readAdaptor } from "./adaptor_settings.ts";
import { type AdminSettings, readAdminSettings } from "./admin_settings.ts";
import type { EdgeSettings } from "./edge_settings.ts";
import { type LogSettings, readLogSettings } from "./log_settings.ts";
import { readSandbox, type SandboxSettings, usualSandbox } from "./sandbox_settings.ts";
import { readTranscoding, type TranscodingSettings } from "./transcoding_settings.ts";
import { type Administrator, readAdministrators } from "./user_settings.ts";
import type { ServerScope } from "./virtual_host_settings.ts";
import { readPublicAddresses, readWebRtcSettings, type WebRtcSettings } from "./webrtc_settings.ts";

export const EDITIONS = ["interactive", "development", "streaming"] as const;
export type Edition = typeof EDITIONS[number];

/** `auto` takes the tuned path for sockets where it works, and `portable` keeps to the runtime's own sockets. */
export const SOCKET_IOS = ["auto", "portable"] as const;
export type SocketIo = typeof SOCKET_IOS[number];

export const DEFAULT_HTTP_PORT = 8080;
/** The limit for one address is high because that address may be a campus, a load balancer or an edge. */
const DEFAULT_SOCKETS: SocketLimits = { inAll: 100_000, perAddress: 10_000 };
const DEVELOPMENT_CONNECTIONS = 10;
/** The range of a memory budget, in megabytes. */
export const [LEAST_MEMORY_MB, MOST_MEMORY_MB] = [16, 2 ** 24];

/** All that a root's `conf/` says. */
export interface RootSettings {
  readonly root: string;
  readonly conf: string;
  /** The default one is first. */
  readonly adaptors: readonly AdaptorSettings[];
  /** The HTTP ports, which serve the default adaptor's virtual hosts. Empty if the files name none. */
  readonly webEndpoints: readonly Endpoint[];
  readonly logs: LogSettings;
  readonly administrators: readonly Administrator[];
  readonly admin: AdminSettings;
  readonly pluginSandbox: SandboxSettings;
  readonly maxUrlChars: number;
  readonly maxConnections: number;
  readonly sockets: SocketLimits;
  /** The memory budget, if one is set. */
  readonly maxMemoryBytes: number | undefined;
  readonly socketIo: SocketIo;
  /** How clients reach a server that is behind NAT: IP addresses or names. */
  readonly publicAddresses: readonly string[];
  readonly webRtc: WebRtcSettings;
  readonly transcoding: TranscodingSettings;
  readonly runsScripts: boolean;
}

export interface SocketLimits {
  readonly inAll: number;
  readonly perAddress: number;
}

export interface RootOptions {
  readonly root: string;
  readonly grants: Grants;
  readonly edition: Edition;
  readonly delay?: Delay;
  readonly socketIo?: SocketIo;
  readonly publicAddresses?: readonly string[];
  readonly ffmpeg?: string;
  readonly edge?: EdgeSettings;
}

/** Throws a `ConfigError` for the first mistake. */
export async function loadRootSettings(options: RootOptions, warn: (message: string) => void): Promise<RootSettings> {
  const findings = new Findings();
  const settings = await readRootSettings(options, findings);
  const [first, ...others] = findings.errors;
  if (settings === undefined || first !== undefined) {
    throw new ConfigError(
      others.length === 0 ? first : `${first.replace(/\.$/, "")} (afterglow check lists ${others.length} more).`,
    );
  }
  for (const warning of findings.warnings) warn(warning);
  return settings;
}

/** Reads as much as it can. The result may be used to serve only if `findings` has no errors. */
export function readRootSettings(
  { root, grants, edition, delay, socketIo, publicAddresses, ffmpeg, edge }: RootOptions,
  findings: Findings,
): Promise<RootSettings | undefined> {
  return findings.attempt(async () => {
    const conf = await confFolder(root);
    const variables = await readVariables(root, conf, findings.warn);
    const open = (name: string, rootName: string) =>
      findings.attempt(() => findings.open(conf, name, rootName, variables));
    const server = serverIn(await open("Server.xml", "Root"));
    const layers = new Layers(server);
    const user = layers.find("Process/UID");
    if (user !== undefined && user.text() !== String(Deno.uid())) {
      user.warn("is not taken on; start the server as that user");
    }
    const sandbox = usualSandbox(grants);
    const scope: ServerScope = {
      root,
      variables,
      server,
      sandbox,
      delay,
      edge,
      isStreamingOnly: edition === "streaming",
    };
    const adaptors = await readAdaptors(conf, scope, findings);
    await findings.attempt(() => refuseNativePlugins(root, findings));
    const memoryMb = layers.find("ResourceLimits/MaxMemory")?.number("megabytes", LEAST_MEMORY_MB, MOST_MEMORY_MB);
    const users = await open("Users.xml", "Root");
    const logger = await open("Logger.xml", "Logger");
    const configuredAddresses = readPublicAddresses(layers);
    const configuredSocketIo = layers.find("Network/SocketIO")?.oneOf(SOCKET_IOS);
    return {
      root,
      conf,
      adaptors,
      administrators: await findings.attempt(() => readAdministrators(users)) ?? [],
      admin: readAdminSettings(server, users),
      logs: readLogSettings(root, server, logger),
      webEndpoints: layers.list("WebServer/HostPort").flatMap((setting) => parseEndpoints(setting, DEFAULT_HTTP_PORT)),
      pluginSandbox: readSandbox(server?.all("Plugins/Sandbox") ?? [], sandbox, root),
      maxUrlChars: layers.find("Security/MaxUrlLength")?.limit("characters") || Infinity,
      maxConnections: edition === "development" ? DEVELOPMENT_CONNECTIONS : Infinity,
      sockets: {
        inAll: layers.find("ResourceLimits/MaxSockets")?.limit("sockets") ?? DEFAULT_SOCKETS.inAll,
        perAddress: layers.find("ResourceLimits/MaxSocketsPerAddress")?.limit("sockets") ?? DEFAULT_SOCKETS.perAddress,
      },
      publicAddresses: publicAddresses?.length ? publicAddresses : configuredAddresses,
      webRtc: readWebRtcSettings(layers),
      socketIo: socketIo ?? configuredSocketIo ?? "auto",
      transcoding: readTranscoding(layers, root, ffmpeg),
      maxMemoryBytes: memoryMb && memoryMb * MEGABYTE,
      runsScripts: edition !== "streaming",
    };
  });
}

/** FMS allows `<ServerDomain>` beside `<Server>`. Any other element there would have no effect, so it is an error. */
function serverIn(file: Setting | undefined): Setting | undefined {
  const [server, second] = file?.peek("Server") ?? [];
  const stray = second ?? file?.children.find(({ name }) => !/^(Server|ServerDomain)$/i.test(name));
  if (stray !== undefined) throw stray.error("should be inside the one <Server>");
  return server;
}

export async function confFolder(root: string): Promise<string> {
  return await findEntry(root, "conf") ?? join(root, "conf");
}

async function readAdaptors(conf: string, scope: ServerScope, findings: Findings): Promise<AdaptorSettings[]> {
  const usual = await findEntry(conf, DEFAULT_ADAPTOR) ?? join(conf, DEFAULT_ADAPTOR);
  const adaptors: AdaptorSettings[] = [];
  for (const folder of new Set([usual, ...await foldersIn(conf)])) {
    // The secrets folder is skipped, because whoever runs `afterglow check` may not be allowed to read it.
    if (
      folder !== usual && (folder === join(conf, "secrets") || await findEntry(folder, "Adaptor.xml") === undefined)
    ) continue;
    await findings.attempt(async () => adaptors.push(await readAdaptor(folder, scope, findings)));
  }
  const hosts = adaptors.flatMap(({ name, virtualHosts }) =>
    virtualHosts.map((host) => ({ ...host, name: `${name}/${host.name}` }))
  );
  for (const [folder, sharing] of Map.groupBy(hosts, (host) => host.applicationsFolder)) {
    if (sharing.length === 1) continue;
    findings.warn(
      `${
        sharing.map(({ name }) => name).join(" and ")
      } both serve ${folder}, each under its own rules; give each its own <AppsDir>.`,
    );
  }
  return adaptors;
}

/** FMS loads any native plug-in in these folders without a setting, so only the files show that one is expected. */
async function refuseNativePlugins(root: string, findings: Findings): Promise<void> {
  const modules = await findEntry(root, "modules");
  for (const kind of modules === undefined ? [] : ["access", "auth", "fileio"]) {
    const folder = await findEntry(modules!, kind);
    const library = folder && (await entriesOf(folder)).find(({ name }) => /\.(dll|so)$/i.test(name));
    if (!library) continue;
    const message = `${
      join(folder!, library.name)
    } is a native plug-in, which Afterglow cannot load: write it again in conf/plugins, and move it away.`;
    if (kind === "fileio") findings.warn(message);
    else throw new ConfigError(message);
  }
}
