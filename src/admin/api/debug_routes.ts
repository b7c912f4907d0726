import * as v from "valibot";
import { Refusal } from "../../base/refusal.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
import { liveThumbnail } from "../../core/renditions/thumbnails.ts";
import { FLV_TYPE, streamFlv } from "../../protocols/http_flv/stream.ts";
import * as Model from "../model.ts";
import { checkAllowed, DEBUG_IDLE_SECONDS, type DebugSession } from "../operations/debug_sessions.ts";
import { describeObject, describeSlot, findObject, objectsOf } from "../operations/shared_objects.ts";
import { findLive } from "../operations/streams.ts";
import { compareText } from "../operations/text.ts";
import { missing } from "../problem.ts";
import { whileLoggedIn } from "./open_response.ts";
import { listing, listRoute, type Route, route } from "./route.ts";
import { findStream, OF_KIND, STREAM } from "./stream_routes.ts";
import { type HostCall, IN_HOST, INSTANCE, placeOf } from "./subjects.ts";

const JPEG_TYPE = "image/jpeg";
const THUMBNAIL_HEIGHT = 360;
const IN_SESSION = { ...IN_HOST, debugSession: Model.about(v.string(), "The id of an open debug session.") };

export const DEBUG_ROUTES: readonly Route[] = [
  listRoute({
    at: `GET ${INSTANCE}/shared-objects`,
    id: "listSharedObjects",
    summary: "The shared objects that are in use, without their values",
    query: IN_HOST,
    item: Model.SharedObject,
    list: async (call) =>
      listing({
        entries: objectsOf(await placeOf(call)),
        textOf: ({ name }) => name,
        describe: describeObject,
      }),
  }),
  route({
    at: `POST ${INSTANCE}/debug-sessions`,
    id: "openDebugSession",
    summary: "Opens a debug session, which previews and the values of shared objects need",
    query: IN_HOST,
    status: 201,
    answer: Model.DebugSession,
    run: async (call) => describeSession(await call.scope.admin.debugSessions.open(call.scope, await placeOf(call))),
  }),
  route({
    at: `GET ${INSTANCE}/debug-sessions/{session}`,
    id: "getDebugSession",
    summary: "Keeps a debug session open",
    query: IN_HOST,
    answer: Model.DebugSession,
    run: async (call) => describeSession(await sessionOf(call, call.names.session)),
  }),
  route({
    at: `DELETE ${INSTANCE}/debug-sessions/{session}`,
    id: "closeDebugSession",
    summary: "Closes a debug session, and ends its previews",
    query: IN_HOST,
    run: async (call) => (await sessionOf(call, call.names.session)).end(),
  }),
  listRoute({
    at: `GET ${INSTANCE}/shared-objects/{object}/slots`,
    id: "listSlots",
    summary: "The values of a shared object",
    query: { ...IN_SESSION, persistent: v.optional(v.boolean(), false) },
    item: Model.Slot,
    async list(call) {
      const { place } = await sessionOf(call, call.query.debugSession);
      return listing({
        entries: [...findObject(place, call.names.object, call.query.persistent).slots]
          .sort(([a], [b]) => compareText(a, b)),
        textOf: ([key]) => key,
        describe: ([key, slot]) => describeSlot(key, slot),
      });
    },
  }),
  route({
    at: `GET ${STREAM}/preview`,
    id: "previewStream",
    summary: "The stream as FLV. It passes no gate, and counts as no viewer",
    query: { ...IN_SESSION, ...OF_KIND },
    mediaType: FLV_TYPE,
    async run(call) {
      const { scope, exchange, names, query } = call;
      const session = await sessionOf(call, query.debugSession);
      const entry = findStream(session.place, names.stream, query.kind);
      const source: PlaySource = entry.kind === "recorded"
        ? entry.use.file!
        : { kind: "live", open: () => session.instance.streams.open(entry.stream.key) };
      const unwatch = scope.admin.monitor.watch({ sampled: () => session.touch() });
      await whileLoggedIn(scope, exchange, (loggedIn) => {
        const signal = AbortSignal.any([loggedIn, session.signal]);
        return streamFlv(exchange, source, { signal });
      }).finally(unwatch);
    },
  }),
  route({
    at: `GET ${STREAM}/thumbnail`,
    id: "getThumbnail",
    summary: "A recent picture of a live stream, as JPEG. It needs ffmpeg, and an instance that allows debugging",
    query: {
      ...IN_HOST,
      refresh: v.optional(Model.about(v.string(), "Ignored. A new value makes a page load it again.")),
    },
    mediaType: JPEG_TYPE,
    async run(call) {
      const place = await placeOf(call);
      checkAllowed(place);
      const picture = await liveThumbnail(findLive(place, call.names.stream).stream, THUMBNAIL_HEIGHT)
        .catch((error) => error instanceof Refusal ? missing(error.message) : Promise.reject(error));
      call.exchange.reply(200, { "Content-Type": JPEG_TYPE }, [picture]);
    },
  }),
];

async function sessionOf(call: HostCall, id: string): Promise<DebugSession> {
  return call.scope.admin.debugSessions.find(call.scope, await placeOf(call), id);
}

function describeSession({ id }: DebugSession): Model.DebugSession {
  return { id, idleSeconds: DEBUG_IDLE_SECONDS };
}
