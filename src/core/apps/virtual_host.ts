import { join } from "node:path";
import { Quota } from "../../base/quota.ts";
import { Refusal } from "../../base/refusal.ts";
import { Findings } from "../../config/findings.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { VirtualHostSettings } from "../../config/settings/virtual_host_settings.ts";
import { ConfigError } from "../../config/text_file.ts";
import { type Log, stackOf } from "../../log/log.ts";
import { DEFAULT_INSTANCE } from "../access/address.ts";
import { isGateless } from "../access/hop.ts";
import type { Connecting } from "../clients/client.ts";
import type { Services } from "../clients/context.ts";
import type { ClientSession } from "../clients/session.ts";
import { Counts } from "../events/counts.ts";
import { Events } from "../events/events.ts";
import { Application, type ApplicationHost } from "./application.ts";
import {
  applicationNames,
  fingerprintOf,
  readApplicationFolder,
  type ScriptSupport,
  watchedPaths,
} from "./application_folders.ts";
import type { Instance } from "./instance.ts";
import type { Cluster, Edge, Placement } from "./placement.ts";

/** What a virtual host needs to find its applications and to admit connections. */
export interface HostServices extends Services, ScriptSupport {
  readonly placement: Placement;
  readonly connections: Quota;
  readonly maxUrlChars: number;
}

const SWEEP_MS = 1000;
/** A deploy that swaps one folder for another leaves a moment with none, which should not end the clients. */
const MISSES_BEFORE_GONE = 2;

interface Loaded {
  readonly application: Application;
  readonly current: { settings: ApplicationSettings };
  paths: readonly string[];
  fingerprint: string;
  misses: number;
}

/** A set of applications. Their folders are checked whenever a client connects, so a change on disk needs no restart. */
export class VirtualHost implements ApplicationHost {
  readonly events: Events;
  readonly logPlace: ApplicationHost["logPlace"];
  readonly counts: Counts = new Counts();
  readonly instances: Set<Instance> = new Set();
  readonly streams: Quota;
  readonly sharedObjects: Quota;
  /** Set where its applications run on another server. */
  readonly edge: Edge | undefined;
  readonly cluster: Cluster | undefined;
  readonly #connections: Quota;
  readonly #loaded = new Map<string, Loaded>();
  /** Each folder that could not be loaded when it was last looked at. */
  readonly #failures = new Map<string, { readonly fingerprint: string; readonly reason: string }>();
  /** The checks of folders that are under way. Clients that connect meanwhile wait for the same check. */
  readonly #looking = new Map<string, Promise<Application>>();
  readonly #closing = new Set<Promise<void>>();
  readonly #sweepTimer = setInterval(() => this.#sweep(), SWEEP_MS);
  #isClosed = false;

  constructor(readonly adaptorName: string, readonly settings: VirtualHostSettings, readonly services: HostServices) {
    const quota = (most: number, what: string) => new Quota(most, `The limit of ${most} ${what} is reached.`);

    this.logPlace = { adaptor: adaptorName, virtualHost: settings.name };
    this.events = new Events(services.events, this.logPlace);
    this.#connections = quota(settings.maxConnections, "connections");
    this.streams = quota(settings.maxStreams, "live streams");
    this.sharedObjects = quota(settings.maxSharedObjects, "shared objects");
    this.edge = services.placement.edgeFor(this);
    this.cluster = services.placement.clusterFor(this);
  }

