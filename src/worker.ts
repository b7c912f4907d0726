/** One of the processes of `--workers`: an edge of the main process, with no files, scripts or rules of its own. */

import { Quota } from "./base/quota.ts";
import { Topology } from "./cluster/topology.ts";
import { Siblings } from "./cluster/workers/siblings.ts";
import type { WorkerConfig } from "./cluster/workers/worker_config.ts";
import { NO_GRANTS } from "./config/grants.ts";
import { SecretFiles } from "./config/secrets.ts";
import type { AdaptorSettings } from "./config/settings/adaptor_settings.ts";
import { loadRootSettings } from "./config/settings/root_settings.ts";
import { withSnapshot } from "./config/snapshot.ts";
import { Guard } from "./core/access/guard.ts";
import { KeyRing } from "./core/access/key_ring.ts";
import { Adaptor } from "./core/apps/adaptor.ts";
import type { HostServices } from "./core/apps/virtual_host.ts";
import { Events } from "./core/events/events.ts";
import { MemoryWatch } from "./core/memory/memory_watch.ts";
import { ClipCache } from "./core/storage/clips.ts";
import { ServerLogs } from "./log/server_logs.ts";
import { Listeners } from "./net/listeners.ts";
import { SocketQuota } from "./net/socket_quota.ts";
import { createScripting } from "./scripting/host/script_host.ts";
import { PROTOCOLS, ProtocolServices } from "./serving.ts";
import { Ffmpeg } from "./transcode/ffmpeg.ts";

/** A main process that is only busy must not be taken for one that is down. */
const MAIN_TIMEOUT_MS = 30_000;

export async function launchWorker(
  config: WorkerConfig,
): Promise<AsyncDisposable & { readonly memoryWatch: MemoryWatch }> {
  const settings = await withSnapshot(
    config.snapshot,
    () => loadRootSettings({ ...config.root, grants: NO_GRANTS }, () => {}),
  );
  const secrets = new SecretFiles(settings.conf);
  await using stack = new AsyncDisposableStack();
  const closed = <Part extends { close(): void | Promise<void> }>(part: Part) => stack.adopt(part, () => part.close());
  const memoryWatch = closed(new MemoryWatch(config.maxMemoryBytes));
  const noFiles = { access: undefined, application: undefined, diagnostic: undefined };
  const services: HostServices = {
    events: new Events(),
    connectors: new Map(),
    transcoder: closed(await Ffmpeg.find(settings.transcoding)),
    placement: Topology.ofWorker(config),
    logs: closed(new ServerLogs({ ...settings.logs, ...noFiles })),
    scripting: createScripting(false),
    runsScripts: false,
    storage: { clips: closed(new ClipCache()), recordings: new Map() },
    guard: new Guard(new KeyRing(secrets, undefined), secrets),
    plugins: {},
    connections: new Quota(Infinity, ""),
    maxUrlChars: settings.maxUrlChars,
  };
  const adaptors = settings.adaptors.filter(({ name }) => name in config.mainPorts)
    .map((adaptor) => new Adaptor(asEdge(adaptor, config.mainPorts[adaptor.name]), services));
  const listeners = closed(new Listeners(settings.socketIo));
  for (const { adaptorName, ...port } of config.ports) {
    const adaptor = adaptors.find(({ settings }) => settings.name === adaptorName)?.settings;
    if (adaptor !== undefined) await listeners.add({ ...port, adaptor, isShared: true });
  }

  const siblings = closed(new Siblings(config.folder, config.number));
  const served = closed(new ProtocolServices(PROTOCOLS, adaptors, listeners, settings, siblings));
  for (const part of [services.guard, ...adaptors]) closed(part);
  stack.defer(() => listeners.stopAccepting());
  await siblings.serve((socket, socketInfo) => served.openHttpSession(socket, socketInfo));
  const sockets = new SocketQuota(settings.sockets);
  for (const { planned, listener } of listeners.open) {
    listener.serve((socket, socketInfo) =>
      sockets.admit(socketInfo, (counted) => served.openSession(planned, socket, counted))
    );
  }
  return Object.assign(stack.move(), { memoryWatch });
}

/** Address lists and connection limits are left to the main process, which counts for all workers and logs refusals. */
function asEdge(adaptor: AdaptorSettings, mainPort: number): AdaptorSettings {
  const origin = { isSecure: false, hostname: "127.0.0.1", port: mainPort };
  const edge = { routes: [{ hostname: undefined, port: undefined, origin }], timeoutMs: MAIN_TIMEOUT_MS };
  const open = { edge, addresses: undefined, maxConnections: Infinity };
  return { ...adaptor, addresses: undefined, virtualHosts: adaptor.virtualHosts.map((host) => ({ ...host, ...open })) };
}
