import { Refusal } from "../../base/refusal.ts";
import type { ClusterSettings } from "../../config/settings/cluster_settings.ts";
import { ConfigError } from "../../config/text_file.ts";
import { getLog, messageOf } from "../../log/log.ts";
import { keepOutOfLogs } from "../../log/secrets.ts";
import { bundleUrl } from "../../packaging.ts";
import type { Self } from "../edge/destination.ts";
import { LEASE_MS, type Member, Members, RENEW_EVERY_MS } from "./members.ts";
import type { openStore } from "./nats.ts";
import { type Lease, Owners, RECORD_LIFE_MS, type Subject } from "./owners.ts";
import { type Bucket, encodeRecord, type Store } from "./store.ts";

const TICK_MS = 250;
/** A gap this long between ticks means that the process was not running. */
const PAUSE_MS = 2000;
/** A node that has not seen its own heartbeat for this long treats the store as down, even if it is still connected. */
const HEARTBEAT_TIMEOUT_MS = 3 * RENEW_EVERY_MS;
const CONFIRM_EVERY_MS = RECORD_LIFE_MS / 3;
/**
 * A heartbeat in the owners' bucket, which every node writes as it renews. Each bucket's watch may be served by a
 * different NATS server, so one can fail while the other works.
 */
const HEARTBEAT_KEY = "pulse";
/** A delete marker makes a former owner's late write fail, and no write is anywhere near this late. */
const MARKER_LIFE_MS = 60 * 60_000;

/** A virtual host's listener for changes in the cluster. */
export interface NodeUser {
  readonly connections: number;
  tick(): void;
  ownerChanged(subject: Subject): void;
}

type Buckets = Readonly<Record<"nodes" | "owners" | "objects", Bucket>>;

const log = getLog("server");

/** This server as a node: it renews its lease, and keeps track of the other nodes. */
export class ClusterNode {
  readonly id: string;
  readonly storeName: string;
  readonly members: Members;
  readonly owners: Owners;
  readonly users: Set<NodeUser> = new Set();
  /** While this is set, the node takes ownership of nothing new. */
  isDraining = false;
  readonly #store: Store;
  #buckets!: Buckets;
  #unwatch: (() => void)[] = [];
  #timer: ReturnType<typeof setInterval> | undefined;
  #renewing: Promise<void> | undefined;
  /** The number of the store connection that the watches were made on, or `undefined` if they must be made again. */
  #joinedOn: number | undefined;
  #tickedAtMs = 0;
  #triedAtMs = 0;
  #renewedAtMs = 0;
  #confirmedAtMs = 0;
  #heartbeatSeenAtMs = 0;
  #expiredAtMs = -Infinity;
  /**
   * No node is treated as gone before this time. After an outage all leases have expired, so nodes get time to renew.
   */
  #settledAtMs = 0;

