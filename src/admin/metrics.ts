/** Prometheus's metrics. Every label is an operator's name or a word of ours, except the capped names of streams. */

import client from "prom-client";
import { MEMORY_KINDS } from "../base/memory_budget.ts";
import type { OtherServer } from "../cluster/status.ts";
import type { MemoryReport } from "../core/memory/memory_watch.ts";
import { droppedLines } from "../log/log_queue.ts";
import type { Exchange } from "../net/http/exchange.ts";
import { type Counters, Stream } from "./model.ts";
import { cpuSeconds } from "./monitor/monitor.ts";
import { describeApplication, VERSION } from "./operations/figures.ts";
import { nameOfHost } from "./operations/place.ts";
import type { Scope } from "./operations/scope.ts";
import { healthOf, type LiveEntry, liveStreamsOfHosts } from "./operations/streams.ts";

/** Publishers choose these names, so only the most watched have series of their own. */
const MAX_NAMED_STREAMS = 100;

type Labels = Record<string, string>;
/** Adds a metric with all its series. A name that ends in `_total` is a counter. */
type Add = (name: string, help: string, series: readonly (readonly [Labels, number])[]) => void;

const COUNTERS: readonly (readonly [name: string, figure: keyof Counters, help: string])[] = [
  ["connections", "connections", "Clients that are connected."],
  ["connections_admitted_total", "admitted", "Clients that were admitted."],
  ["connections_refused_total", "refused", "Clients that were refused."],
  ["received_bytes_total", "bytesIn", "Bytes from clients."],
  ["sent_bytes_total", "bytesOut", "Bytes to clients."],
  ["dropped_messages_total", "droppedMessages", "Messages left out because a viewer was too slow."],
];

export async function serveMetrics(exchange: Exchange, scope: Scope): Promise<void> {
  // A new one each time, since the core does the counting and each administrator sees another part.
  const registry = new client.Registry();
  const add: Add = (name, help, series) => {
    const labelNames = Object.keys(series[0]?.[0] ?? {});
    if (series.length === 0) return;
    const options = { name: `afterglow_${name}`, help, labelNames, registers: [registry] };
    const metric = name.endsWith("_total") ? new client.Counter(options) : new client.Gauge(options);
    for (const [labels, value] of series) metric.inc(labels, value);
  };
  if (scope.isWholeServer) addProcess(add, scope);
  if (scope.isWholeServer) addMemory(add, scope);
  addServers(add, scope);
  await addApplications(add, scope);
  addStreams(add, scope);
  exchange.reply(200, { "Content-Type": registry.contentType }, await registry.metrics());
}

function addProcess(add: Add, { admin: { monitor } }: Scope): void {
  const one = (name: string, help: string, value: number) => add(name, help, [[{}, value]]);
  add("build_info", "The version, as a label.", [[{ version: VERSION }, 1]]);
  one("start_time_seconds", "When the server started, since 1970.", monitor.startedAt.getTime() / 1000);
  one("cpu_seconds_total", "CPU time of the server's process.", cpuSeconds());
  one("resident_memory_bytes", "Resident memory of the server's process.", Deno.memoryUsage().rss);
  one("flush_window_seconds", "How long live media may wait to share a write.", monitor.server.flushWindowMs / 1000);
  const dropped = Object.entries(droppedLines).map(([log, count]) => [{ log }, count] as const);
  add("log_dropped_lines_total", "Lines that a log lost to a stalled reader or a failing disk.", dropped);
}

function addMemory(add: Add, { admin: { memoryWatch, topology } }: Scope): void {
  const reports = [["main", memoryWatch.report()] as const, ...topology.workers.memoryReports];
  const each = (name: string, figure: Exclude<keyof MemoryReport, "heldBytes">, help: string) =>
    add(`memory_${name}`, help, reports.map(([process, report]) => [{ process }, report[figure]]));
  each("budget_bytes", "limitBytes", "A process's share of --max-memory.");
  each("holders", "holderCount", "Connections, streams and caches that the budget counts.");
  each("trimmed_bytes_total", "trimmedBytes", "What caches gave up to keep the budget.");
  each("shed_total", "shedCount", "Connections and other holders that were ended to keep the budget.");
  each("retained_bytes", "retainedBytes", "The heap and its buffers after the last peak, or 0.");
  const held = reports.flatMap(([process, { heldBytes }]) =>
    MEMORY_KINDS.map((kind) => [{ process, kind }, heldBytes[kind]] as const)
  );
  add("memory_held_bytes", "What is held of the memory budget.", held);
}

