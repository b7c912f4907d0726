import { EncodedOnce } from "../../base/encoded_once.ts";
import { Refusal } from "../../base/refusal.ts";
import { addressOfKey } from "../../core/access/address.ts";
import { NO_PROOF } from "../../core/access/guard.ts";
import { isGateless } from "../../core/access/hop.ts";
import type { Connecting } from "../../core/apps/application.ts";
import { Client, type ClientPublication, type Located } from "../../core/apps/client.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { PublishMode } from "../../core/apps/script.ts";
import type { PlayRequest, StreamLabel } from "../../core/playback/playlist.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { EdgeMethod, METHOD_PREFIX } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import type { ProxyRequest, Route } from "./destination.ts";
import type { FeedDialer, OriginPulls } from "./origin_pull.ts";
import { RemoteClip } from "./remote_clip.ts";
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

/** More than pings move between two reports. */
const MIN_REPORTED_BYTES = 256;
const MAX_SAMPLE_ACCESS_NAMES = 1024;

/** A client whose application runs on another server, which decides everything. Only live media is shared here. */
export class RemoteClient extends Client {
  readonly #origin: OriginOptions;
  readonly #uplink: Uplink;
  readonly #objects: RemoteObjects;
  readonly #sampleAccess = new Map<string, [audio: boolean, video: boolean]>();
  #reportTimer: ReturnType<typeof setInterval> | undefined;
  #reportedBytes = 0;
  #isScripted = false;

  constructor(instance: Instance, connecting: Connecting, origin: OriginOptions) {
    super(instance, connecting, NO_PROOF);
    this.#origin = origin;
    this.#uplink = new Uplink(origin.route, origin.proxied, {
      bridgeMs: origin.timing.bridgeMs,
      isAmf3: this.peer.encoding === 3,
      prepare: (connection) => this.#listenTo(connection),
      onCall: async (method, args) => ({ value: await this.peer.call(method, args) }),
      onNotice: (method, args) => this.#hear(method, args),
      onEnd: (why) => this.peer.close(why),
    });
    this.#objects = new RemoteObjects(this.#uplink);
  }

  override get isRemote(): boolean {
    return true;
  }

  override get isScripted(): boolean {
    return this.#isScripted;
  }

  override get sharedObjects(): RemoteObjects {
    return this.#objects;
  }

  override async passGate(): Promise<void> {
    if (isGateless(this.info)) return;
    this.#isScripted = (await this.#uplink.open()).isScripted;
    this.#reportTimer = setInterval(() => this.#reportTraffic(), this.#origin.timing.reportMs);
  }

  /** It is not made again on a new connection, since it may have had its effect. */
  override async call(method: string, args: readonly unknown[], wantsAnswer: boolean): Promise<{ value: unknown }> {
    // These would reach the origin as this server's own, which it may trust further than the client.
    if (method.startsWith(METHOD_PREFIX)) throw new StatusError({ description: `Method not found (${method}).` });
    const connection = this.#uplink.current ?? await this.#uplink.connection();
    return { value: await (wantsAnswer ? connection.call(method, ...args) : connection.notify(method, ...args)) };
  }

  override async publish(name: string, mode: PublishMode, onDisplaced: () => void): Promise<ClientPublication> {
    const publication = await RemotePublication.start({ uplink: this.#uplink, name, mode, onDisplaced });
    // Not its name, which the origin's script may take for a secret.
    this.instance.log.info(`Client ${this.id} publishes through this server`);
    return publication;
  }

  override sampleAccess(rawName: string): [audio: boolean, video: boolean] {
    return this.#sampleAccess.get(rawName.split("?", 1)[0]) ?? [false, false];
  }

  override leave(): void {
    clearInterval(this.#reportTimer);
    this.#reportTraffic();
    this.#uplink.close();
    super.leave();
  }

  protected override async locate(request: PlayRequest): Promise<Located> {
    const feed = this.info.hop?.feed;
    if (feed?.key !== undefined) return this.#live({ ...feed, isRenamed: false }, request.name);
    const source = await RemoteSource.resolve(this.#uplink, request, () => this.peer.close("disconnect"));
    const { kind, id, key, isRenamed, sampleAccess } = source.resolved;
    const label = { id: this.#origin.prefix + id, key, isRenamed };
    if (this.#sampleAccess.size >= MAX_SAMPLE_ACCESS_NAMES) this.#sampleAccess.clear();
    if (sampleAccess.includes(true)) this.#sampleAccess.set(request.name.split("?", 1)[0], sampleAccess);
    const { report } = source;
    if (kind === "live") return { ...this.#live(label, request.name), report };
    const refusalFor = (error: unknown) =>
      error instanceof Refusal ? error : new Refusal("failed", "The origin's file cannot be read.");
    return { kind, label, address: addressOfKey(label.id), report, refusalFor, open: () => RemoteClip.open(source) };
  }

  #live(label: StreamLabel, streamName: string): Located {
    const { streams, application: { log } } = this.instance;
    const { pulls } = this.#origin;
    const dial = feedDialer(this.#origin, label, streamName);
    const open = () => {
      const stream = streams.open(label.id);
      pulls.feed(stream, dial, log);
      return stream;
    };
    return { kind: "live", label, address: addressOfKey(label.id), open };
  }

  #listenTo(connection: RtmpClient): void {
    connection.onMedia = (message) => passUpdate(message, this.peer);
    connection.onStatus = (info) => {
      if (info.code !== "NetConnection.Connect.AppShutdown") this.#hear("onStatus", [info]);
    };
  }

  #hear(method: string, args: readonly unknown[]): void {
    if (method !== EdgeMethod.limit) return this.peer.notify(new EncodedOnce({ method, args }));
    const [inLimit, outLimit] = args.map((limit) => typeof limit === "number" && limit > 0 ? limit : undefined);
    this.limitBandwidth(inLimit, outLimit);
  }

  #reportTraffic(): void {
    const { bytesOut, droppedMessages } = this.peer.traffic;
    if (bytesOut - this.#reportedBytes < MIN_REPORTED_BYTES) return;
    this.#reportedBytes = bytesOut;
    this.#uplink.current?.notify(EdgeMethod.traffic, bytesOut, droppedMessages);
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
