import { resolve } from "node:path";
import { Accounts } from "./admin/access/accounts.ts";
import { Monitor } from "./admin/monitor/monitor.ts";
import { AdminService } from "./admin/service.ts";
import { MEGABYTE } from "./base/memory_budget.ts";
import { Quota } from "./base/quota.ts";
import { WORKER_TIMING } from "./cluster/edge/edge.ts";
import { Topology } from "./cluster/topology.ts";
import { checkWorkerCount } from "./cluster/workers/pool.ts";
import { DELAY_RULE, parseDelay } from "./config/delay.ts";
import { type Grants, isHostGrant } from "./config/grants.ts";
import { planPorts } from "./config/port_plan.ts";
import { defaultRoot, isRoot, writeMissing } from "./config/root.ts";
import { SecretFiles } from "./config/secrets.ts";
import { clusterSettingsOf } from "./config/settings/cluster_settings.ts";
import { edgeOfOrigins } from "./config/settings/edge_settings.ts";
import {
  EDITIONS,
  LEAST_MEMORY_MB,
  loadRootSettings,
  MOST_MEMORY_MB,
  type RootOptions,
  type RootSettings,
  SOCKET_IOS,
} from "./config/settings/root_settings.ts";
import { type Snapshot, withSnapshot } from "./config/snapshot.ts";
import { isPublicAddress, PUBLIC_ADDRESS_RULE } from "./config/settings/webrtc_settings.ts";
import { ConfigError } from "./config/text_file.ts";
import { Guard } from "./core/access/guard.ts";
import { KeyRing } from "./core/access/key_ring.ts";
import { Adaptor } from "./core/apps/adaptor.ts";
import type { HostServices } from "./core/apps/virtual_host.ts";
import { writeAccessLog } from "./core/events/access_log.ts";
import { Events } from "./core/events/events.ts";
import { MemoryWatch } from "./core/memory/memory_watch.ts";
import { defaultBudgetBytes } from "./core/memory/system_memory.ts";
import { ClipCache } from "./core/storage/clips.ts";
import { getLog } from "./log/log.ts";
import { ServerLogs } from "./log/server_logs.ts";
import { Listeners } from "./net/listeners.ts";
import { SocketQuota } from "./net/socket_quota.ts";
import { embeddedUrl, ROOT_FILES } from "./packaging.ts";
import type { Protocol } from "./protocols/common/protocol.ts";
import { reread } from "./reread.ts";
import { createScripting } from "./scripting/host/script_host.ts";
import { startPlugins } from "./scripting/plugins/plugin_host.ts";
import { connectorsOf, PROTOCOLS, ProtocolServices } from "./serving.ts";
import { Ffmpeg } from "./transcode/ffmpeg.ts";

