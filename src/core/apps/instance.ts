import { Refusal } from "../../base/refusal.ts";
import type { Log } from "../../log/log.ts";
import { DEFAULT_INSTANCE } from "../access/address.ts";
import type { Client } from "../clients/client.ts";
import type { ApplicationContext, InstanceContext } from "../clients/context.ts";
import type { SessionScript } from "../clients/local_session.ts";
import { StreamUses } from "../clients/stream_uses.ts";
import { addTraffic, Counts, type TrafficTotals } from "../events/counts.ts";
import { Events } from "../events/events.ts";
import { StreamDirectory } from "../live/stream_directory.ts";

/** One instance's share of its application's script. */
export interface InstanceScript extends SessionScript {
  /** Why its last start failed, until one succeeds. */
  readonly failure: string | undefined;
  /** Starts the script unless it is running. Resolves to why, if it cannot start. */
  start(): Promise<string | undefined>;
  /** The gate for connections. Rejects with a `Refusal`. */
  connect(client: Client, args: readonly unknown[]): Promise<void>;
  /** Asked when the instance has been idle for its time. */
  mayUnload(): Promise<boolean>;
  /** Tells the script that the instance is stopping. */
  stop(): Promise<void>;
}

export interface InstanceOptions {
  /** Without a script, all the instances of an application share its streams. */
  readonly shared: Pick<InstanceContext, "streams" | "uses"> | undefined;
  startScript(instance: Instance): InstanceScript | undefined;
  onClosing(): void;
  onClosed(): void;
}

export interface InstanceStats extends TrafficTotals {
  readonly startedAt: Date;
  readonly clients: number;
  readonly admitted: number;
  readonly refused: number;
  readonly liveStreams: readonly string[];
}

/** Anyone can start an instance by naming it, so one that has admitted nobody does not stay for long. */
const UNVISITED_IDLE_MS = 60_000;

/** One room of an application. It keeps the list of its clients, and unloads itself when it has been idle. */
export class Instance implements InstanceContext {
  readonly name: string;
  readonly log: Log;
  /** For what the script itself prints, and for its errors. */
  readonly scriptLog: Log;
  readonly events: Events;
  readonly counts: Counts;
  readonly streams: StreamDirectory;
  readonly uses: StreamUses;
  readonly script: InstanceScript | undefined;
  readonly startedAt: Date = new Date();
  /** Set by the script, to override `AllowDebugDefault`. */
  allowDebug: boolean | undefined;
  readonly #options: InstanceOptions;
  readonly #clients = new Set<Client>();
  readonly #admitted = new WeakSet<Client>();
  /** The `onStop` of each `hold`. */
  readonly #holds = new Set<() => void>();
  #isVisited = false;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #closing: Promise<void> | undefined;

  /** `folders` is the instance's name, split at its slashes. It is empty for the default instance. */
  constructor(readonly application: ApplicationContext, readonly folders: readonly string[], options: InstanceOptions) {
    const { host } = application;
    this.name = folders.join("/") || DEFAULT_INSTANCE;
    this.#options = options;
    const place = { ...host.logPlace, application: application.name, instance: this.name };
    this.log = host.services.logs.of(place);
    this.scriptLog = host.services.logs.of(place, true);
    this.events = new Events(application.events, place);
    this.counts = new Counts(application.counts);
    this.uses = options.shared?.uses ?? new StreamUses();
    this.streams = options.shared?.streams ?? new StreamDirectory({
      settings: () => application.settings.live,
      log: this.log,
      quota: host.streams,
      events: this.events,
      transcoder: host.services.transcoder,
    });
    if (application.hasScript) this.events.emit({ type: "app-start" });
    this.script = options.startScript(this);
  }

  get isIdle(): boolean {
    return this.#idleTimer !== undefined;
  }

  /** Set from the moment that it starts to stop. */
  get closing(): Promise<void> | undefined {
    return this.#closing;
  }

  get stats(): InstanceStats {
    const { startedAt, counts: { connections: clients, admitted, refused, openTraffic, closedTraffic } } = this;
    const liveStreams = this.streams.onAir.map(({ key }) => key);
    return { startedAt, admitted, refused, ...addTraffic(openTraffic, closedTraffic), clients, liveStreams };
  }

  /** Includes those that are still waiting at the gate. */
  get clients(): ReadonlySet<Client> {
    return this.#clients;
  }

  hasAdmitted(client: Client): boolean {
    return this.#admitted.has(client);
  }

  /** Keeps the instance loaded until the returned function is called. `onStop` says that it is being stopped regardless. */
  hold(onStop: () => void = () => {}): () => void {
    this.#isVisited = true;
    this.#holds.add(onStop);
    this.#cancelUnload();
    return () => this.#holds.delete(onStop) && this.#isUnused && this.#unloadLater();
  }

  /** Lists the client while `passGate` decides, and admits it if that resolves. Rejects with a `Refusal`. */
  async admit(client: Client, passGate: () => Promise<void> | undefined): Promise<void> {
    const stopMeter = client.isWorkerFeed ? undefined : this.counts.meter(client);
    this.#clients.add(client);
    this.#cancelUnload();
    client.onLeave(() => {
      stopMeter?.();
      this.#remove(client);
    });
    try {
      await passGate();
      if (this.#closing !== undefined) throw new Refusal("failed", "The application is stopping.");
    } catch (error) {
      this.counts.refused++;
      client.leave();
      throw error;
    }
    this.#admitted.add(client);
    this.#isVisited = true;
    if (!client.isWorkerFeed) this.counts.clientAdmitted();
    this.events.emit({ type: "connect", client });
  }

  close(): Promise<void> {
    this.#options.onClosing();
    // Deferred, so that whatever closing sets off already sees the instance as closing.
    return this.#closing ??= Promise.resolve().then(async () => {
      clearTimeout(this.#idleTimer);
      for (const onStop of [...this.#holds]) onStop();
      // Edges are cut off before the script's streams end, so that they keep their viewers until the instance is back.
      for (const { info, peer } of [...this.#clients]) if (info.hop?.feed !== undefined) peer.close("shutdown");
      if (this.script !== undefined) {
        await this.script.stop();
        await this.application.jobs.stopAll(this);
      }
      for (const client of [...this.#clients]) client.peer.close("shutdown");
      if (this.script !== undefined) {
        this.streams.close();
        this.events.emit({ type: "app-stop", startedAt: this.startedAt });
      }
      this.#options.onClosed();
    });
  }

  #remove(client: Client): void {
    this.#clients.delete(client);
    if (this.#admitted.has(client)) {
      if (!client.isWorkerFeed) this.counts.clientLeft();
      this.events.emit({ type: "disconnect", client, startedAt: client.connectedAt });
    }
    if (!this.#isUnused) return;
    // Without a script an instance has no state worth keeping.
    if (this.script === undefined) this.close();
    else this.#unloadLater();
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
