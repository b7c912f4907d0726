import type { Quota } from "../../base/quota.ts";
import { Refusal } from "../../base/refusal.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { VirtualHostSettings } from "../../config/settings/virtual_host_settings.ts";
import type { AccessFields } from "../../log/access_format.ts";
import type { Log } from "../../log/log.ts";
import type { LogPlace } from "../../log/server_logs.ts";
import { type ConnectAddress, DEFAULT_INSTANCE } from "../access/address.ts";
import { NO_PROOF, type Rules } from "../access/guard.ts";
import { isGateless } from "../access/hop.ts";
import { ApplicationPlugins } from "../access/plugins.ts";
import { StreamDirectory } from "../live/stream_directory.ts";
import { Recordings } from "../recording/recordings.ts";
import { ObjectStore } from "../shared/object_store.ts";
import { Library } from "../storage/library.ts";
import { Client } from "./client.ts";
import { ClientCounts } from "./client_counts.ts";
import { Instance } from "./instance.ts";
import type { ClientInfo, Peer } from "./peer.ts";
import type { Cluster } from "./placement.ts";
import type { ApplicationScript } from "./script.ts";
import type { Services } from "./services.ts";

/** What an application has of its virtual host. */
export interface ApplicationHost {
  readonly settings: VirtualHostSettings;
  readonly services: Services;
  readonly accessFields: AccessFields;
  readonly logPlace: Pick<LogPlace, "adaptor" | "virtualHost">;
  readonly counts: ClientCounts;
  /** Of all its applications, less those that are stopping. */
  readonly instances: Set<Instance>;
  readonly streams: Quota;
  readonly sharedObjects: Quota;
}

export interface ApplicationParts {
  readonly name: string;
  readonly host: ApplicationHost;
  readonly log: Log;
  readonly script: ApplicationScript | undefined;
  readonly cluster?: Cluster;
  settings(): ApplicationSettings;
}

/** A connection on its way in. */
export interface Connecting {
  /** As it was sent. */
  readonly app: string;
  readonly address: ConnectAddress;
  readonly info: ClientInfo;
  /** The parameters of the encoder login, or empty. */
  readonly login: string;
  readonly args: readonly unknown[];
  readonly peer: Peer;
  /** Gives back its place among the connections. */
  release(): void;
}

/** A folder under `applications`, while the server is using it. */
export class Application implements Rules {
  readonly name: string;
  readonly host: ApplicationHost;
  readonly plugins: ApplicationPlugins;
  readonly log: Log;
  readonly script: ApplicationScript | undefined;
  readonly cluster: Cluster | undefined;
  readonly library: Library;
  readonly objects: ObjectStore;
  readonly recordings: Recordings = new Recordings();
  /** With no script, instances are only the first part of a stream's name. */
  readonly commonStreams: StreamDirectory | undefined;
  readonly startedAt: Date = new Date();
  readonly counts: ClientCounts = new ClientCounts();
  readonly #settings: () => ApplicationSettings;
  readonly #instances = new Map<string, Instance>();
  #isClosed = false;

  constructor({ name, host, log, script, cluster, settings }: ApplicationParts) {
    const { storage, plugins } = host.services;
    const policy = script?.filePolicy;
    this.name = name;
    this.host = host;
    this.log = log;
    this.script = script;
    this.cluster = cluster;
    this.#settings = settings;
    this.plugins = new ApplicationPlugins(
      plugins,
      { virtualHost: host.settings.name, application: name },
      this.hasScript,
    );
    this.library = new Library({ storage, settings, policy, log, plugins: this.plugins });
    this.objects = new ObjectStore({
      ...settings().objects.storage,
      quota: host.sharedObjects,
      shelf: cluster?.shelfOf(this),
      policy,
      log,
      settings: () => settings().objects,
    });
    this.commonStreams = script === undefined
      ? new StreamDirectory(() => settings().live, log, host.streams)
      : undefined;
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

  /** By name, with those that are stopping. */
  get instances(): ReadonlyMap<string, Instance> {
    return this.#instances;
  }

  async connect(connecting: Connecting): Promise<Client> {
    const { address, info, login, args } = connecting;
    try {
      const pass = isGateless(info)
        ? NO_PROOF
        : await this.host.services.guard.checkConnect(this, { info, login, query: address.query });
      return await this.withInstance(address.instance, async (instance) => {
        const client = new Client(instance, connecting, pass);
        await instance.admit(client, args);
        return client;
      });
    } catch (error) {
      if (error instanceof Refusal && !error.details.isLoginStep) this.counts.refused++;
      throw error;
    }
  }

  /** Starts the instance if need be. `use` is called before anything else can stop it. */
  async withInstance<T>(folders: readonly string[], use: (instance: Instance) => T | Promise<T>): Promise<T> {
    const name = folders.join("/") || DEFAULT_INSTANCE;
    // Two runs of one instance's script must not overlap: they would share its files.
    do {
      await this.#instances.get(name)?.closing;
      if (this.hasScript) await this.cluster?.claimRoom(this, name);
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
    const instance = new Instance(this, folders);
    this.#instances.set(instance.name, instance);
    instances.add(instance);
    return instance;
  }

  forget(instance: Instance): void {
    this.#instances.delete(instance.name);
  }

  /** Tells the clients, finishes the files and ends the script's process. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#instances.values()].map((instance) => instance.close()));
    this.commonStreams?.close();
    await Promise.all([this.recordings.close(), this.objects.close(), this.script?.close()]);
  }
}