/** Each option is the command-line flag of the same name. */
export interface ServerOptions {
  /** The server root, which is written if it does not exist. By default the current folder if it is one, else `./afterglow`. */
  readonly root?: string;
  /** The address to bind. By default every interface, IPv4 and IPv6. */
  readonly host?: string;
  /** The RTMP port, or 0 for any that is free. By default those of `conf/`, or else 1935. */
  readonly port?: number;
  /** The port for browsers. By default that of `conf/`, or else 8080; any that is free, if `port` is 0. */
  readonly httpPort?: number;
  /** The UDP port for SRT. By default that of `conf/`, if it has one; any that is free, if `port` is 0. */
  readonly srtPort?: number;
  /** The port for RTSP. By default that of `conf/`, if it has one. */
  readonly rtspPort?: number;
  /** The port of the console and its APIs. By default that of `conf/`, or else 1111; any that is free, if `port` is 0. */
  readonly adminPort?: number;
  /** The address that the admin port binds. By default that of `conf/`, or else loopback. */
  readonly adminHost?: string;
  /** The password of the user `admin`, as `AFTERGLOW_ADMIN_PASSWORD` gives it. There is no such flag. */
  readonly adminPassword?: string;
  /** The port for WebRTC, UDP and TCP. By default that of `conf/`, if it names one; any that is free, if `port` is 0. */
  readonly webrtcPort?: number;
  /** The addresses or names by which clients reach a server that is behind NAT or in a container. */
  readonly publicAddress?: readonly string[];
  /** A port for HTTPS. */
  readonly httpsPort?: number;
  /** A port for RTMPS. */
  readonly tlsPort?: number;
  /** The PEM file with the certificate and its chain. It is read again when it changes. */
  readonly cert?: string;
  /** The PEM file with the certificate's key, unless `cert` holds that too. */
  readonly key?: string;
  /** `development` admits 10 connections, and `streaming` runs no script and stores nothing. */
  readonly edition?: "interactive" | "development" | "streaming";
  /** How many milliseconds live media may wait to share a write. By default `auto`, which follows the load. */
  readonly delay?: number | "auto";
  /** `portable` turns off the tuned path for sockets, which `auto`, the default, takes on Linux. */
  readonly socketIo?: "auto" | "portable";
  /** The ffmpeg that makes renditions and pictures and converts sound, or `none`. By default the one on the path, if any. */
  readonly ffmpeg?: string;
  /** Stands in for the key in `conf/secrets`, as `AFTERGLOW_PUBLISH_KEY` does. There is no such flag. */
  readonly publishKey?: string;
  /** Serves clients from this many processes, on Linux. By default 1, which is the server's own. */
  readonly workers?: number;
  /** The megabytes that connections and streams may hold in all. By default half of the machine's or the container's. */
  readonly maxMemory?: number;
  /** Makes it an edge of these servers, as `rtmp://host:port`. Each after the first is for failover. */
  readonly origin?: readonly string[];
  /** Makes it a node of the cluster on these NATS servers, as `nats://[user:password@]host:port`, or `tls://`. */
  readonly cluster?: readonly string[];
  /** Where the other nodes reach its RTMP port, as `host:port` or `rtmps://host:port`. */
  readonly advertise?: string;
  /** A NATS credentials file. */
  readonly clusterCreds?: string;
  /** The PEM file of the authority that signed the NATS servers' certificates. */
  readonly clusterCa?: string;
  /** The PEM file of a client certificate for NATS. */
  readonly clusterCert?: string;
  /** The PEM file of that certificate's key, unless `clusterCert` holds that too. */
  readonly clusterKey?: string;
  /** What servers prove themselves to each other with, as `AFTERGLOW_CLUSTER_SECRET`. There is no such flag. */
  readonly clusterSecret?: string;
  /** Reloads an application's handler when its files are saved. */
  readonly watch?: boolean;
  /** The hosts that handlers may reach, as `host`, `host:port` or `*.domain`; `true` for any. */
  readonly allowNet?: boolean | readonly string[];
  /** Files and folders that handlers may read, besides their own application's. */
  readonly allowRead?: readonly string[];
  /** Files and folders that handlers may write, besides their own `data` folder. */
  readonly allowWrite?: readonly string[];
  /** The environment variables that handlers may read. */
  readonly allowEnv?: readonly string[];
  /** Applications with a handler may write nothing: no data, no recordings, no persistent shared objects. */
  readonly denyWrite?: boolean;
}

/** A running server. */
export interface Server extends AsyncDisposable {
  /** The absolute path of its root. */
  readonly root: string;
  /** The first RTMP port that it listens on. Where it has only RTMPS, that port. */
  readonly port: number;
  /** Its HTTP port, if it has one. */
  readonly httpPort: number | undefined;
  /** Its SRT port, if it has one. */
  readonly srtPort: number | undefined;
  /** Its RTSP port, if it has one. */
  readonly rtspPort: number | undefined;
  /** Its HTTPS port, if it has one. */
  readonly httpsPort: number | undefined;
  /** Its WebRTC port, if it has one. */
  readonly webrtcPort: number | undefined;
  /** Its RTMPS port, if it has one. */
  readonly tlsPort: number | undefined;
  /** The port of its console and APIs, if it has one. */
  readonly adminPort: number | undefined;
  /** Tells the clients, finishes the files and ends the handlers. */
  close(): Promise<void>;
}

/** A server, and what only the command line needs to know of it. */
export interface Launched {
  readonly server: Server;
  readonly settings: RootSettings;
  /** Set at the start that made it. */
  readonly newPublishKey: string | undefined;
  readonly admin: { readonly host: string | undefined; readonly protocol: string; readonly port: number } | undefined;
  /** Gives `admin` a password if it has none, and returns that. Only for a caller that can show it. */
  makeAdminPassword(): Promise<string | undefined>;
  /** The first port on which this process itself serves a protocol. */
  portOf(protocol: string): number | undefined;
  /** Reopens the logs, and rereads what can change while the server runs. */
  reread(): Promise<void>;
}

const log = getLog("server");

/**
 * Starts a server, and resolves once it is listening. It logs through LogTape, under the category `afterglow`.
 *
 * ```ts
 * await using server = await startServer({ root: await Deno.makeTempDir(), host: "127.0.0.1", port: 0 });
 * console.log(`rtmp://127.0.0.1:${server.port}/live/livestream`);
 * ```
 */
export async function startServer(options: ServerOptions = {}): Promise<Server> {
  return (await launch(options)).server;
}

