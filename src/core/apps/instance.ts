import { Refusal } from "../../base/refusal.ts";
import type { AccessEvent, AccessFields } from "../../log/access_format.ts";
import type { Log } from "../../log/log.ts";
import { DEFAULT_INSTANCE, type StreamAddress } from "../access/address.ts";
import { isGateless } from "../access/hop.ts";
import type { Caller } from "../access/plugins.ts";
import { secondsSince } from "../events/access_log.ts";
import type { LiveStream, Publication, Publisher } from "../live/live_stream.ts";
import { StreamDirectory } from "../live/stream_directory.ts";
import type { PlayRequest, PlaySource } from "../playback/playlist.ts";
import type { Application } from "./application.ts";
import type { Client } from "./client.ts";
import { addTraffic, ClientCounts, type TrafficTotals } from "./client_counts.ts";
import type { Traffic } from "./peer.ts";
import type { Cluster } from "./placement.ts";
import type { InstanceScript } from "./script.ts";

export interface InstanceStats extends Traffic {
  readonly startedAt: Date;
  readonly clients: number;
  readonly admitted: number;
  readonly refused: number;
  readonly liveStreams: readonly string[];
}

/** With the reading of the name that led to it. */
export type Found = PlaySource & { readonly address: StreamAddress };

/** Anyone can start an instance by naming it, so one that has admitted nobody does not stay for long. */
const UNVISITED_IDLE_MS = 60_000;

/** One room of an application. */
export class Instance {
  readonly name: string;
  readonly log: Log;
  /** For what the script itself prints, and its faults. */
  readonly scriptLog: Log;
  readonly streams: StreamDirectory;
  readonly script: InstanceScript | undefined;
  readonly startedAt: Date = new Date();
  readonly counts: ClientCounts = new ClientCounts();
  /** The script's word, which overrides `AllowDebugDefault`. */
  allowDebug: boolean | undefined;
  /** Those that wait at the gate too. */
  readonly #clients = new Set<Client>();
  readonly #admitted = new WeakSet<Client>();
  readonly #allCounts: readonly ClientCounts[];
  /** What to tell each of those that keep it loaded, if it is stopped all the same. */
  readonly #holds = new Set<() => void>();
  #isVisited = false;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #closing: Promise<void> | undefined;

  /** `folders` is empty for the default instance. */
  constructor(readonly application: Application, readonly folders: readonly string[]) {
    this.name = folders.join("/") || DEFAULT_INSTANCE;
    const { host, hasScript } = application;
    this.#allCounts = [this.counts, application.counts, host.counts];
    const place = { ...host.logPlace, application: application.name, instance: this.name };
    this.log = host.services.logs.of(place);
    this.scriptLog = host.services.logs.of(place, true);
    this.streams = application.commonStreams ??
      new StreamDirectory(() => application.settings.live, this.log, host.streams);
    if (hasScript) this.logAccess("app-start");
    this.script = application.script?.start(this);
  }

  get isIdle(): boolean {
    return this.#idleTimer !== undefined;
  }

  /** Set from the moment that it starts to stop. */
  get closing(): Promise<void> | undefined {
    return this.#closing;
  }

  get stats(): InstanceStats {
    const { startedAt, counts: { connections: clients, admitted, refused, traffic } } = this;
    const liveStreams = this.streams.onAir.map(({ key }) => key);
    const stats = { startedAt, admitted, refused, ...traffic, clients, liveStreams };
    this.addPresentTraffic(stats);
    return stats;
  }

  get clients(): ReadonlySet<Client> {
    return this.#clients;
  }

  hasAdmitted(client: Client): boolean {
    return this.#admitted.has(client);
  }

