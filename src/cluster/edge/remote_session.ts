import { EncodedOnce } from "../../base/encoded_once.ts";
import { Refusal } from "../../base/refusal.ts";
import { addressOfKey } from "../../core/access/address.ts";
import { isGateless } from "../../core/access/hop.ts";
import { announcingPlay } from "../../core/clients/announce.ts";
import type { Client } from "../../core/clients/client.ts";
import { callPeer } from "../../core/clients/peer.ts";
import type { ClientPublication, ClientSession, Located, PublishMode } from "../../core/clients/session.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import type { LiveSource, PlayRequest, StreamLabel } from "../../core/playback/playlist.ts";
import { converted, type Form } from "../../core/renditions/conversions.ts";
import { renditionKey } from "../../core/renditions/renditions.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { EdgeMethod, METHOD_PREFIX } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import type { ProxyRequest, Route } from "./destination.ts";
import type { FeedDialer, OriginPulls } from "./origin_pull.ts";
import { fileWarner, RemoteClip } from "./remote_clip.ts";
import { passUpdate, RemoteObjects } from "./remote_objects.ts";
import { RemotePublication } from "./remote_publication.ts";
import { RemoteSource } from "./remote_source.ts";
import { Uplink } from "./uplink.ts";

export interface UplinkTiming {
  /** How often the origin is told of a client's traffic, which keeps it from closing a viewer as idle. */
  readonly reportMs: number;
  /** How long a client is kept while its origin is away. */
  readonly bridgeMs: number;
}

export interface OriginOptions {
  readonly route: Route;
  readonly proxied: ProxyRequest;
  /** Put before the ids of its streams, to keep them apart from those of other routes. */
  readonly prefix: string;
  readonly pulls: OriginPulls;
  readonly timing: UplinkTiming;
}

/** Less traffic than this is only pings. It is not reported, so that the origin still sees the client as idle. */
const MIN_REPORTED_BYTES = 256;
const JOB_METHODS: readonly string[] = [EdgeMethod.startJob, EdgeMethod.stopJob];
const MAX_SAMPLE_ACCESS_NAMES = 1024;

/**
 * The session of a client whose application runs at an origin, which decides everything. Only live media is shared
 * here.
 */
export class RemoteSession implements ClientSession {
  readonly isRemote = true;
  readonly sharedObjects: RemoteObjects;
  isScripted = false;
  readonly #origin: OriginOptions;
  readonly #uplink: Uplink;

  readonly #sampleAccess = new Map<string, [audio: boolean, video: boolean]>();
  #reportTimer: ReturnType<typeof setInterval> | undefined;
  #reportedBytes = 0;
  /** A feed has no connection to the origin of its own until it makes a call or asks for a file. */
  #opening: Promise<unknown> | undefined;