export async function launch(options: ServerOptions, protocols: readonly Protocol[] = PROTOCOLS): Promise<Launched> {
  const rootOptions = await rootOptionsOf(options);
  const { root } = rootOptions;
  if (!await isRoot(root)) await writeRoot(root);
  const warnings: string[] = [];
  const snapshot: Snapshot = {};
  const settings = await withSnapshot(
    snapshot,
    () => loadRootSettings(rootOptions, (warning) => warnings.push(warning)),
  );
  const ports = planPorts(settings, options, (warning) => warnings.push(warning));
  ports.push(...protocols.flatMap((protocol) => protocol.ports?.(settings, options) ?? []));
  const secrets = new SecretFiles(settings.conf);
  const keys = new KeyRing(secrets, options.publishKey);

  // What is put on the stack later is closed sooner.
  await using stack = new AsyncDisposableStack();
  const closed = <Part extends { close(): void | Promise<void> }>(part: Part) => stack.adopt(part, () => part.close());
  const logs = closed(new ServerLogs(settings.logs));
  const events = new Events();
  writeAccessLog(events, logs);
  const monitor = closed(new Monitor(logs, events));
  for (const warning of warnings) log.warning(warning);
  const memoryWatch = closed(new MemoryWatch(budgetPerProcess(options, settings)));
  const accounts = closed(await Accounts.open(settings, secrets, options.adminPassword));
  const transcoder = closed(await Ffmpeg.find(settings.transcoding));
  const listeners = closed(new Listeners(settings.socketIo));
  for (const port of ports) await listeners.add(port);
  if (
    settings.adaptors.some(({ virtualHosts }) =>
      virtualHosts.some(({ usual, edge }) => !edge && usual.security.needsPublishKey)
    )
  ) {
    await keys.get();
  }
  events.emit({ type: "server-start" });
  stack.defer(() => events.emit({ type: "server-stop" }));
  const plugins = await startPlugins(settings);
  const [port, tlsPort, httpPort, httpsPort] = ["rtmp", "rtmps", "http", "https"].map((name) => listeners.portOf(name));
  const rtspPort = listeners.portOf("rtsp");
  const topology = closed(await Topology.start(options, settings.adaptors[0].name, port ?? tlsPort!));
  const services: HostServices = {
    events,
    connectors: connectorsOf(protocols),
    transcoder,
    placement: topology,
    logs,
    scripting: createScripting(options.watch ?? false),
    runsScripts: settings.runsScripts,
    storage: { clips: closed(new ClipCache()), recordings: new Map() },
    guard: new Guard(keys, secrets),
    plugins,
    connections: new Quota(
      settings.maxConnections,
      `The development edition admits ${settings.maxConnections} connections.`,
    ),
    maxUrlChars: settings.maxUrlChars,
  };
  const adaptors = settings.adaptors.map((adaptor) => new Adaptor(adaptor, services));
  const served = closed(new ProtocolServices(protocols, adaptors, listeners, settings));
  const { workers = 1, clusterSecret } = options;
  const hosts = adaptors.flatMap(({ hosts }) => hosts);
  monitor.follow(hosts, workers > 1 ? WORKER_TIMING.reportMs : undefined);
  const adminNames = [
    ...settings.admin.hostnames,
    ...ports.flatMap(({ isAdmin, host }) => isAdmin && host?.toLowerCase() || []),
  ];
  let phase: "starting" | "serving" | "stopping" = "starting";
  const problem = () => phase === "serving" ? topology.workers.problem : `The server is ${phase}.`;
  const admin = new AdminService({
    settings: { ...settings.admin, hostnames: adminNames },
    accounts,
    monitor,
    memoryWatch,
    topology,
    guard: services.guard,
  }, problem);
  // These close before the ports do, because a port cannot close while one of its clients waits for them.
  for (const part of [services.guard, plugins, admin, ...adaptors]) closed(part);
  stack.defer(() => topology.drain());
  stack.defer(() => listeners.stopAccepting());
  for (const adaptor of adaptors) await adaptor.start();
  const shared = workers > 1 ? await listeners.surrender() : undefined;
  const mainPorts = shared && await listenForWorkers(listeners, settings);
  // The admin port has a quota of its own, so that an operator can look at a server that is full.
  const [publicSockets, adminSockets] = [new SocketQuota(settings.sockets), new SocketQuota(settings.sockets)];
  for (const { planned, listener } of listeners.open) {
    const sockets = planned.isAdmin ? adminSockets : publicSockets;
    if (listener.udp !== undefined) served.serveUdp(planned, listener.udp, sockets.admit);
    listener.serve((socket, socketInfo) =>
      sockets.admit(
        socketInfo,
        (counted) =>
          planned.isAdmin ? admin.openSession(socket, counted) : served.openSession(planned, socket, counted),
      )
    );
  }
  if (shared !== undefined && mainPorts !== undefined) {
    const { edition, delay, socketIo, publicAddresses, ffmpeg, edge } = rootOptions;
    await closed(topology.workers).start(workers, {
      root: { root, edition, delay, socketIo, publicAddresses, ffmpeg, edge },
      ports: shared.map(({ adaptor, ...port }) => ({ ...port, adaptorName: adaptor.name })),
      snapshot,
      mainPorts,
      maxMemoryBytes: budgetPerProcess(options, settings),
      secret: topology.workerSecret,
      clusterSecret,
    }, (socket, socketInfo) => served.openHttpSession(socket, socketInfo));
  }

  phase = "serving";
  stack.defer(() => void (phase = "stopping"));
  const running = stack.move();
  let closing: Promise<void> | undefined;
  const close = () => closing ??= running.disposeAsync();
  const { planned, listener } = listeners.open.find(({ planned }) => planned.isAdmin) ?? {};
  const numbers = {
    port: port ?? tlsPort!,
    tlsPort,
    httpPort,
    httpsPort,
    srtPort: listeners.portOf("srt"),
    rtspPort,
    adminPort: listener?.port,
    webrtcPort: listeners.portOf("webrtc"),
  };
  return {
    server: { root, ...numbers, close, [Symbol.asyncDispose]: close },
    settings,
    newPublishKey: keys.newPublishKey,
    admin: listener && { host: planned?.host, protocol: listener.protocol, port: listener.port },
    makeAdminPassword: () => accounts.makeFirstPassword(),
    portOf: (protocol) => listeners.portOf(protocol),
    reread: async () => phase === "serving" ? await reread({ rootOptions, snapshot, logs, hosts }) : undefined,
  };
}

