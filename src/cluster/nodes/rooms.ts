import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { Application } from "../../core/apps/application.ts";
import { quote } from "../../log/log.ts";
import type { Route } from "../edge/destination.ts";
import { LEASE_MS } from "./members.ts";
import type { ClusterNode } from "./node.ts";
import { keyOf, type Lease, type Subject } from "./owners.ts";

/** A room that has just been taken is kept this long, so that the client which caused that can arrive. */
const UNUSED_MS = 2000;
/** Long enough for a dead owner's lease to run out. */
const REACH_MS = 2 * LEASE_MS;
const RETRY_MS = 250;

interface Room {
  readonly lease: Lease;
  application: Application;
  usedAtMs: number;
  isSaving: boolean;
}

export function subjectOf(kind: Subject["kind"], { host, name: application }: Application, name: string): Subject {
  return { kind, virtualHost: host.settings.name, application, name };
}

/** The instances that this node owns: those that run a script, or hold shared objects. */
export class Rooms {
  readonly #node: ClusterNode;
  readonly #held = new Map<string, Room>();

  constructor(node: ClusterNode) {
    this.#node = node;
  }

  leaseOf(application: Application, name: string): Lease | undefined {
    return this.#held.get(keyOf(subjectOf("room", application, name)))?.lease;
  }

  /**
   * Resolves to the id of its owner, which is this node if it had none. With `mayUseCache`, the owner that the watch last
   * reported is believed without asking the store, which also works while the store is down. Rejects with a `Refusal`.
   */
  async ownerOf(application: Application, name: string, mayUseCache: boolean): Promise<string> {
    const node = this.#node;
    const subject = subjectOf("room", application, name);
    const key = keyOf(subject);
    if (!this.#held.has(key)) {
      const heard = mayUseCache ? node.ownerOf(subject)?.id : undefined;
      const taken = heard !== undefined && heard !== node.id ? heard : await node.take(subject);
      if (typeof taken === "string") return taken;
      if (!taken.isHeld) return await this.ownerOf(application, name, false);
      if (!this.#held.has(key)) this.#held.set(key, { lease: taken, application, usedAtMs: 0, isSaving: false });
      taken.onLost = () => this.#evict(key);
    }
    const room = this.#held.get(key)!;
    room.usedAtMs = performance.now();
    if (room.application.isClosed) room.application = application;
    return node.id;
  }

  /** A route to whichever node owns the room at the time of each connection. That may be this node. */
  routeTo(application: Application, name: string): Route {
    return {
      reach: async (proxied, options) => {
        const signal = options.signal ?? new AbortController().signal;
        const untilMs = performance.now() + REACH_MS;
        for (let isFirst = true; !signal.aborted && performance.now() < untilMs; isFirst = false) {
          const owner = this.#node.members.all.get(await this.ownerOf(application, name, isFirst));
          try {
            if (owner !== undefined) return await owner.destination.connect(proxied, options);
          } catch (error) {
            if (error instanceof Refusal && !error.details.isMisplaced) throw error;
          }
          await sleep(RETRY_MS, signal);
        }
        throw new Refusal("failed", "The node that has this room cannot be reached.");
      },
    };
  }

  /** Releases the rooms whose instances have stopped, once their shared objects are stored. */
  tick(): void {
    for (const [key, room] of this.#held) if (this.#isUnused(room) && !room.isSaving) this.#vacate(key, room);
  }

  /** Call this after the applications have stopped and have stored their shared objects. */
  async close(): Promise<void> {
    await Promise.all([...this.#held.values()].map(({ lease }) => this.#node.owners.release(lease)));
    this.#held.clear();
  }

  #isUnused({ application, lease, usedAtMs }: Room): boolean {
    return !application.instances.has(lease.subject.name) && performance.now() - usedAtMs > UNUSED_MS;
  }

  async #vacate(key: string, room: Room): Promise<void> {
    const { lease, application: { objects } } = room;
    room.isSaving = true;
    const isSaved = await objects.save(lease.subject.name);
    room.isSaving = false;
    if (!lease.isHeld || !this.#isUnused(room)) return;
    if (!isSaved) return void (room.usedAtMs = performance.now());
    this.#held.delete(key);
    objects.discard(lease.subject.name);
    await this.#node.owners.release(lease);
  }

  #evict(key: string): void {
    const { application, lease: { subject: { name } } } = this.#held.get(key)!;
    this.#held.delete(key);
    application.objects.discard(name);
    application.log.warning(`This node no longer owns ${quote(name)}, which is stopped here`);
    const instance = application.instances.get(name);
    // The clients are closed first, because stopping a script takes time, and they must hear no more from it.
    for (const { peer, info } of [...instance?.clients ?? []]) {
      if (application.hasScript || (info.hop?.isPlaced && info.hop.feed === undefined)) peer.close("shutdown");
    }
    if (application.hasScript) instance?.close();
  }
}
