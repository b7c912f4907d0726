/** A method of FMS's admin API. Each calls the same operations as the JSON API, and answers with FMS's names. */

import { availableParallelism, totalmem } from "node:os";
import type { StreamUse } from "../../core/clients/stream_uses.ts";
import type { Counters } from "../model.ts";
import { clientsOf, describeClient, findClient } from "../operations/clients.ts";
import { describeApplication, describeHost, describeInstance, describeServer } from "../operations/figures.ts";
import { reload, stop } from "../operations/lifecycle.ts";
import { Place } from "../operations/place.ts";
import type { Scope } from "../operations/scope.ts";
import { describeObject, findObject, objectsOf } from "../operations/shared_objects.ts";
import { filesOf, findFile, findLive, liveStreamsOf, nameIn } from "../operations/streams.ts";
import { AdminError, missing } from "../problem.ts";
import type { Parameters } from "./parameters.ts";
import { type Data, numbered } from "./reply.ts";

type Method = (scope: Scope, parameters: Parameters) => Data | Promise<Data | void>;

/** FMS numbers each stream of each client. Here one gets its number when it is first asked about. */
const streamIds = new WeakMap<StreamUse, number>();
let lastStreamId = 0;

export const METHODS: Readonly<Record<string, Method>> = {
  ping: () => undefined,

  getServerStats(scope) {
    const { counters, startedAt } = serverOf(scope);
    const { cpuPercent, memoryBytes } = scope.gauge.history.at(-1) ?? {};
    const physicalBytes = memoryBytes ?? Deno.memoryUsage().rss;
    return {
      launchTime: new Date(startedAt),
      uptime: secondsSince(startedAt),
      cpus: availableParallelism(),
      cpu_Usage: Math.round((cpuPercent ?? 0) / availableParallelism()),
      memory_Usage: Math.round(100 * physicalBytes / totalmem()),
      physical_Mem: physicalBytes,
      io: figuresOf(counters),
    };
  },
  getIOStats: (scope) => figuresOf(serverOf(scope).counters),
  getAdaptors: ({ hosts }) => [...new Set(hosts.map(({ adaptorName }) => adaptorName))],
  getVHosts({ hosts }, parameters) {
    const adaptor = parameters.optional("adaptor") ?? hosts[0].adaptorName;
    return hosts.filter(({ adaptorName }) => adaptorName === adaptor).map(({ settings }) => settings.name);
  },
  getVHostStats: async (scope, { host }) => ({
    ...figuresOf(describeHost(scope, host).counters),
    total_apps: (await scope.folders([host])).length,
    total_instances: host.instances.size,
  }),
  getAdmins: async ({ admin, isWholeServer, login }) =>
    [...(await admin.accounts.all()).values()]
      .filter(({ virtualHost }) => isWholeServer || virtualHost === login.account.virtualHost).map(({ name }) => name),

  async getApps(scope, parameters) {
    const names = (await scope.folders([parameters.host])).map(({ name }) => name);
    return { ...parameters.optional("verbose") === "false" ? {} : numbered(names), total_apps: names.length };
  },
  async getAppStats(scope, parameters) {
    const folder = await scope.folder(parameters.host, parameters.text("app"));
    const { counters, state, processId, instances } = describeApplication(scope, folder);
    return {
      ...figuresOf(counters),
      ...lifeOf(folder.host.loaded(folder.name)?.startedAt.toISOString()),
      total_instances: instances,
      cores: state === "running" ? [{ pid: processId ?? Deno.pid, core_id: 0 }] : undefined,
    };
  },
  getActiveInstances: (_, { host }) =>
    host.applications.flatMap((application) => Place.allOf(host, application)).map(appInstOf),
  async getInstanceStats(scope, parameters) {
    const { counters, startedAt } = describeInstance(scope, await parameters.place());
    return { ...figuresOf(counters), ...lifeOf(startedAt ?? missing("The instance is not loaded.")) };
  },
  reloadApp: async (scope, parameters) => reload(scope, [await parameters.place(true)]),
  async unloadApp(scope, parameters) {
    const place = await parameters.place(true);
    await stop(scope, parameters.appInst[1] === "" ? Place.allOf(place.host, place.application) : [place]);
  },

  async getUsers(_, parameters) {
    const place = await parameters.place();
    return { name: appInstOf(place), ...numbered(clientsOf(place).map(({ id }) => id)) };
  },
  async getUserStats(_, parameters) {
    const place = await parameters.place();
    const client = findClient(place, parameters.text("userId"));
    const described = describeClient(place, client);
    return {
      ...trafficOf(described),
      connect_time: client.connectedAt,
      protocol: described.protocol,
      ip: described.ip,
      stream_ids: [...client.uses.keys()].map(idOf),
    };
  },

  getLiveStreams: async (_, parameters) =>
    liveStreamsOf(await parameters.place()).filter(({ stream }) => stream.isOnAir).map(({ name }) => name),
  async getLiveStreamStats(_, parameters) {
    const { place, name, users: { publish: [use], play } } = findLive(
      await parameters.place(),
      parameters.text("stream"),
    );
    const publisher = use && { ...netStreamOf(place, use), client_type: "normal", publish_time: use.since };
    return { name, publisher, subscribers: subscribersOf(play) };
  },
  getRecordedStreams: async (_, parameters) => filesOf(await parameters.place()).map(({ name }) => name),
  async getRecordedStreamStats(_, parameters) {
    const { name, users } = findFile(await parameters.place(), parameters.text("stream"));
    return { name, subscribers: subscribersOf(users.play) };
  },
  getNetStreams: async (_, parameters) => usesOf(await parameters.place()).map(idOf),
  async getNetStreamStats(_, parameters) {
    const place = await parameters.place();
    const ids = new Set(parameters.text("streamids").split(",").map(Number));
    return usesOf(place).filter((use) => ids.has(-1) || ids.has(idOf(use))).map((use) => netStreamOf(place, use));
  },

  async getSharedObjects(_, parameters) {
    const objects = objectsOf(await parameters.place());
    const names = (wanted: boolean) =>
      objects.filter(({ isPersistent }) => isPersistent === wanted).map(({ name }) => name);
    return { persistent: names(true), volatile: names(false) };
  },
  async getSharedObjectStats(_, parameters) {
    const isPersistent = /^(true|1)$/i.test(parameters.optional("persistent") ?? "");
    const object = findObject(await parameters.place(), parameters.text("sharedObject"), isPersistent);
    const { version, slots, subscribers } = describeObject(object);
    return { version, num_properties: slots, connected: subscribers, persistent: isPersistent };
  },
};