  constructor(readonly client: Client, origin: OriginOptions) {
    const { peer, info } = client;
    const proxied = isGateless(info) ? { ...origin.proxied, feed: info.hop?.feed } : origin.proxied;
    this.#origin = origin;
    this.#uplink = new Uplink(origin.route, proxied, {
      bridgeMs: origin.timing.bridgeMs,
      isAmf3: peer.rpc?.encoding === 3,
      prepare: (connection) => this.#listenTo(connection),
      onCall: async (method, args) => ({ value: await callPeer(peer, method, args) }),
      onNotice: (method, args) => this.#hear(method, args),
      onEnd: (why) => peer.close(why),
    });
    this.sharedObjects = new RemoteObjects(this.#uplink);
  }

  /** Connects to the origin, whose gates decide. Rejects with a `Refusal`. */
  async passGate(): Promise<void> {
    this.client.onLeave(() => {
      clearInterval(this.#reportTimer);
      this.#reportTraffic();
      this.#uplink.close();
    });
    if (isGateless(this.client.info)) return;
    this.isScripted = (await this.#uplink.open()).isScripted;
    this.#reportTimer = setInterval(() => this.#reportTraffic(), this.#origin.timing.reportMs);
  }

  /** A call is not repeated after a reconnect, because it may already have had its effect. */
  async call(method: string, args: readonly unknown[], wantsAnswer: boolean): Promise<{ value: unknown }> {
    const { info } = this.client;
    // A worker passes on a job that another node asks for. Any other of these methods would reach the origin as this
    // server's own, which the origin may trust further than it trusts the client.
    const isNodeJob = info.hop?.isPlaced && isGateless(info) && JOB_METHODS.includes(method);
    if (method.startsWith(METHOD_PREFIX) && !isNodeJob) {
      throw new StatusError({ description: `Method not found (${method}).` });
    }
    if (isGateless(info)) await (this.#opening ??= this.#uplink.open());
    const connection = this.#uplink.current ?? await this.#uplink.connection();
    return { value: await (wantsAnswer ? connection.call(method, ...args) : connection.notify(method, ...args)) };
  }

  async publish(name: string, mode: PublishMode, onDisplaced: () => void): Promise<ClientPublication> {
    const publication = await RemotePublication.start({ uplink: this.#uplink, name, mode, onDisplaced });
    // The stream's name is not logged, because the origin's script may treat it as a secret.
    this.client.instance.log.info(`Client ${this.client.id} publishes through this server`);
    return publication;
  }

  sampleAccess(rawName: string): [audio: boolean, video: boolean] {
    return this.#sampleAccess.get(rawName.split("?", 1)[0]) ?? [false, false];
  }

  async streamLength(name: string): Promise<number> {
    return Number((await this.call("getStreamLength", [name], true)).value);
  }

  play(request: PlayRequest): Promise<Located> {
    return announcingPlay(this.client, this.#locate(request));
  }

  async #locate(request: PlayRequest): Promise<Located> {
    const feed = this.client.info.hop?.feed;
    if (feed?.file !== undefined) await (this.#opening ??= this.#uplink.open());
    else if (feed?.key !== undefined) return this.#live({ id: feed.id, key: feed.key, isRenamed: false }, request.name);
    const source = await RemoteSource.resolve(this.#uplink, request, () => this.client.peer.close("disconnect"));
    const { kind, id, key, isRenamed, sampleAccess, renditions = [] } = source.resolved;
    const label = { id: this.#origin.prefix + id, key, isRenamed };
    if (this.#sampleAccess.size >= MAX_SAMPLE_ACCESS_NAMES) this.#sampleAccess.clear();
    if (sampleAccess.includes(true)) this.#sampleAccess.set(request.name.split("?", 1)[0], sampleAccess);
    const { report } = source;
    if (kind === "live") {
      const others = renditions.map((listed) => ({
        ...listed,
        open: this.#liveRendition(label, request.name, listed.name),
      }));
      return { ...this.#live(label, request.name), report, renditions: () => others };
    }
    const refusalFor = (error: unknown) =>
      error instanceof Refusal ? error : new Refusal("failed", "The origin's file cannot be read.");
    const warn = fileWarner(this.client.instance.log, label.id);
    const open = () => RemoteClip.open(source, warn);
    const others = renditions.map(({ name }) => ({ name, open: () => RemoteClip.open(source, warn, undefined, name) }));
    return { kind, label, address: addressOfKey(label.id), report, refusalFor, open, renditions: others };
  }

  /** Each rendition is pulled from the origin as a stream of its own. */
  #liveRendition({ id, key, isRenamed }: StreamLabel, streamName: string, name: string): (form: Form) => LiveStream {
    const label = { id: renditionKey(id, name), key: key && renditionKey(key, name), isRenamed };
    const query = `${streamName.includes("?") ? "&" : "?"}rendition=${encodeURIComponent(name)}`;
    return (form) => converted(this.#live(label, streamName + query).open(), form);
  }

  #live(label: StreamLabel, streamName: string): Located & LiveSource {
    const { streams, application } = this.client.instance;
    const { pulls } = this.#origin;
    const dial = feedDialer(this.#origin, label, streamName);
    const open = () => {
      const stream = streams.open(label.id);
      pulls.feed(stream, dial, application);
      return stream;
    };
    return { kind: "live", label, address: addressOfKey(label.id), open };
  }

  #listenTo(connection: RtmpClient): void {
    connection.onMedia = (message) => passUpdate(message, this.client.peer.rpc);
    connection.onStatus = (info) => {
      if (info.code !== "NetConnection.Connect.AppShutdown") this.#hear("onStatus", [info]);
    };
  }

  #hear(method: string, args: readonly unknown[]): void {
    if (method !== EdgeMethod.limit) return this.client.peer.rpc?.notify(new EncodedOnce({ method, args }));
    const [inLimit, outLimit] = args.map((limit) => typeof limit === "number" && limit > 0 ? limit : undefined);
    this.client.limitBandwidth(inLimit, outLimit);
  }

  #reportTraffic(): void {
    const { bytesOut, droppedMessages = 0, link } = this.client.traffic;
    if (bytesOut - this.#reportedBytes < MIN_REPORTED_BYTES) return;
    this.#reportedBytes = bytesOut;
    this.#uplink.current?.notify(EdgeMethod.traffic, bytesOut, droppedMessages, link && { ...link });
  }
}

/**
 * An origin that trusts this server lets the feed name its stream. To any other it is one more client, which repeats what
 * a viewer said, and is refused unless that leads to the same stream.
 */
function feedDialer(
  { route, proxied, prefix }: OriginOptions,
  { id, key }: StreamLabel,
  streamName: string,
): FeedDialer {
  const feed = { id: id.slice(prefix.length), key };
  return async (options) => ({ ...await route.reach({ ...proxied, feed }, options), streamName });
}
