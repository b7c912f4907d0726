import * as v from "valibot";
import * as Model from "../model.ts";
import { describeJob, describeRelay, relayLabels } from "../operations/jobs.ts";
import type { Place } from "../operations/place.ts";
import { startJob, stopRecording, stopRelay } from "../operations/stream_jobs.ts";
import {
  describeStream,
  filesOf,
  findFile,
  findLive,
  healthOf,
  liveStreamsOf,
  liveStreamsOfHosts,
  type StreamEntry,
  textOfStream,
} from "../operations/streams.ts";
import { AdminError } from "../problem.ts";
import { listing, listRoute, type Route, route } from "./route.ts";
import { IN_ANY_HOST, IN_HOST, INSTANCE, placeOf } from "./subjects.ts";

const MAX_LABEL_CHARS = 60;

export const STREAM = `${INSTANCE}/streams/{stream}` as const;
export const OF_KIND = { kind: v.optional(Model.Stream.entries.kind, "live") };

export const STREAM_ROUTES: readonly Route[] = [
  listRoute({
    at: "GET /streams",
    id: "listLiveStreams",
    summary: "Every stream that is on air: those in trouble first, then by their viewers",
    query: IN_ANY_HOST,
    item: Model.Stream,
    list({ scope, query }) {
      const { monitor } = scope.admin;
      const entries = liveStreamsOfHosts(scope.hostsOf(query.virtualHost))
        .map((entry) => ({ ...entry, isGood: healthOf(monitor, entry) === "good" }))
        .sort((a, b) => Number(a.isGood) - Number(b.isGood) || b.users.play.size - a.users.play.size);
      return listing({
        entries,
        textOf: textOfStream,
        describe: (entry) => describeStream(monitor, entry),
      });
    },
  }),
  listRoute({
    at: `GET ${INSTANCE}/streams`,
    id: "listStreams",
    summary: "An instance's live streams, and the files that are being played",
    query: IN_HOST,
    item: Model.Stream,
    async list(call) {
      const place = await placeOf(call);
      return listing({
        entries: [...liveStreamsOf(place), ...filesOf(place)],
        textOf: ({ name }) => name,
        describe: (entry) => describeStream(call.scope.admin.monitor, entry),
      });
    },
  }),
  route({
    at: `GET ${STREAM}`,
    id: "getStream",
    summary: "One stream",
    query: { ...IN_HOST, ...OF_KIND },
    answer: Model.Stream,
    run: async (call) =>
      describeStream(call.scope.admin.monitor, findStream(await placeOf(call), call.names.stream, call.query.kind)),
  }),
  route({
    at: `PUT ${STREAM}/recording`,
    id: "startRecording",
    summary: "Records a live stream until its publisher leaves. A recording that is under way goes on",
    query: IN_HOST,
    body: { mode: v.optional(Model.about(v.picklist(["append", "record"]), "`record` replaces the file."), "append") },
    answer: Model.Recording,
    async run(call) {
      const { scope, names, body } = call;
      return describeJob(await startJob(scope, await placeOf(call), names.stream, { kind: "record", ...body }));
    },
  }),
  route({
    at: `DELETE ${STREAM}/recording`,
    id: "stopRecording",
    summary: "Stops a recording, and answers when the file is whole. One that has failed is taken off the list",
    query: IN_HOST,
    run: async (call) => stopRecording(call.scope, await placeOf(call), call.names.stream),
  }),
  route({
    at: `POST ${STREAM}/relays`,
    id: "startRelay",
    summary: "Pushes a live stream to another server, or pulls it from one, until the relay or the instance is stopped",
    query: IN_HOST,
    body: {
      direction: Model.Relay.entries.direction,
      url: Model.about(v.string(), "Such as `rtmp[s]://host/application/name`. A pull also takes HLS and HTTP-FLV."),
      onDemand: v.optional(Model.about(v.boolean(), "A pull is connected only while the stream has viewers.")),
      label: v.optional(
        Model.about(v.pipe(v.string(), v.maxLength(MAX_LABEL_CHARS)), "A name for it, since its URL is never shown."),
      ),
    },
    status: 201,
    answer: Model.Relay,
    async run(call) {
      const { scope, names, body: { direction, url, label, onDemand } } = call;
      if (onDemand && direction === "push") throw new AdminError("bad-request", "Only a pull can be on demand.");
      const place = await placeOf(call);
      const job = await startJob(scope, place, names.stream, { kind: direction, url, isOnDemand: onDemand });
      if (label?.trim()) relayLabels.set(job, label.trim());
      return describeRelay(scope.admin.monitor, job);
    },
  }),
  route({
    at: `DELETE ${STREAM}/relays/{relay}`,
    id: "stopRelay",
    summary: "Stops a relay",
    query: IN_HOST,
    run: async (call) => stopRelay(call.scope, await placeOf(call), call.names.stream, call.names.relay),
  }),
];

export function findStream(place: Place, name: string, kind: StreamEntry["kind"]): StreamEntry {
  return kind === "live" ? findLive(place, name) : findFile(place, name);
}
