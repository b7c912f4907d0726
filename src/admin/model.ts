/** What the API answers with. The server's types, the console's and the OpenAPI document all come from here. */

import * as v from "valibot";

export const about = <Schema extends v.GenericSchema>(schema: Schema, description: string) =>
  v.pipe(schema, v.description(description));
const text = v.string();
const count = v.pipe(v.number(), v.integer(), v.minValue(0));
const amount = v.pipe(v.number(), v.minValue(0));
const time = v.pipe(v.string(), v.isoTimestamp());
const virtualHost = about(text, "As `adaptor/host`.");
const recentErrors = about(count, "Errors logged in the last five minutes.");

const source = about(v.nullable(v.strictObject({ file: text, line: count })), "Where in a script an error arose.");
const isAtOrigin = about(v.boolean(), "This server is an edge, and the application runs at its origin.");

export const LEVELS = ["debug", "info", "warning", "error"] as const;

/** Bytes and messages are as of the last sample, which is taken once a second. */
export const Counters = v.strictObject({
  connections: about(count, "Clients that are connected now."),
  admitted: count,
  refused: count,
  bytesIn: count,
  bytesOut: count,
  messagesIn: count,
  messagesOut: count,
  droppedMessages: about(count, "Messages left out because a viewer was too slow."),
  inBitsPerSecond: count,
  outBitsPerSecond: count,
});
export type Counters = v.InferOutput<typeof Counters>;

export const Sample = v.strictObject({
  time,
  connections: count,
  inBitsPerSecond: count,
  outBitsPerSecond: count,
  droppedPerSecond: amount,
  flushWindowMs: about(amount, "How long live media may wait to share a write, at the most."),
  cpuPercent: about(v.nullable(amount), "The server's process, as a share of one core. For its administrators only."),
  memoryBytes: about(v.nullable(count), "The server's resident memory. For its administrators only."),
});
export type Sample = v.InferOutput<typeof Sample>;

export const Server = v.strictObject({
  version: text,
  startedAt: time,
  administrator: about(
    v.strictObject({ name: text, virtualHost: v.nullable(virtualHost) }),
    "Who is asking. With a virtual host, every figure is that host's.",
  ),
  isEdge: about(v.boolean(), "It serves applications that run at an origin."),
  counters: Counters,
  instances: count,
  liveStreams: count,
  troubledStreams: about(count, "Live streams whose health is neither `good` nor `waiting`."),
  recentErrors,
});
export type Server = v.InferOutput<typeof Server>;

export const VirtualHost = v.strictObject({ name: virtualHost, hostnames: v.array(text), counters: Counters });
export type VirtualHost = v.InferOutput<typeof VirtualHost>;

export const OtherServer = v.strictObject({
  role: about(v.picklist(["store", "node", "origin", "edge", "worker"]), "`store` is the cluster's NATS."),
  name: text,
  state: about(
    v.picklist(["up", "down", "standby", "unproven"]),
    "`standby`: an origin for failover. `unproven`: an edge without the shared secret.",
  ),
  isSelf: v.boolean(),
  clients: about(
    count,
    "All of a node's; those that came by an edge or a worker; this server's connections to an origin.",
  ),
  pulls: about(count, "Live streams that it pulls from this server."),
});
export type OtherServer = v.InferOutput<typeof OtherServer>;

export const Owner = v.strictObject({
  kind: v.picklist(["room", "stream"]),
  virtualHost,
  application: text,
  name: text,
  node: about(text, "The address that it advertises."),
  isHere: v.boolean(),
});
export type Owner = v.InferOutput<typeof Owner>;

export const Failure = v.strictObject({
  message: about(text, "It starts with the file and the line, where they are known."),
  source,
});
export type Failure = v.InferOutput<typeof Failure>;

