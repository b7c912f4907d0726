import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { checkKey } from "../config/secrets.ts";
import { type ClusterFlags, clusterSettingsOf } from "../config/settings/cluster_settings.ts";
import type { Identity } from "../core/access/hop.ts";
import type { PlacedHost, Placement } from "../core/apps/placement.ts";
import { keepOutOfLogs } from "../log/secrets.ts";
import type { Self } from "./edge/destination.ts";
import { EdgeHost } from "./edge/edge.ts";
import { ClusteredHost } from "./nodes/clustered_host.ts";
import { ClusterNode } from "./nodes/node.ts";
import { WorkerPool } from "./workers/pool.ts";
import { type WorkerConfig, workerName } from "./workers/worker_config.ts";

/** How this server relates to others: its origins, its cluster and its workers. */
export class Topology implements Placement {
  readonly identity: Identity;
  readonly edges: EdgeHost[] = [];
  readonly workers: WorkerPool = new WorkerPool();
  readonly workerSecret: string = randomBytes(32).toString("hex");
  readonly #self: Self;
  readonly #adaptorName: string;

  private constructor(self: Self, readonly node: ClusterNode | undefined, adaptorName: string, accepted = self.secret) {
    this.#self = self;
    this.#adaptorName = adaptorName;
    this.identity = { id: self.id, secrets: [this.workerSecret, ...accepted ? [accepted] : []] };
  }

  /** `port` is that of the adaptor that other nodes reach. Rejects with a `ConfigError`. */
  static async start(flags: ClusterFlags, adaptorName: string, port: number): Promise<Topology> {
    const secret = flags.clusterSecret && checkKey(flags.clusterSecret, "AFTERGLOW_CLUSTER_SECRET");
    keepOutOfLogs(secret ?? "");
    const self: Self = { id: crypto.randomUUID(), role: "edge", name: `${hostname()}:${port}`, secret };
    const settings = clusterSettingsOf(flags);
    if (settings === undefined) return new Topology(self, undefined, adaptorName);
    const name = `${settings.advertised.hostname}:${settings.advertised.port}`;
    return new Topology(self, await ClusterNode.join({ ...self, role: "node", name }, settings), adaptorName);
  }

  static ofWorker({ number, secret, clusterSecret }: WorkerConfig): Topology {
    const self: Self = { id: crypto.randomUUID(), role: "worker", name: workerName(number), secret };
    return new Topology(self, undefined, "", clusterSecret ?? "");
  }

  edgeFor(host: PlacedHost): EdgeHost | undefined {
    const { edge } = host.settings;
    if (edge === undefined) return undefined;
    this.edges.push(new EdgeHost(this.#self, host, edge));
    return this.edges.at(-1);
  }

  clusterFor(host: PlacedHost): ClusteredHost | undefined {
    const isClustered = host.settings.edge === undefined && host.logPlace.adaptor === this.#adaptorName;
    return isClustered ? this.node && new ClusteredHost(this.node, host) : undefined;
  }

  /** Stops the node from taking on anything new. Call this before the applications stop, and `close` afterwards. */
  drain(): void {
    if (this.node !== undefined) this.node.isDraining = true;
  }

  async close(): Promise<void> {
    await this.node?.leave();
  }
}
