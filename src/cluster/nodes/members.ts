import { parseServerAddress, type ServerAddress, urlOf } from "../../config/settings/edge_settings.ts";
import { getLog } from "../../log/log.ts";
import { Destination, type Self } from "../edge/destination.ts";
import { type Bucket, decodeRecord, encodeRecord, type Stored } from "./store.ts";

/** A node keeps everything that it owns for this long after it last renewed its lease. */
export const LEASE_MS = 5000;
export const RENEW_EVERY_MS = 1000;
const NODE_TIMEOUT_MS = 2000;

export interface Member {
  readonly id: string;
  readonly destination: Destination;
  heardAtMs: number;
  /** How many clients the node last reported. */
  connections: number;
}

const log = getLog("server");

/** The nodes whose leases have not expired, including this one. */
export class Members {
  readonly all: Map<string, Member> = new Map();
  readonly #self: Self;
  readonly #advertised: ServerAddress;

  constructor(self: Self, advertised: ServerAddress) {
    this.#self = self;
    this.#advertised = advertised;
  }

  async renew(bucket: Bucket, connections: number): Promise<void> {
    await bucket.put(this.#self.id, encodeRecord({ url: urlOf(this.#advertised), connections }));
  }

  /** Asks the store itself whether a node's lease has ended, because `all` may be out of date. */
  async isGone(bucket: Bucket, id: string): Promise<boolean> {
    const stored = await bucket.get(id);
    if (stored.value !== undefined && !this.all.has(id)) this.hear(id, stored);
    return stored.value === undefined;
  }

  readonly hear = (id: string, { value }: Stored): void => {
    if (value === undefined) return this.#drop(id, "has left the cluster");
    const { url, connections } = decodeRecord(value) ?? {};
    const address = parseServerAddress(String(url));
    if (address === undefined || typeof connections !== "number") return;
    let destination = this.all.get(id)?.destination;
    if (destination === undefined) {
      destination = new Destination(this.#self, address, NODE_TIMEOUT_MS);
      log.info(`The node ${destination.url} is in the cluster`);
    }
    this.all.set(id, { id, destination, connections, heardAtMs: performance.now() });
  };

  /** Drops the nodes whose leases have run out. Call it only after the store has been reachable for a whole lease. */
  dropSilent(nowMs: number): void {
    for (const { id, heardAtMs } of this.all.values()) {
      if (nowMs - heardAtMs > LEASE_MS) this.#drop(id, "has lost its lease");
    }
  }

  #drop(id: string, why: string): void {
    const { destination } = this.all.get(id) ?? {};
    if (destination === undefined) return;
    this.all.delete(id);
    log.info(`The node ${destination.url} ${why}`);
    destination.abandon();
  }
}