  /** Reads every application's settings, so that mistakes show at once, and starts those that ask for it. */
  async start(): Promise<void> {
    this.events.emit({ type: "vhost-start" });
    for (const name of this.edge === undefined ? await applicationNames(this.settings) : []) {
      const application = await this.#application(name).catch((error) =>
        error instanceof Refusal ? undefined : Promise.reject(error)
      );
      // In a cluster it is started once it is known that no other node has it.
      if (application?.hasScript && application.settings.loadOnStartup && !this.cluster) application.startInstance([]);
    }
  }

  get applications(): Application[] {
    return this.edge?.applications ?? [...this.#loaded.values()].map(({ application }) => application);
  }

  loaded(name: string): Application | undefined {
    return this.edge?.applications.find((standIn) => standIn.name === name) ?? this.#loaded.get(name)?.application;
  }

  /** Why an application refuses all clients, if it does: a mistake in its settings, or a script that does not run. */
  failureOf(name: string): string | undefined {
    return this.#failures.get(name)?.reason ?? this.loaded(name)?.script?.failure;
  }

  /** Loads an application as a client's connecting would, except that a mistake that is known is not logged again. */
  async refresh(name: string): Promise<void> {
    if (this.edge !== undefined) return;
    const failure = this.#failures.get(name)?.fingerprint;
    if (failure !== undefined && failure === await fingerprintOf(await watchedPaths(this.#folderOf(name)))) return;
    await this.#application(name).catch((error) => error instanceof Refusal ? undefined : Promise.reject(error));
  }

  /** Rejects with a `Refusal`. */
  async connect(connecting: Omit<Connecting, "release">): Promise<ClientSession> {
    const { address, info, args } = connecting;
    const { guard, plugins, connections } = this.services;
    const places: (() => void)[] = [];
    const release = () => places.forEach((giveBack) => giveBack());
    try {
      if (!isGateless(info)) {
        await guard.checkAddress(this.settings.addresses, info.ip, "connect");
        for (const quota of [connections, this.#connections]) places.push(quota.take());
        const instance = address.instance.join("/") || DEFAULT_INSTANCE;
        const scope = { virtualHost: this.settings.name, application: address.application, instance };
        if (!info.hop?.isPlaced) await plugins.access?.(scope, connecting, args);
      }
      const counted = { ...connecting, release };
      if (this.edge !== undefined) return await this.edge.connect(counted);
      const application = await this.#application(address.application);
      return await (this.cluster?.connect(application, counted) ?? application.connect(counted));
    } catch (error) {
      release();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#sweepTimer);
    await Promise.allSettled(this.#looking.values());
    for (const name of [...this.#loaded.keys()]) this.#unload(name);
    await Promise.all([...this.#closing, this.edge?.close()]);
    await this.cluster?.close();
    this.events.emit({ type: "vhost-stop" });
  }

  #application(name: string): Promise<Application> {
    if (this.#isClosed) return Promise.reject(new Refusal("failed", "The server is stopping."));
    let looking = this.#looking.get(name);
    if (looking === undefined) {
      this.#looking.set(
        name,
        looking = this.#look(name).finally(() => this.#looking.delete(name)),
      );
    }
    return looking;
  }

  async #look(name: string): Promise<Application> {
    const folder = this.#folderOf(name);
    const loaded = this.#loaded.get(name);
    if (loaded !== undefined && loaded.fingerprint === await fingerprintOf(loaded.paths)) return loaded.application;
    const paths = await watchedPaths(folder);
    const fingerprint = await fingerprintOf(paths);
    // The listing decides, because on a disk that ignores case `VOD` would otherwise be `vod` under other rules.
    if (
      fingerprint === undefined || !(await applicationNames(this.settings).catch((): string[] => [])).includes(name)
    ) {
      throw new Refusal(
        "not-found",
        `[ Server.Reject ] : (${this.adaptorName}, ${this.settings.name}) : Application (${name}) is not defined.`,
      );
    }
    const log = this.#logOf(name);
    try {
      const findings = new Findings();
      const { settings, hasScript } = await readApplicationFolder(this.settings, name, this.services, findings);
      this.#failures.delete(name);
      if (loaded === undefined) { for (const warning of findings.warnings) log.warning(warning); }
      // A running script stays in charge even if its file has gone, as it has for a moment when some editors save.
      if (
        loaded !== undefined &&
        (loaded.application.script === undefined ? !hasScript : hasScript || loaded.application.isInUse)
      ) {
        loaded.current.settings = settings;
        loaded.paths = paths;
        loaded.fingerprint = hasScript || loaded.application.script === undefined ? fingerprint : "";
        return loaded.application;
      }
      await this.#unload(name);
      const current = { settings };
      const refresh = () => this.#application(name).then(() => {}, () => {});
      const script = hasScript
        ? await this.services.scripting.open({
          name,
          folder,
          refresh,
          log,
          settings: () => current.settings,
          sandbox: this.settings.sandboxOf(name),
        })
        : undefined;
      const application = new Application({
        name,
        log,
        script,
        host: this,
        distribute: (application) => this.cluster?.distribute(application),
        settings: () => current.settings,
      });
      this.#loaded.set(name, { application, current, paths, fingerprint, misses: 0 });
      return application;
    } catch (error) {
      const reason = error instanceof ConfigError ? error.message : stackOf(error);
      this.#failures.set(name, { fingerprint, reason });
      log.error(`The application refuses all clients. ${reason}`);
      throw new Refusal("failed", `Application (${name}) cannot be loaded; the server's log says why.`);
    }
  }

  async #sweep(): Promise<void> {
    for (const [name, loaded] of this.#loaded) {
      const isGone = await Deno.stat(this.#folderOf(name)).then(
        () => false,
        (error) => error instanceof Deno.errors.NotFound,
      );
      loaded.misses = isGone ? loaded.misses + 1 : 0;
      if (loaded.misses < MISSES_BEFORE_GONE || this.#loaded.get(name) !== loaded) continue;
      loaded.application.log.info("The application's folder has gone, so it is stopped");
      this.#unload(name);
    }
  }

  async #unload(name: string): Promise<void> {
    const closing = this.#loaded.get(name)?.application.close();
    if (closing === undefined) return;
    this.#loaded.delete(name);
    this.#closing.add(closing);
    await closing;
    this.#closing.delete(closing);
  }

  #logOf(application: string): Log {
    return this.services.logs.of({ ...this.logPlace, application });
  }

  #folderOf(name: string): string {
    return join(this.settings.applicationsFolder, name);
  }
}