function serverOf(scope: Scope): ReturnType<typeof describeServer> {
  if (!scope.isWholeServer) throw new AdminError("forbidden", "This is for the server's administrators.");
  return describeServer(scope);
}

function trafficOf(traffic: Pick<Counters, "bytesIn" | "bytesOut" | "messagesIn" | "messagesOut" | "droppedMessages">) {
  const { bytesIn, bytesOut, messagesIn, messagesOut, droppedMessages } = traffic;
  return {
    bytes_in: bytesIn,
    bytes_out: bytesOut,
    msg_in: messagesIn,
    msg_out: messagesOut,
    msg_dropped: droppedMessages,
  };
}

/** FMS gives bandwidth in bytes a second, and counts a refused client as a connect and a disconnect. */
function figuresOf(counters: Counters): Record<string, number> {
  const { connections, admitted, refused, inBitsPerSecond, outBitsPerSecond } = counters;
  return {
    ...trafficOf(counters),
    bw_in: Math.round(inBitsPerSecond / 8),
    bw_out: Math.round(outBitsPerSecond / 8),
    total_connects: admitted + refused,
    total_disconnects: admitted + refused - connections,
    connected: connections,
    accepted: admitted,
    rejected: refused,
  };
}

function lifeOf(startedAt: string | undefined): Record<string, Data> {
  return startedAt === undefined ? {} : { launch_time: new Date(startedAt), up_time: secondsSince(startedAt) };
}

function secondsSince(time: string): number {
  return Math.max(0, Math.floor((Date.now() - Date.parse(time)) / 1000));
}

function appInstOf({ application, name }: Place): string {
  return `${application.name}/${name}`;
}

function usesOf(place: Place): StreamUse[] {
  return clientsOf(place).flatMap(({ uses }) => [...uses.keys()]);
}

function idOf(use: StreamUse): number {
  if (!streamIds.has(use)) streamIds.set(use, ++lastStreamId);
  return streamIds.get(use)!;
}

function netStreamOf(place: Place, use: StreamUse): Record<string, Data> {
  const type = use.role === "publish" ? "publishing" : use.file === undefined ? "playing live" : "playing recorded";
  return { name: nameIn(place, use), time: use.since, type, client: use.client.id, stream_id: idOf(use) };
}

function subscribersOf(uses: Iterable<StreamUse>): Data {
  return [...uses].map(({ client, since }) => ({ client: client.id, subscribe_time: since }));
}
