import { Refusal } from "../../base/refusal.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { Log } from "../../log/log.ts";
import { DEFAULT_INSTANCE } from "../access/address.ts";
import { NO_PROOF } from "../access/guard.ts";
import { isGateless } from "../access/hop.ts";
import { ApplicationPlugins } from "../access/plugins.ts";
import { Client, type Connecting } from "../clients/client.ts";
import type { ApplicationContext, HostContext, InstanceContext } from "../clients/context.ts";
import { LocalSession, type RemoteObjectsOf } from "../clients/local_session.ts";
import type { ClientSession } from "../clients/session.ts";
import { StreamUses } from "../clients/stream_uses.ts";
import { Counts } from "../events/counts.ts";
import { Events } from "../events/events.ts";
import { type JobPlacement, JobRegistry } from "../jobs/registry.ts";
import { type StreamCluster, StreamDirectory } from "../live/stream_directory.ts";
import { type ObjectShelf, ObjectStore } from "../shared/object_store.ts";
import { type FindElsewhere, Library } from "../storage/library.ts";
import { Instance } from "./instance.ts";
import type { ApplicationScript } from "./script.ts";

export interface ApplicationHost extends HostContext {
  /** The instances of all its applications, without those that are stopping. */
  readonly instances: Set<Instance>;
}

/** What an application shares with other servers. On a server that stands alone it has none of these. */
export interface Distribution {
  readonly streams?: StreamCluster;
  readonly jobs?: JobPlacement;
  readonly objectShelf?: ObjectShelf;
  readonly findElsewhere?: FindElsewhere;
  readonly remoteObjectsOf?: RemoteObjectsOf;
  /** Makes this node the owner of an instance. Rejects with a `Refusal` if another node owns it. */
  claimRoom?(name: string): Promise<void>;
}

export interface ApplicationParts {
  readonly name: string;
  readonly host: ApplicationHost;
  readonly log: Log;
  readonly script: ApplicationScript | undefined;
  settings(): ApplicationSettings;
  distribute?(application: Application): Distribution | undefined;
}

/** A folder under `applications`, while the server is using it. */
export class Application implements ApplicationContext {
  readonly name: string;
  readonly host: ApplicationHost;
  readonly plugins: ApplicationPlugins;
  readonly log: Log;
  readonly events: Events;
  readonly counts: Counts;
  readonly script: ApplicationScript | undefined;
  readonly library: Library;
  readonly objects: ObjectStore;
  readonly jobs: JobRegistry;
  /** Without a script, all instances share these, and an instance's name is only the first part of a stream's key. */
  readonly shared: Pick<InstanceContext, "streams" | "uses"> | undefined;
  readonly startedAt: Date = new Date();
  readonly #settings: () => ApplicationSettings;
  readonly #distribution: Distribution;
  readonly #instances = new Map<string, Instance>();
  #isClosed = false;

  constructor({ name, host, log, script, settings, distribute }: ApplicationParts) {
    const { storage, plugins, connectors, transcoder } = host.services;
    const policy = script?.filePolicy;
    this.name = name;
    this.host = host;
    this.log = log;
    this.script = script;
    this.#settings = settings;
    const events = this.events = new Events(host.events, { application: name });
    this.counts = new Counts(host.counts);
    const { streams: cluster, jobs: placement, objectShelf: shelf, findElsewhere } = this.#distribution =
      distribute?.(this) ?? {};
    this.plugins = new ApplicationPlugins(
      plugins,
      { virtualHost: host.settings.name, application: name },
      this.hasScript,
    );
    this.library = new Library({ storage, settings, policy, log, plugins: this.plugins, findElsewhere });
    this.jobs = new JobRegistry(connectors, placement);
    this.objects = new ObjectStore({
      ...settings().objects.storage,
      quota: host.sharedObjects,
      shelf,
      policy,
      log,
      settings: () => settings().objects,
    });
    this.shared = this.hasScript ? undefined : {
      streams: new StreamDirectory({
        settings: () => settings().live,
        log,
        quota: host.streams,
        events,
        cluster,
        transcoder,
      }),
      uses: new StreamUses(),
    };
  }

  get hasScript(): boolean {
    return this.script !== undefined;
  }

  get settings(): ApplicationSettings {
    return this.#settings();
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get isInUse(): boolean {
    return this.#instances.size > 0;
  }

  /** By name. Includes those that are stopping. */
  get instances(): ReadonlyMap<string, Instance> {
    return this.#instances;
  }

  /** Rejects with a `Refusal`. */
  async connect(connecting: Connecting): Promise<ClientSession> {
    const { address, info, login, args } = connecting;
    const isGated = !isGateless(info);
    try {
      const applicant = { info, login, query: address.query };
      const pass = isGated ? await this.host.services.guard.checkConnect(this, applicant) : NO_PROOF;
      return await this.withInstance(address.instance, async (instance) => {
        const client = new Client(instance, connecting);
        const session = new LocalSession(client, pass, instance.script, this.#distribution.remoteObjectsOf);
        await instance.admit(client, () => isGated ? instance.script?.connect(client, args) : undefined);
        return session;
      });
    } catch (error) {
      if (error instanceof Refusal && !error.details.isLoginStep) this.counts.refused++;
      throw error;
    }
  }

  /** Starts the instance if need be. `use` is called before anything else can stop it. */
  async withInstance<T>(folders: readonly string[], use: (instance: Instance) => T | Promise<T>): Promise<T> {
    const name = folders.join("/") || DEFAULT_INSTANCE;
    // Two runs of one instance's script must not overlap, because they would share its files.
    do {
      await this.#instances.get(name)?.closing;
      if (this.hasScript) await this.#distribution.claimRoom?.(name);
    } while (this.#instances.get(name)?.closing !== undefined);
    return await use(this.#instances.get(name) ?? this.startInstance(folders));
  }

  startInstance(folders: readonly string[]): Instance {
    if (this.#isClosed) throw new Refusal("failed", "The application is stopping.");
    const { instances, settings: { maxInstances } } = this.host;
    if (instances.size >= maxInstances) {
      const idle = instances.values().find((instance) => instance.isIdle);
      if (idle === undefined) throw new Refusal("limit", `The limit of ${maxInstances} instances is reached.`);
      idle.close();
    }
    const instance: Instance = new Instance(this, folders, {
      shared: this.shared,
      startScript: (starting) => this.script?.start(starting),
      onClosing: () => instances.delete(instance),
      onClosed: () => this.#instances.delete(instance.name),
    });
    this.#instances.set(instance.name, instance);
    instances.add(instance);
    return instance;
  }

  /** Tells the clients, finishes the files and ends the script's process. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#instances.values()].map((instance) => instance.close()));
    this.shared?.streams.close();
    await Promise.all([this.jobs.stopAll(), this.objects.close(), this.script?.close()]);
  }
}
