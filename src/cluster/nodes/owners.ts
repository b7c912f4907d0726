import { createHash } from "node:crypto";
import * as v from "valibot";
import { type Bucket, decodeRecord, encodeRecord, type Stored } from "./store.ts";

/** Records expire only so that those of dead nodes do not pile up. A live node rewrites its own well before then. */
export const RECORD_LIFE_MS = 10 * 60_000;

/** An instance (`room`) or a stream, which only one node may own at a time. */
export interface Subject {
  readonly kind: "room" | "stream";
  readonly virtualHost: string;
  readonly application: string;
  readonly name: string;
}

export interface Ownership {
  readonly subject: Subject;
  readonly node: string;
  /** The stream's publisher has fallen silent, so any other publisher may take it over. */
  readonly isOffered: boolean;
}

/** This node's hold on a subject. */
export interface Lease {
  readonly subject: Subject;
  /** False once it is released or lost. */
  isHeld: boolean;
  isOffered: boolean;
  /** Called when another node has taken the subject, or may have. */
  onLost: (() => void) | undefined;
}

export interface OwnersParts {
  readonly nodeId: string;
  bucket(): Bucket;
  /** Whether what a node owned may be taken. */
  isGone(node: string): Promise<boolean>;
  onChange(subject: Subject): void;
}

/**
 * Which node owns what. A record is valid as long as its node's lease is, so one renewal covers all that a node owns.
 */
export class Owners {
  readonly #parts: OwnersParts;
  readonly #known = new Map<string, Ownership & { readonly revision: number; readonly heardAtMs: number }>();
  readonly #leases = new Map<string, Lease>();
  /** The last operation queued for each key, so that operations on one key run one at a time. */
  readonly #turns = new Map<string, Promise<unknown>>();

  constructor(parts: OwnersParts) {
    this.#parts = parts;
  }

  /** Every known ownership record, including those of dead nodes. */
  get all(): Ownership[] {
    return [...this.#known.values()];
  }

  heardOf(subject: Subject): Ownership | undefined {
    return this.#known.get(keyOf(subject));
  }

  /** Resolves to the lease, or to the id of the node that has it. Rejects if the store cannot be reached. */
  take(subject: Subject): Promise<Lease | string> {
    const { nodeId, bucket, isGone } = this.#parts;
    const key = keyOf(subject);
    return this.#inTurn(key, async () => {
      while (!this.#leases.has(key)) {
        const { value, revision } = await bucket().get(key);
        const owner = value && ownershipOf(value);
        if (value !== undefined && owner === undefined) throw new Error("a record has a format of another release");
        if (owner && owner.node !== nodeId && !owner.isOffered && !await isGone(owner.node)) return owner.node;
        const lease = { subject, isHeld: true, isOffered: false, onLost: undefined };
        if (await this.#write(key, lease, revision)) this.#leases.set(key, lease);
      }
      return this.#leases.get(key)!;
    });
  }

  /** Writes its record again, unless another node has taken it. Resolves to whether it is still held. */
  confirm(lease: Lease): Promise<boolean> {
    const key = keyOf(lease.subject);
    return this.#inTurn(key, async () => {
      while (lease.isHeld) {
        const { value, revision } = await this.#parts.bucket().get(key);
        // We did not delete the record, so a deletion means that another node has owned it in the meantime.
        const isOurs = value === undefined ? revision === 0 : ownershipOf(value)?.node === this.#parts.nodeId;
        if (!isOurs) this.#lose(key);
        else if (await this.#write(key, lease, revision)) break;
      }
      return lease.isHeld;
    });
  }

  async confirmAll(): Promise<void> {
    await Promise.all([...this.#leases.values()].map((lease) => this.confirm(lease)));
  }

  /** If the store cannot be reached, `tidy` deletes the record later. */
  release(lease: Lease): Promise<void> {
    if (!lease.isHeld) return Promise.resolve();
    const key = keyOf(lease.subject);
    lease.isHeld = false;
    this.#leases.delete(key);
    return this.#erase(key);
  }

  loseAll(): void {
    for (const key of this.#leases.keys()) this.#lose(key);
  }

  /** Forgets expired records, and deletes this node's records for which it no longer holds a lease. */
  tidy(nowMs: number): void {
    for (const [key, { node, heardAtMs }] of this.#known) {
      if (nowMs - heardAtMs > RECORD_LIFE_MS) this.#known.delete(key);
      else if (node === this.#parts.nodeId && !this.#leases.has(key) && !this.#turns.has(key)) this.#erase(key);
    }
  }

  readonly hear = (key: string, { value, revision }: Stored): void => {
    const former = this.#known.get(key);
    const owner = value && ownershipOf(value);
    // The watch can deliver changes that are older than our own write. Those must not cost us the lease.
    if (this.#leases.has(key) && revision < (former?.revision ?? 0) && owner?.node !== this.#parts.nodeId) return;
    if (owner === undefined) return void this.#known.delete(key);
    if (owner.node !== this.#parts.nodeId) this.#lose(key);
    else if (this.#leases.has(key)) revision = Math.max(revision, former?.revision ?? 0);
    this.#known.set(key, { ...owner, revision, heardAtMs: performance.now() });
    this.#parts.onChange(owner.subject);
  };

  async #write(key: string, { subject, isOffered }: Lease, over: number): Promise<boolean> {
    const ownership = { subject, node: this.#parts.nodeId, isOffered };
    const revision = await this.#parts.bucket().put(key, encodeRecord(ownership), over);
    if (revision !== undefined) this.#known.set(key, { ...ownership, revision, heardAtMs: performance.now() });
    return revision !== undefined;
  }

  #erase(key: string): Promise<void> {
    return this.#inTurn(key, async () => {
      if (this.#leases.has(key)) return;
      const bucket = this.#parts.bucket();
      const { value, revision } = await bucket.get(key);
      if (value !== undefined && ownershipOf(value)?.node === this.#parts.nodeId) await bucket.delete(key, revision);
      if (this.#known.get(key)?.node === this.#parts.nodeId) this.#known.delete(key);
    }).catch(() => {});
  }

  #lose(key: string): void {
    const lease = this.#leases.get(key);
    if (lease === undefined) return;
    this.#leases.delete(key);
    lease.isHeld = false;
    lease.onLost?.();
  }

  #inTurn<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = (this.#turns.get(key) ?? Promise.resolve()).then(work);
    const turn = result.catch(() => {}).then(() => void (this.#turns.get(key) === turn && this.#turns.delete(key)));
    this.#turns.set(key, turn);
    return result;
  }
}

/** Names are hashed because they may contain any character, and a store's key may not. */
export function keyOf({ kind, virtualHost, application, name }: Subject): string {
  return `${kind}.${createHash("sha256").update(JSON.stringify([virtualHost, application, name])).digest("hex")}`;
}

const ownershipRecord = v.object({
  subject: v.object({
    kind: v.picklist(["room", "stream"]),
    virtualHost: v.string(),
    application: v.string(),
    name: v.string(),
  }),
  node: v.string(),
  isOffered: v.fallback(v.boolean(), false),
});

function ownershipOf(value: Uint8Array): Ownership | undefined {
  const record = v.safeParse(ownershipRecord, decodeRecord(value));
  return record.success ? record.output : undefined;
}