export const Trouble = v.strictObject({
  level: v.picklist(["error", "warning"]),
  kind: about(text, "`application`, `reload`, `instance`, `stream`, `server`, `memory` or `log`. More may be added."),
  message: text,
  virtualHost: v.nullable(virtualHost),
  application: v.nullable(text),
  instance: v.nullable(text),
  stream: v.nullable(text),
});
export type Trouble = v.InferOutput<typeof Trouble>;

export const Application = v.strictObject({
  virtualHost,
  name: text,
  state: about(
    v.picklist(["running", "idle", "failed"]),
    "`running` while it has an instance. `failed` while its settings or its script cannot be loaded.",
  ),
  failure: about(v.nullable(Failure), "Why it is `failed`."),
  reloadFailure: about(v.nullable(Failure), "Why the last reload failed, while the version before it runs on."),
  isAtOrigin,
  hasScript: v.boolean(),
  gateReplacesKey: about(v.boolean(), "Its handler has an `onPublish` gate, so publishers need no publish key."),
  processId: about(v.nullable(count), "The process that runs its script."),
  instances: count,
  liveStreams: count,
  recentErrors,
  counters: Counters,
});
export type Application = v.InferOutput<typeof Application>;

export const Instance = v.strictObject({
  virtualHost,
  application: text,
  name: text,
  startedAt: about(v.nullable(time), "Null while it is not loaded."),
  failure: about(v.nullable(Failure), "Why its script has not started."),
  isAtOrigin,
  hasScript: v.boolean(),
  allowsDebug: v.boolean(),
  allowsRecording: v.boolean(),
  liveStreams: count,
  recentErrors,
  counters: Counters,
});
export type Instance = v.InferOutput<typeof Instance>;

const streamKind = v.picklist(["live", "recorded"]);

export const Client = v.strictObject({
  id: text,
  ip: text,
  protocol: text,
  agent: text,
  url: about(text, "Without its query, which may hold a key."),
  pageUrl: about(text, "Without its query."),
  connectedAt: time,
  isAdmitted: about(v.boolean(), "False while it waits at the application's gate."),
  bytesIn: count,
  bytesOut: count,
  messagesIn: count,
  messagesOut: count,
  droppedMessages: count,
  link: about(
    v.nullable(
      v.strictObject({ roundTripMs: amount, lostPackets: count, retransmittedPackets: count, droppedPackets: count }),
    ),
    "How the network treats an SRT client. Lost packets are sent again, and are dropped only if that takes too long.",
  ),
  streams: v.array(
    v.strictObject({ name: text, role: v.picklist(["publish", "play"]), kind: streamKind, since: time }),
  ),
});
export type Client = v.InferOutput<typeof Client>;

const jobFields = {
  state: v.picklist(["waiting", "running", "retrying", "stopped", "failed"]),
  error: about(v.nullable(text), "Why it is retrying or has failed."),
};

const node = about(v.nullable(text), "The node of the cluster that runs it, if that is not this one.");

export const Recording = v.strictObject(jobFields);
export type Recording = v.InferOutput<typeof Recording>;

export const Relay = v.strictObject({
  id: text,
  direction: v.picklist(["push", "pull"]),
  remote: about(text, "Scheme, host and port. The rest of the URL may be a key."),
  number: about(count, "Counts a stream's relays from 1, which tells apart two with the same `remote`."),
  label: about(v.nullable(text), "What the administrator who started it called it."),
  startedAt: time,
  node,
  bytes: about(v.nullable(count), "Sent and received, over all its connections. Null if another node runs it."),
  bitsPerSecond: v.nullable(count),
  ...jobFields,
});
export type Relay = v.InferOutput<typeof Relay>;

