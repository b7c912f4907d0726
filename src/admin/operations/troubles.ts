/** Everything that is wrong just now. The console says that all is well only while this finds nothing. */

import { masked } from "../../log/secrets.ts";
import type * as Model from "../model.ts";
import type { Monitor } from "../monitor/monitor.ts";
import { describeJob, describeRelay, isFailing, recordingsOf, relaysOf } from "./jobs.ts";
import { countRecentErrors, describeFailure, isRecent } from "./log_lines.ts";
import { type Folder, nameOfHost, Place } from "./place.ts";
import type { Scope } from "./scope.ts";
import { healthOf, type LiveEntry, liveStreamsOfApplication, waitingStreamsOf } from "./streams.ts";

type Finding = readonly [Model.Trouble["level"], message: string];

const NOWHERE = { virtualHost: null, application: null, instance: null, stream: null };
/** Failing jobs are not here, since each is listed with its own error. */
const STREAM_TROUBLES: Partial<Record<Model.Stream["health"], Finding>> = {
  stalled: ["error", "The publisher is connected, but sends nothing."],
  reconnecting: ["error", "The publisher has been lost."],
  fallback: ["warning", "A fallback plays in the publisher's place."],
  dropping: ["warning", "A viewer is too slow, and misses frames."],
};
/** The keys of the notices that mean that an output lacks its media. A repair has worked, and is no trouble. */
const FAILED_CONVERSION = /^(no-ffmpeg|failed) to /;

/** Errors come before warnings. */
export async function findTroubles(scope: Scope): Promise<Model.Trouble[]> {
  const folders = await scope.folders(scope.hosts);
  return [
    ...troublesOfServers(scope),
    ...folders.flatMap((folder) => troublesOfApplication(scope.admin.monitor, folder)),
    ...troublesOfMemory(scope),
    ...troublesOfLog(scope),
  ].sort((a, b) => Number(a.level === "warning") - Number(b.level === "warning"));
}

function troublesOfServers({ otherServers }: Scope): Model.Trouble[] {
  return otherServers.filter(({ state }) => state === "down").map(({ role, name }) => {
    // A worker's name says what it is.
    const subject = role === "store" ? "NATS at" : role === "worker" ? "The" : `The ${role}`;
    return { level: "error", kind: "server", message: `${subject} ${name} does not answer.`, ...NOWHERE };
  });
}

/** The warnings of workers reach this process only as lines of the log, so that is where their troubles are found too. */
function troublesOfMemory({ isWholeServer, admin: { monitor } }: Scope): Model.Trouble[] {
  const lines = isWholeServer ? monitor.log.linesOf("warning") : [];
  const isOver = lines.some(({ time, place, text }) =>
    place === undefined && isRecent(time.getTime()) && text.includes("over the memory budget")
  );
  const message = "The memory budget (--max-memory) was used up in the last five minutes. Caches are trimmed to keep " +
    "it, and then connections are closed.";
  return isOver ? [{ level: "warning", kind: "memory", message, ...NOWHERE }] : [];
}

function troublesOfLog(scope: Scope): Model.Trouble[] {
  const count = countRecentErrors(scope, {});
  const hasLostLines = scope.isWholeServer && isRecent(scope.admin.monitor.logLostLinesAtMs);
  return [
    ...count > 0 ? [`${count} ${count === 1 ? "error" : "errors"} in the last five minutes`] : [],
    ...hasLostLines ? ["Lines were lost in the last five minutes, to a stalled reader or a failing disk."] : [],
  ].map((message) => ({ level: "warning", kind: "log", message, ...NOWHERE }));
}

function troublesOfApplication(monitor: Monitor, folder: Folder): Model.Trouble[] {
  const { host, name } = folder;
  const application = host.loaded(name);
  const troubles: Model.Trouble[] = [];
  const add = (kind: string, [level, message]: Finding, instance: string | null = null, stream: string | null = null) =>
    troubles.push({ level, kind, message, virtualHost: nameOfHost(host), application: name, instance, stream });
  const failure = describeFailure(folder, host.failureOf(name));
  if (failure !== null) {
    add("application", ["error", `It cannot be loaded, and refuses all clients. ${failure.message}`]);
  }
  if (application === undefined) return troubles;
  const reload = describeFailure(folder, application.script?.reloadFailure);
  if (reload !== null) add("reload", ["warning", `A reload failed, so the old script runs on. ${reload.message}`]);
  for (const place of failure === null && application.hasScript ? Place.allOf(host, application) : []) {
    const own = describeFailure(folder, place.instance?.script?.failure);
    if (own !== null) add("instance", ["error", `Its script does not start. ${own.message}`], place.name);
  }
  // A pull that fails never puts its stream on air, so the waiting streams count too.
  for (const entry of [...liveStreamsOfApplication(host, application), ...waitingStreamsOf(host, application)]) {
    for (const finding of troublesOfStream(monitor, entry)) add("stream", finding, entry.place.name, entry.name);
  }
  return troubles;
}

function troublesOfStream(monitor: Monitor, entry: LiveEntry): Finding[] {
  const { place, stream } = entry;
  const own = STREAM_TROUBLES[healthOf(monitor, entry)];
  const recordings = recordingsOf(place, stream).filter(isFailing).map((job): Finding => [
    "error",
    `The ${job.plan.format!.toUpperCase()} recording has failed: ${describeJob(job).error}`,
  ]);
  const relays = relaysOf(place, stream).map((job) => describeRelay(monitor, job))
    .filter(({ state }) => state === "retrying")
    .map(({ label, number, error }): Finding => ["warning", `${label ?? `Relay ${number}`} is failing: ${error}`]);
  const conversions = stream.notices.all.filter(({ key }) => FAILED_CONVERSION.test(key))
    .map(({ text }): Finding => ["warning", masked(text)]);
  return [...own === undefined ? [] : [own], ...recordings, ...relays, ...conversions];
}