  /** Adds that of the clients that have not left. */
  addPresentTraffic(totals: TrafficTotals): void {
    for (const client of this.#clients) if (!client.isOwnFeed) addTraffic(totals, client.peer.traffic);
  }

  /** Keeps it loaded with no client, until the returned function is called and then for its idle time. */
  hold(onStop: () => void = () => {}): () => void {
    this.#isVisited = true;
    this.#holds.add(onStop);
    this.#cancelUnload();
    return () => this.#holds.delete(onStop) && this.#isUnused && this.#unloadLater();
  }

  logAccess(event: AccessEvent, fields: AccessFields = {}): void {
    const { name, host } = this.application;
    host.services.logs.access(event, {
      ...host.accessFields,
      "x-app": name,
      "x-appinst": this.name,
      "x-status": 200,
      ...fields,
    });
  }

  /** Passes the client through the gate, or throws a `Refusal`. */
  async admit(client: Client, args: readonly unknown[]): Promise<void> {
    this.#clients.add(client);
    this.#cancelUnload();
    try {
      await client.passGate(args);
      if (this.#closing !== undefined) throw new Refusal("failed", "The application is stopping.");
    } catch (error) {
      this.counts.refused++;
      client.leave();
      throw error;
    }
    this.#admitted.add(client);
    this.#isVisited = true;
    for (const counts of client.isOwnFeed ? [] : this.#allCounts) {
      counts.admitted++;
      counts.connections++;
    }
    client.logAccess("connect");
  }

  remove(client: Client): void {
    this.#clients.delete(client);
    const { traffic } = client.peer;
    for (const counts of client.isOwnFeed ? [] : this.#allCounts) {
      addTraffic(counts.traffic, traffic);
      if (this.#admitted.has(client)) counts.connections--;
    }
    if (this.#admitted.has(client)) client.logAccess("disconnect", { "x-duration": secondsSince(client.connectedAt) });
    if (!isGateless(client.info)) this.script?.disconnect(client);
    if (!this.#isUnused) return;
    // With no script an instance has no state of its own.
    if (this.script === undefined) return void this.close();
    this.#unloadLater();
  }

  /** A live stream to play, wherever it is published. See `StreamDirectory.open`. */
  openLive(key: string): LiveStream {
    const stream = this.streams.open(key);
    this.#streamCluster?.follow(this.application, stream);
    return stream;
  }

  /** See `LiveStream.claim`. */
  async claimLive(key: string, publisher: Publisher): Promise<Publication> {
    const publication = await (this.#streamCluster?.claimStream(this.application, key, publisher) ??
      this.streams.open(key).claim(publisher));
    if (!this.streams.isClosed) return publication;
    publication.end("stopped");
    throw new Refusal("failed", "The application is stopping.");
  }

  /** Chooses between a live stream and a file. `addresses` are the readings of one name. */
  async findSource(
    addresses: readonly StreamAddress[],
    from: PlayRequest["from"],
    caller?: Caller,
  ): Promise<Found | undefined> {
    const { library, settings } = this.application;
    const live = (address: StreamAddress): Found => ({
      kind: "live",
      address,
      open: () => this.openLive(address.key),
    });
    const onAir = addresses.find(({ key }) =>
      this.streams.find(key)?.isOnAir || this.#streamCluster?.isPublished(this.application, key)
    );
    if (onAir !== undefined && typeof from !== "number") return live(onAir);
    for (const address of from === "live" ? [] : addresses) {
      const file = await library.locate(address, caller);
      if (file === undefined) continue;
      return {
        kind: "file",
        address,
        open: () => library.open(file, address),
        refusalFor: (error) => library.refusalFor(error, address),
      };
    }
    // rtmpdump asks for a file even when it means the live stream.
    return onAir !== undefined || settings.allowPublish ? live(onAir ?? addresses[0]) : undefined;
  }

  close(): Promise<void> {
    this.application.host.instances.delete(this);
    // Deferred, so that what closing sets off already sees the instance as closing.
    return this.#closing ??= Promise.resolve().then(async () => {
      clearTimeout(this.#idleTimer);
      for (const onStop of [...this.#holds]) onStop();
      // Before the script's own streams end, so that other servers keep their viewers until the instance is back.
      for (const { info, peer } of [...this.#clients]) if (info.hop?.feed !== undefined) peer.close("shutdown");
      await this.script?.stop();
      for (const client of [...this.#clients]) client.peer.close("shutdown");
      if (this.script !== undefined) {
        this.streams.close();
        this.logAccess("app-stop", { "x-duration": secondsSince(this.startedAt) });
      }
      this.application.forget(this);
    });
  }

  /** A script's streams are all on the node of their instance. */
  get #streamCluster(): Cluster | undefined {
    return this.script === undefined ? this.application.cluster : undefined;
  }

  get #isUnused(): boolean {
    return this.#clients.size === 0 && this.#holds.size === 0 && this.#closing === undefined;
  }

  #cancelUnload(): void {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
  }

  #unloadLater(): void {
    const { idleMs, loadOnStartup } = this.application.settings;
    if (loadOnStartup && this.folders.length === 0) return;
    const isVisited = this.#isVisited;
    const timer = this.#idleTimer = setTimeout(async () => {
      const mayUnload = !isVisited || (await this.script?.mayUnload() ?? true);
      if (this.#idleTimer !== timer || this.#closing !== undefined) return;
      if (mayUnload) this.close();
      else this.#unloadLater();
    }, isVisited ? idleMs : Math.min(idleMs, UNVISITED_IDLE_MS));
  }
}