export const Stream = v.strictObject({
  virtualHost,
  application: text,
  instance: text,
  name: about(text, "As a client of that instance would play it."),
  kind: streamKind,
  health: about(
    v.picklist([
      "good",
      "waiting",
      "stalled",
      "reconnecting",
      "fallback",
      "dropping",
      "relay-failing",
      "recording-failed",
    ]),
    "`waiting`: not on air. `stalled`: its publisher sends nothing. `reconnecting`: its publisher's connection was lost. " +
      "`fallback`: something else plays in the publisher's place. `dropping`: a viewer is too slow.",
  ),
  since: about(v.nullable(time), "When it went on air."),
  publisher: about(
    v.nullable(v.strictObject({ client: text, ip: text, agent: text })),
    "Null where the server itself feeds it, or nobody does.",
  ),
  video: v.nullable(v.strictObject({
    codec: text,
    width: v.nullable(count),
    height: v.nullable(count),
    framesPerSecond: v.nullable(amount),
  })),
  audio: v.nullable(v.strictObject({ codec: text, sampleRateHz: v.nullable(count), channels: v.nullable(count) })),
  bitsPerSecond: v.nullable(count),
  viewers: count,
  droppedMessages: count,
  recording: about(v.nullable(Recording), "The first of `recordings`."),
  recordings: about(
    v.array(v.strictObject({ format: v.picklist(["flv", "mp4"]), node, ...jobFields })),
    "One for each format at most. One that has failed stays in the list.",
  ),
  relays: v.array(Relay),
  notices: about(
    v.array(v.strictObject({ key: text, text })),
    "What the server repairs in this stream or has to leave out of it, with the remedy. `key` names the kind.",
  ),
});
export type Stream = v.InferOutput<typeof Stream>;

export const SharedObject = v.strictObject({
  name: text,
  isPersistent: v.boolean(),
  version: count,
  slots: count,
  sizeBytes: count,
  subscribers: about(count, "A script that uses it counts as one."),
});
export type SharedObject = v.InferOutput<typeof SharedObject>;

export const Slot = v.strictObject({
  key: text,
  version: count,
  type: about(text, "Its ActionScript type, or its class."),
  value: about(v.unknown(), "The nearest that JSON has."),
  isCut: about(v.boolean(), "The value is too large to show whole, or holds itself."),
});
export type Slot = v.InferOutput<typeof Slot>;

export const DebugSession = v.strictObject({
  id: text,
  idleSeconds: about(count, "It ends by itself when it has not been used for this long."),
});
export type DebugSession = v.InferOutput<typeof DebugSession>;

export const LogLine = v.strictObject({
  id: about(count, "Rises with each line, until the server restarts."),
  time,
  level: v.picklist(LEVELS),
  virtualHost: v.nullable(virtualHost),
  application: v.nullable(text),
  instance: v.nullable(text),
  message: text,
  isDenial: about(v.boolean(), "The sandbox refused a handler something."),
  source,
});
export type LogLine = v.InferOutput<typeof LogLine>;

export const Activity = v.strictObject({
  time,
  event: about(text, "As in the access log: `connect`, `publish`, `play`, `stop` and so on."),
  isRefusal: v.boolean(),
  virtualHost,
  application: text,
  instance: v.nullable(text),
  client: v.nullable(text),
  ip: v.nullable(text),
  stream: v.nullable(text),
});
export type Activity = v.InferOutput<typeof Activity>;

export const Problem = v.strictObject({ error: v.strictObject({ code: text, message: text }) });
export type Problem = v.InferOutput<typeof Problem>;

export interface Page<Item> {
  readonly items: Item[];
  /** Of all that match, on any page. */
  readonly total: number;
  readonly offset: number;
  readonly limit: number;
}

export function pageOf<Item extends v.GenericSchema>(item: Item): v.GenericSchema<Page<v.InferOutput<Item>>> {
  return v.strictObject({ items: v.array(item), total: count, offset: count, limit: count });
}

/** Those that have a name in the OpenAPI document. */
export const SCHEMAS = {
  Activity,
  Application,
  Client,
  Counters,
  DebugSession,
  Failure,
  Instance,
  LogLine,
  OtherServer,
  Owner,
  Problem,
  Recording,
  Relay,
  Sample,
  Server,
  SharedObject,
  Slot,
  Stream,
  Trouble,
  VirtualHost,
};
