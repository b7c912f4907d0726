import * as v from "valibot";
import { MAX_RENDITIONS } from "../../core/renditions/ladder.ts";
import type { Job, Track } from "../api.ts";
import { question } from "../plugins/question.ts";
import { ACCESS_LISTS, ASC_TO_SANDBOX, ASC_TO_SERVER } from "./asc_messages.ts";
import { amount, flag, list, text } from "./fields.ts";

/**
 * Everything that crosses the bridge. Each message has these parameters, as JSON, and a list of AMF values where its
 * comment says so. `run` names one start of one instance. Media never crosses.
 */

export const MAX_ACCESS_ENTRIES = 100;
export const MIN_BYTES_PER_SECOND = 1000;
export const MAX_PLAYLIST_ITEMS = 500;
export const MAX_CHANGES = 20_000;
const MAX_RECIPIENTS = 1_000_000;

const run = amount;
const ofClient = { run, client: text };
const ofStream = { run, stream: text };
const ofObject = { run, object: amount };
const ofRemote = { run, remote: amount };
/** A number that the sandbox chose when it asked for the job, or the id of a job that the server has listed. */
const jobHandle = v.union([amount, text]);
const request = { ...ofClient, name: text, query: text, format: v.picklist(["flv", "mp3", "mp4", "id3"]) };

export const TO_SANDBOX = {
  ...ASC_TO_SANDBOX,
  ping: v.object({}),
  load: v.object({ scriptUrl: text }),
  /** For a module that is a plug-in. Values: the connect arguments. */
  ask: question,
  /**
   * Values: the settings, and a `StreamState` for each stream that is in use. `isRollback` asks for the code that the
   * instance last ran in this process, whatever the files now hold.
   */
  start: v.object({ run, application: text, instance: text, isRollback: flag }),
  /** Runs `onStop`. */
  stop: v.object({ run }),
  /** The run is over, whether or not `onStop` has finished. */
  end: v.object({ run }),
  /** Values: the connect arguments. The three gates answer with a verdict. */
  connect: v.object({
    ...ofClient,
    ip: text,
    protocol: text,
    url: text,
    agent: text,
    pageUrl: text,
    swfUrl: text,
    query: text,
    isAgain: flag,
  }),
  play: v.object(request),
  publish: v.object({ ...request, ticket: amount, mode: v.picklist(["live", "record", "append"]) }),
  published: v.object({ run, ticket: amount }),
  /** `name` is left out if the client never got to publish. */
  unpublish: v.object({ ...ofClient, ticket: amount, name: v.optional(text) }),
  /** Values: its last counters. */
  disconnect: v.object(ofClient),
  /** Values: the arguments. The answer is the result in a list, or nothing if there is no such method. */
  call: v.object({ ...ofClient, method: text }),
  /** Values: its `StreamState`. */
  streamChanged: v.object({ run }),
  viewerChanged: v.object({ ...ofStream, client: text, isPlaying: flag }),
  /** Runs `onLive`. The answer is whether all of its listeners finished without an error. */
  live: v.object(ofStream),
  offline: v.object(ofStream),
  jobChanged: v.object({
    run,
    job: jobHandle,
    state: v.picklist(["waiting", "running", "retrying", "stopped", "failed"]),
    error: v.optional(text),
  }),
  /** Values: for each key its value in AMF3, or null for a removal. */
  objectChanged: v.object({ ...ofObject, keys: list(text, Infinity) }),
  objectCleared: v.object(ofObject),
  /** The oldest `changeObject` has taken its place in the order of changes. */
  objectTaken: v.object(ofObject),
  /** Values: the arguments. */
  objectSent: v.object({ ...ofObject, method: text }),
  /** As `call`. */
  remoteCall: v.object({ ...ofRemote, method: text }),
  remoteClosed: v.object(ofRemote),
};

