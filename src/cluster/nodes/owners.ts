import { createHash } from "node:crypto";
import * as v from "valibot";
import { type Bucket, decodeRecord, encodeRecord, type Stored } from "./store.ts";

/** A record is written again well within this. It is only so that those of dead nodes do not pile up. */
export const RECORD_LIFE_MS = 10 * 60_000;

/** Something that only one node may have. */
export interface Subject {
  readonly kind: "room" | "stream";
  readonly virtualHost: string;
  readonly application: string;
  readonly name: string;
}

export interface Ownership {
  readonly subject: Subject;
  readonly node: string;
  /** Its publisher has fallen silent, and any other may have it. */
  readonly isOffered: boolean;
}

/** This node's hold on a subject. */
export interface Lease {
  readonly subject: Subject;
  /** False once it is released or lost. */
  isHeld: boolean;
  isOffered: boolean;
  /** Another node has it, or may have. */
  onLost: (() => void) | undefined;
}

export interface OwnersParts {
  readonly nodeId: string;
  bucket(): Bucket;
  /** Whether what a node owned may be taken. */
  isGone(node: string): Promise<boolean>;
  onChange(subject: Subject): void;
}

/** Who owns what. A record counts for as long as its node's lease runs, so one renewal covers all that a node has. */
export class Owners {
  readonly #parts: OwnersParts;
  readonly #known = new Map<string, Ownership & { readonly revision: number; readonly heardAtMs: number }>();
  readonly #leases = new Map<string, Lease>();
  /** What is done to one key is done in turn. */
  readonly #turns = new Map<string, Promise<unknown>>();

  constructor(parts: OwnersParts) {
    this.#parts = parts;
  }

  /** As last heard, those of dead nodes too. */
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
        // A deletion is not ours, so somebody has had it meanwhile.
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

  /** Where the store cannot be reached, `tidy` finishes it later. */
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

  /** Forgets the records that have expired, and deletes those of ours that stand for no lease. */
  tidy(nowMs: number): void {
    for (const [key, { node, heardAtMs }] of this.#known) {
      if (nowMs - heardAtMs > RECORD_LIFE_MS) this.#known.delete(key);
      else if (node === this.#parts.nodeId && !this.#leases.has(key) && !this.#turns.has(key)) this.#erase(key);
    }
  }

  readonly hear = (key: string, { value, revision }: Stored): void => {
    const former = this.#known.get(key);
    const owner = value && ownershipOf(value);
    // Our own write is known before the watch brings the changes that came before it.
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

/** A name may hold anything, and a key only a few characters. */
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