  private constructor(self: Self, settings: ClusterSettings, store: Store) {
    this.id = self.id;
    this.storeName = settings.nats.servers.join(", ");
    this.#store = store;
    this.members = new Members(self, settings.advertised);
    this.owners = new Owners({
      nodeId: self.id,
      bucket: () => this.#buckets.owners,
      isGone: async (node) =>
        await this.members.isGone(this.#buckets.nodes, node) && performance.now() >= this.#settledAtMs,
      onChange: (subject) => this.users.forEach((user) => user.ownerChanged(subject)),
    });
  }

  /** Rejects with a `ConfigError`. */
  static async join(self: Self, settings: ClusterSettings): Promise<ClusterNode> {
    const { nats } = settings;
    keepOutOfLogs(nats.password ?? nats.token ?? "");
    const loaded: { openStore: typeof openStore } = await import(bundleUrl("nats.js").href);
    let store: Store | undefined;
    try {
      const node = new ClusterNode(self, settings, store = await loaded.openStore(nats, log.warning));
      await node.#renew();
      node.#tickedAtMs = performance.now();
      // An outage may have just ended, as it has for a node that was waiting for NATS in order to start.
      node.#settledAtMs = node.#tickedAtMs + LEASE_MS;
      node.#timer = setInterval(() => node.#tick(performance.now()), TICK_MS);
      return node;
    } catch (error) {
      await store?.close();
      const remedy = store === undefined ? "check --cluster and its credentials" : "start NATS with -js";
      throw new ConfigError(`Cannot join the cluster at ${nats.servers.join(", ")} (${messageOf(error)}): ${remedy}.`);
    }
  }

  get isStoreUp(): boolean {
    return this.#store.isConnected && this.#joinedOn === this.#store.connections;
  }

  get objects(): Bucket {
    return this.#buckets.objects;
  }

  /** The live node that owns a subject, according to the latest change that we have seen. */
  ownerOf(subject: Subject): Member | undefined {
    const node = this.owners.heardOf(subject)?.node;
    return node === undefined ? undefined : this.members.all.get(node);
  }

  /** Resolves to the lease, or to the id of the node that has it. Rejects with a `Refusal`. */
  async take(subject: Subject): Promise<Lease | string> {
    if (this.isDraining) throw new Refusal("failed", "The server is stopping.", { isMisplaced: true });
    try {
      if (!this.isStoreUp) throw new Error("NATS is down");
      return await this.owners.take(subject);
    } catch (error) {
      throw new Refusal("failed", `The cluster's store cannot be reached, so no ${subject.kind} can start for now.`, {
        note: `the cluster's store cannot be used: ${messageOf(error)}`,
      });
    }
  }

  /** Leaves the cluster. Other nodes can then take whatever this one still owns. */
  async leave(): Promise<void> {
    clearInterval(this.#timer);
    await this.#renewing;
    for (const unwatch of this.#unwatch) unwatch();
    await this.#buckets.nodes.delete(this.id).catch(() => {});
    await this.#store.close();
  }

  #tick(nowMs: number): void {
    const wasPaused = nowMs - this.#tickedAtMs > PAUSE_MS;
    this.#tickedAtMs = nowMs;
    if (wasPaused) this.#settledAtMs = nowMs + LEASE_MS;
    // After a pause, another node may have taken over, so this one gives up at once. During an outage no node can.
    if (wasPaused && nowMs - this.#renewedAtMs > LEASE_MS) {
      log.warning(`This node was paused for longer than its lease of ${LEASE_MS / 1000} s, and gives up what it owned`);
      this.owners.loseAll();
    }
    if (!this.isStoreUp) this.#settledAtMs = nowMs + LEASE_MS;
    if (this.#renewing === undefined && nowMs - this.#triedAtMs >= RENEW_EVERY_MS) {
      this.#renewing = this.#renew().catch((error) => this.#lostStore(error)).finally(() => this.#renewing = undefined);
    }
    const heardAtMs = Math.min(this.members.all.get(this.id)?.heardAtMs ?? 0, this.#heartbeatSeenAtMs);
    if (nowMs >= this.#settledAtMs) {
      if (nowMs - Math.max(heardAtMs, this.#confirmedAtMs) > HEARTBEAT_TIMEOUT_MS) {
        this.#lostStore(new Error("it has fallen silent"));
      } else this.members.dropSilent(nowMs);
    }
    for (const user of this.users) user.tick();
  }

  async #renew(): Promise<void> {
    const startMs = this.#triedAtMs = performance.now();
    const { connections } = this.#store;
    const isRejoining = !this.isStoreUp;
    if (isRejoining) await this.#openBuckets();
    await this.members.renew(this.#buckets.nodes, this.users.values().reduce((sum, user) => sum + user.connections, 0));
    await this.#buckets.owners.put(HEARTBEAT_KEY, encodeRecord({}));
    if (isRejoining || startMs - this.#confirmedAtMs > CONFIRM_EVERY_MS) {
      await this.owners.confirmAll();
      this.#confirmedAtMs = performance.now();
    }
    // This comes last, so that slow or failing watches do not make the node lose its lease.
    if (isRejoining) await this.#watchBuckets();
    if (isRejoining && this.#renewedAtMs > 0) log.info("The cluster's store is back");
    this.#renewedAtMs = startMs;
    if (isRejoining) this.#joinedOn = connections;
    this.owners.tidy(startMs);
    if (!isRejoining) this.#expireMarkers(startMs);
  }

  /**
   * The other buckets expire all their entries, but objects must stay. One node is enough, so the lowest id does it.
   */
  #expireMarkers(nowMs: number): void {
    if (nowMs - this.#expiredAtMs < MARKER_LIFE_MS || this.members.all.keys().some((id) => id < this.id)) return;
    this.#expiredAtMs = nowMs;
    this.objects.expireMarkers(MARKER_LIFE_MS).catch((error) => {
      if (!this.isDraining) {
        log.warning(`Cannot clear old delete markers from the cluster's store: ${messageOf(error)}`);
      }
    });
  }

  /** Creates the buckets if need be, since NATS may have restarted with no data. */
  async #openBuckets(): Promise<void> {
    const store = this.#store;
    if (!store.isConnected) throw new Error("there is no connection to NATS");
    for (const unwatch of this.#unwatch.splice(0)) unwatch();
    const nodes = await store.bucket("afterglow_nodes", LEASE_MS);
    const owners = await store.bucket("afterglow_owners", RECORD_LIFE_MS);
    this.#buckets = { nodes, owners, objects: await store.bucket("afterglow_objects", 0) };
  }

  async #watchBuckets(): Promise<void> {
    const { nodes, owners } = this.#buckets;
    this.#unwatch.push(await nodes.watch(this.members.hear));
    this.#unwatch.push(
      await owners.watch((key, stored) => {
        if (key === HEARTBEAT_KEY) this.#heartbeatSeenAtMs = performance.now();
        else this.owners.hear(key, stored);
      }),
    );
  }

  #lostStore(error: unknown): void {
    if (this.#joinedOn !== undefined) {
      log.warning(`The cluster's store is down (${messageOf(error)}): what is running goes on, and nothing new starts`);
    }
    this.#joinedOn = undefined;
  }
}