const playItem = v.object({
  name: text,
  live: v.optional(flag),
  startSeconds: v.optional(amount),
  lengthSeconds: v.optional(amount),
});
/** `onLiveOf` is the stream whose `onLive` asks for the job, if one does. */
const job = { ...ofStream, job: amount, onLiveOf: v.optional(text) };
const items = list(playItem, MAX_PLAYLIST_ITEMS);

export const TO_SERVER = {
  ...ASC_TO_SERVER,
  /** `run` is 0 outside any instance. */
  log: v.object({ run, level: v.picklist(["debug", "info", "warning", "error"]), text }),
  stats: v.object({ run }),
  shutdown: v.object({ run }),
  /** The handler has called `onPublish`. */
  hasPublishGate: v.object({ run }),
  allowDebug: v.object({ run, isAllowed: flag }),
  /** Values, here and for every message with a method: the arguments. */
  notify: v.object({ run, clients: list(text, MAX_RECIPIENTS), method: text }),
  callClient: v.object({ ...ofClient, method: text }),
  closeClient: v.object(ofClient),
  clientStats: v.object(ofClient),
  setAccess: v.object({
    ...ofClient,
    access: v.picklist(ACCESS_LISTS),
    entries: list(text, MAX_ACCESS_ENTRIES),
  }),
  /** 0 lifts a limit. */
  limitBandwidth: v.object({
    ...ofClient,
    inBytesPerSecond: v.optional(amount),
    outBytesPerSecond: v.optional(amount),
  }),
  sendData: v.object({ ...ofStream, method: text }),
  length: v.object(ofStream),
  record: v.object({ ...job, append: flag, rendition: v.optional(text) }),
  play: v.object({ ...job, items, loop: flag }),
  fallback: v.object({ ...job, items }),
  push: v.object({ ...job, url: text, isUntilOffAir: flag, rendition: v.optional(text) }),
  transcode: v.object({ ...job, ladder: list(v.unknown(), MAX_RENDITIONS), isUntilOffAir: flag }),
  renditions: v.object({ ...job, names: list(text, MAX_RENDITIONS), isUntilOffAir: flag }),
  pull: v.object({ ...job, url: text, isOnDemand: flag }),
  stopJob: v.object({ run, job: jobHandle }),
  openObject: v.object({ ...ofObject, name: text, persistent: flag }),
  /** Values: as for `objectChanged`. */
  changeObject: v.object({ ...ofObject, keys: list(text, MAX_CHANGES) }),
  sendObject: v.object({ ...ofObject, method: text }),
  /** Values: the connect arguments. */
  dial: v.object({ ...ofRemote, url: text, isAmf3: v.optional(flag) }),
  callRemote: v.object({ ...ofRemote, method: text }),
  closeRemote: v.object(ofRemote),
};

/** `name` is the stream's, if a gate renamed it. `hasGate` tells a decision from the lack of anything to decide. */
export const verdict = v.object({
  isAdmitted: flag,
  /** What the gate threw, if it failed instead of deciding. It is for the operator, and never goes to the client. */
  failure: v.optional(text),
  hasGate: v.optional(flag),
  name: v.optional(text),
  description: v.optional(text),
  info: v.optional(v.unknown()),
  redirectUrl: v.optional(text),
});

export type ToSandbox = typeof TO_SANDBOX;
export type ToServer = typeof TO_SERVER;
export type Verdict = v.InferOutput<typeof verdict>;
export type PlayItemMessage = v.InferOutput<typeof playItem>;

/** What a handler can read of a stream without waiting. */
export interface StreamState {
  readonly key: string;
  readonly isOnAir: boolean;
  readonly publisher: string | undefined;
  readonly tracks: readonly Track[];
  readonly jobs: readonly (Pick<Job, "kind" | "state" | "error"> & { readonly handle: number | string })[];
  /** The ids of its viewers. Only `start` has them; after it they change by `viewerChanged`. */
  readonly viewers?: readonly string[];
}
