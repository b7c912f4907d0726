/** Finds the streams that are in use, and says how they are. */

import { displayName } from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { VirtualHost } from "../../core/apps/virtual_host.ts";
import type { StreamUse, Users } from "../../core/clients/stream_uses.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { quote } from "../../log/log.ts";
import type * as Model from "../model.ts";
import type { Monitor } from "../monitor/monitor.ts";
import { missing } from "../problem.ts";
import { formatsOfFile, formatsOfLive } from "./formats.ts";
import { describeJob, describeRelay, isFailing, recordingsOf, relaysOf } from "./jobs.ts";
import { nameOfHost, Place } from "./place.ts";
import { compareText, shortened } from "./text.ts";

/** Longer than the gap between the frames of a slide show. */
const STALLED_AFTER_MS = 3000;
const NOBODY: Users = { publish: new Set(), play: new Set() };

interface EntryBase {
  readonly place: Place;
  /** As a client of that instance would play it. */
  readonly name: string;
  readonly users: Users;
}

export interface LiveEntry extends EntryBase {
  readonly kind: "live";
  readonly stream: LiveStream;
}

export interface FileEntry extends EntryBase {
  readonly kind: "recorded";
  /** That of one of its viewers. */
  readonly use: StreamUse;
}

export type StreamEntry = LiveEntry | FileEntry;

/** Includes streams that have viewers or jobs but no publisher yet. */
export function liveStreamsOf(place: Place): LiveEntry[] {
  return (place.streams?.all ?? []).filter(({ key }) => key.startsWith(place.keyPrefix))
    .map((stream) => liveEntry(place, stream)).sort(byName);
}

/** The files that someone is playing. */
export function filesOf(place: Place): FileEntry[] {
  return [...place.uses?.files.values() ?? []].flatMap((users): FileEntry[] => {
    const [use] = users.play;
    return use.address.key.startsWith(place.keyPrefix)
      ? [{ kind: "recorded", place, users, use, name: nameIn(place, use) }]
      : [];
  }).sort(byName);
}

/** The streams that are on air, each listed once. */
export function liveStreamsOfHosts(hosts: readonly VirtualHost[]): LiveEntry[] {
  return hosts.flatMap((host) =>
    host.applications.flatMap((application) => liveStreamsOfApplication(host, application))
  );
}

export function liveStreamsOfApplication(host: VirtualHost, application: Application): LiveEntry[] {
  const { shared } = application;
  if (shared === undefined) {
    return Place.allOf(host, application).flatMap(liveStreamsOf).filter(({ stream }) => stream.isOnAir);
  }
  return shared.streams.onAir.map((stream) => {
    const [publishing] = shared.uses.live.get(stream.key)?.publish ?? [];
    const place = new Place(host, application, publishing?.folders ?? []);
    return liveEntry(stream.key.startsWith(place.keyPrefix) ? place : new Place(host, application, []), stream);
  }).sort(byName);
}

/** The streams that have viewers or jobs, and are not on air. */
export function waitingStreamsOf(host: VirtualHost, application: Application): LiveEntry[] {
  const places = application.shared === undefined ? Place.allOf(host, application) : [new Place(host, application, [])];
  return places.flatMap((place) =>
    (place.streams?.all ?? []).filter(({ isOnAir }) => !isOnAir).map((stream) => liveEntry(place, stream))
  );
}

/** As the console shows it, and as a player's URL has it: the default instance is left out. */
export function pathOf({ place, name }: StreamEntry): string {
  return [place.application.name, ...place.folders, name].join("/");
}

/** What a search looks through: the path with and without the default instance. */
export function textOfStream(entry: StreamEntry): string {
  return `${pathOf(entry)}\n${entry.place.application.name}/${entry.place.name}/${entry.name}`;
}

export function countOnAir({ shared, instances }: Application): number {
  return shared?.streams.onAir.length ?? instances.values().reduce((sum, { streams }) => sum + streams.onAir.length, 0);
}

export function findLive(place: Place, name: string): LiveEntry {
  const stream = place.streams?.find(place.keyPrefix + name.normalize()) ??
    place.streams?.find(place.addressOf(name).key);
  return stream === undefined ? missing(`There is no live stream ${quote(name)}.`) : liveEntry(place, stream);
}

export function findFile(place: Place, name: string): FileEntry {
  return filesOf(place).find((entry) => entry.name === name) ?? missing(`Nobody plays a file ${quote(name)}.`);
}

/** The name of what a client publishes or plays, less the part that the instance stands for. */
export function nameIn({ keyPrefix }: Place, { address, file }: StreamUse): string {
  const key = address.key.startsWith(keyPrefix) ? address.key.slice(keyPrefix.length) : address.key;
  return file === undefined ? key : displayName({ ...address, key });
}

export function healthOf(monitor: Monitor, { place, stream }: LiveEntry): Model.Stream["health"] {
  if (!stream.isOnAir) return "waiting";
  if (stream.isShowingFallback) return "fallback";
  if (stream.silenceMs === undefined) return "reconnecting";
  if (stream.silenceMs > STALLED_AFTER_MS) return "stalled";
  if (recordingsOf(place, stream).some(isFailing)) return "recording-failed";
  if (relaysOf(place, stream).some(isFailing)) return "relay-failing";
  return monitor.ratesOf(stream).isDropping ? "dropping" : "good";
}

export async function describeStream(monitor: Monitor, entry: StreamEntry): Promise<Model.Stream> {
  const { place: { host, application, name: instance }, name, kind, users } = entry;
  const common = { virtualHost: nameOfHost(host), application: application.name, instance, name, kind };
  if (entry.kind === "recorded") {
    const none = {
      since: null,
      publisher: null,
      bitsPerSecond: null,
      droppedMessages: 0,
      recording: null,
      recordings: [],
      relays: [],
    };
    return {
      ...common,
      health: "good",
      viewers: users.play.size,
      ...await formatsOfFile(entry.users, entry.use),
      ...none,
    };
  }
  const { stream } = entry;
  const rates = monitor.ratesOf(stream);
  const [publishing] = users.publish;
  const { id, info } = publishing?.client ?? {};
  const recordings = recordingsOf(entry.place, stream);
  return {
    ...common,
    health: healthOf(monitor, entry),
    since: stream.onAirSince?.toISOString() ?? null,
    publisher: publishing === undefined ? null : { client: id, ip: info.ip, agent: shortened(info.agent) },
    ...formatsOfLive(stream, rates.framesPerSecond),
    bitsPerSecond: rates.bitsPerSecond,
    viewers: users.play.size,
    droppedMessages: stream.meter.droppedMessages,
    recording: recordings.length === 0 ? null : describeJob(recordings[0]),
    recordings: recordings.map((job) => ({ format: job.plan.format!, node: job.node ?? null, ...describeJob(job) })),
    relays: relaysOf(entry.place, stream).map((job) => describeRelay(monitor, job)),
    notices: stream.notices.all,
  };
}

function liveEntry(place: Place, stream: LiveStream): LiveEntry {
  const users = place.uses?.live.get(stream.key) ?? NOBODY;
  return { kind: "live", place, stream, users, name: stream.key.slice(place.keyPrefix.length) };
}

function byName(a: EntryBase, b: EntryBase): number {
  return compareText(a.name, b.name);
}