function addServers(add: Add, { otherServers, owned }: Scope): void {
  // Anyone can say that it is an edge, so those with no proof share a name.
  const nameOf = ({ state, name }: OtherServer) => state === "unproven" ? "" : name;
  const groups = [...Map.groupBy(otherServers, (one) => `${one.role} ${nameOf(one)}`).values()];
  const each = (name: string, help: string, figure: (group: OtherServer[]) => number) =>
    add(name, help, groups.map((group) => [{ role: group[0].role, server: nameOf(group[0]) }, figure(group)]));
  const sumOf = (figure: "clients" | "pulls") => (group: OtherServer[]) =>
    group.reduce((sum, one) => sum + one[figure], 0);
  each("server_up", "1 unless it cannot be reached.", ([{ state }]) => Number(state !== "down"));
  each("server_clients", "Clients of another server.", sumOf("clients"));
  each("server_pulls", "Live streams that another server pulls from this one.", sumOf("pulls"));
  add("cluster_owned", "Rooms and live streams, by their node.", owned.map(({ kind, node }) => [{ kind, node }, 1]));
}

async function addApplications(add: Add, scope: Scope): Promise<void> {
  const applications = (await scope.folders(scope.hosts)).map((folder) => describeApplication(scope, folder));
  const each = (name: string, help: string, figure: (application: typeof applications[number]) => number) =>
    add(name, help, applications.map((one) => [{ vhost: one.virtualHost, application: one.name }, figure(one)]));
  for (const [name, figure, help] of COUNTERS) each(name, help, ({ counters }) => counters[figure]);
  each("instances", "Instances that are loaded.", ({ instances }) => instances);
  each("application_failed", "1 if the application cannot be loaded.", ({ state }) => Number(state === "failed"));
  each("recent_errors", "Errors logged in the last five minutes.", ({ recentErrors }) => recentErrors);
  add(
    "events_total",
    "Events of the access log.",
    scope.hosts.flatMap((host) =>
      [...scope.admin.monitor.eventCountsOf(host)].map(({ event, isRefusal, count }) =>
        [{ vhost: nameOfHost(host), event, outcome: isRefusal ? "refused" : "done" }, count] as const
      )
    ),
  );
}

function addStreams(add: Add, { hosts, admin: { monitor } }: Scope): void {
  const streams = liveStreamsOfHosts(hosts);
  const placeOf = ({ place }: LiveEntry) => ({ vhost: nameOfHost(place.host), application: place.application.name });
  const applications = hosts.flatMap((host) =>
    host.applications.map(({ name }) => ({ vhost: nameOfHost(host), application: name }))
  );
  const healths = Stream.entries.health.options.filter((health) => health !== "waiting");
  // Series with the same labels add up, and the zeros keep a series from vanishing with its last stream.
  add("live_streams", "Streams on air, by their health.", [
    ...applications.flatMap((labels) => healths.map((health) => [{ ...labels, health }, 0] as const)),
    ...streams.map((entry) => [{ ...placeOf(entry), health: healthOf(monitor, entry) }, 1] as const),
  ]);
  add("live_viewers", "Viewers of streams on air.", [
    ...applications.map((labels) => [labels, 0] as const),
    ...streams.map((entry) => [placeOf(entry), entry.users.play.size] as const),
  ]);
  const named = streams.sort((a, b) => b.users.play.size - a.users.play.size).slice(0, MAX_NAMED_STREAMS);
  const pathOf = ({ place, name }: LiveEntry) => [...place.folders, name].join("/");
  const each = (name: string, help: string, figure: (entry: LiveEntry) => number) =>
    add(name, help, named.map((entry) => [{ ...placeOf(entry), stream: pathOf(entry) }, figure(entry)]));
  each("stream_viewers", "Viewers of one stream.", ({ users }) => users.play.size);
  each("stream_received_bytes_total", "Media of one stream.", ({ stream }) => stream.meter.bytes);
  each("stream_video_frames_total", "Video frames of one stream.", ({ stream }) => stream.meter.videoFrames);
  const links = named.flatMap((entry) =>
    (["publish", "play"] as const).map((role) => ({
      labels: { ...placeOf(entry), stream: pathOf(entry), role },
      all: [...entry.users[role]].flatMap(({ client }) => client.traffic.link ?? []),
    }))
  ).filter(({ all }) => all.length > 0);
  add(
    "stream_round_trip_seconds",
    "The longest round trip among one stream's SRT clients.",
    links.map(({ labels, all }) => [labels, Math.max(...all.map(({ roundTripMs }) => roundTripMs)) / 1000]),
  );
  for (const what of ["lost", "retransmitted", "dropped"] as const) {
    const series = links.map(({ labels, all }) =>
      [labels, all.reduce((sum, link) => sum + link[`${what}Packets`], 0)] as const
    );
    add(`stream_${what}_packets`, `Packets ${what}, for the SRT clients that one stream has now.`, series);
  }
}