/** The main process and its workers have equal shares of the memory budget. */
function budgetPerProcess({ maxMemory, workers = 1 }: ServerOptions, settings: RootSettings): number {
  const totalBytes = maxMemory === undefined ? settings.maxMemoryBytes ?? defaultBudgetBytes() : maxMemory * MEGABYTE;
  return Math.floor(totalBytes / (workers > 1 ? workers + 1 : 1));
}

/** Resolves to a port on loopback for each adaptor, by its name. */
async function listenForWorkers(listeners: Listeners, { adaptors }: RootSettings): Promise<Record<string, number>> {
  const where = { host: "127.0.0.1", port: 0, protocol: "rtmp", chosenBy: "--workers" } as const;
  const ports: Record<string, number> = {};
  for (const adaptor of adaptors) {
    await listeners.add({ ...where, adaptor, certificate: undefined, isOptional: false });
    ports[adaptor.name] = listeners.open.at(-1)!.listener.port;
  }
  return ports;
}

export async function rootOptionsOf(options: ServerOptions): Promise<RootOptions> {
  const { edition = "interactive" } = options;
  if (!EDITIONS.includes(edition)) throw new ConfigError(`The edition must be one of ${EDITIONS.join(", ")}.`);
  clusterSettingsOf(options);
  checkWorkerCount(options.workers ?? 1);
  const { delay, socketIo, maxMemory = LEAST_MEMORY_MB } = options;
  if (!(maxMemory >= LEAST_MEMORY_MB && maxMemory <= MOST_MEMORY_MB)) {
    throw new ConfigError(`--max-memory must be a number of megabytes from ${LEAST_MEMORY_MB} to ${MOST_MEMORY_MB}.`);
  }
  if (options.publicAddress?.every(isPublicAddress) === false) {
    throw new ConfigError(`--public-address must be ${PUBLIC_ADDRESS_RULE}.`);
  }
  if (socketIo !== undefined && !SOCKET_IOS.includes(socketIo)) {
    throw new ConfigError(`socketIo must be one of ${SOCKET_IOS.join(", ")}.`);
  }
  if (delay !== undefined && parseDelay(String(delay)) !== delay) {
    throw new ConfigError(`The delay must be ${DELAY_RULE}.`);
  }
  return {
    edition,
    delay,
    socketIo,
    publicAddresses: options.publicAddress,
    ffmpeg: options.ffmpeg,
    edge: options.origin?.length ? edgeOfOrigins(options.origin) : undefined,
    grants: grantsOf(options),
    root: options.root === undefined ? await defaultRoot() : resolve(options.root),
  };
}

/** Resolves to the number of files written. None is ever overwritten. */
export async function writeRoot(root: string): Promise<number> {
  const files = await Promise.all(
    ROOT_FILES.map(async (name) => [name, await Deno.readFile(embeddedUrl(name))] as const),
  );
  return await writeMissing(root, new Map(files));
}

function grantsOf(
  { allowNet = false, allowRead = [], allowWrite = [], allowEnv = [], denyWrite = false }: ServerOptions,
): Grants {
  const net = allowNet === true ? true : allowNet || [];
  if (net !== true && !net.every(isHostGrant)) {
    throw new ConfigError("--allow-net takes hosts such as example.com or example.com:443, not URLs.");
  }
  const absolute = (paths: readonly string[]) => paths.map((path) => resolve(path));
  return { net, read: absolute(allowRead), write: absolute(allowWrite), env: allowEnv, denyWrite };
}
