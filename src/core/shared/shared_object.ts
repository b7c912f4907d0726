import { EncodedOnce } from "../../base/encoded_once.ts";
import type { ObjectSettings } from "../../config/settings/application_settings.ts";
import { Lock } from "./lock.ts";
import type { SharedObjectEvent, SharedObjectMessage } from "./message.ts";
import { MAX_OBJECT_BYTES, MAX_SLOTS, type SlotValue, slotValue } from "./slot.ts";

export type SharedObjectUpdate = EncodedOnce<SharedObjectMessage>;

export interface SharedObjectUser {
  receive(update: SharedObjectUpdate): void;
}

export type Change = { readonly key: string; readonly value: unknown } | {
  readonly key: string;
  readonly isRemoval: true;
};

export interface Slot extends SlotValue {
  readonly version: number;
  /** Weak, or a slot would keep a connection in memory long after it has closed. */
  readonly author?: WeakRef<SharedObjectUser>;
}

export interface Contents {
  readonly version: number;
  readonly slots: ReadonlyMap<string, Slot>;
}

export interface SharedObjectOwner {
  readonly settings: ObjectSettings;
  /** How many bytes the application's objects may still grow by, in total. */
  readonly spareBytes: number;
  changed(growthBytes: number): void;
  refused(key: string, reason: string): void;
  unused(): void;
}

/** The remote server that owns a proxied object. A request takes effect here only when that server answers. */
export interface Upstream {
  change(changes: readonly Change[], author: SharedObjectUser): void;
  send(method: string, args: readonly unknown[]): void;
}

const MAX_REMEMBERED_REMOVALS = 10_000;

/** Named values that every subscriber has a copy of. */
export class SharedObject implements Contents {
  version: number;
  sizeBytes = 0;
  readonly slots: Map<string, Slot>;
  /** How many versions a returning user may be behind, and still be sent only the differences. */
  resyncDepth: number;
  upstream: Upstream | undefined;
  /** A script holds it to keep clients from making changes. */
  readonly lock: Lock = new Lock();
  readonly #owner: SharedObjectOwner;
  readonly #users = new Set<SharedObjectUser>();
  /** The version at which each key was removed, oldest first. */
  readonly #removals = new Map<string, number>();
  /**
   * A client's copy that is older than this version must be replaced whole: it may hold keys whose removal we forgot.
   */
  #resyncFloor: number;

  constructor(readonly name: string, readonly isPersistent: boolean, owner: SharedObjectOwner, contents?: Contents) {
    this.#owner = owner;
    this.resyncDepth = owner.settings.resyncDepth;
    this.version = contents?.version ?? 0;
    this.slots = new Map(contents?.slots);
    // A crash loses the last versions, so a copy from before this load cannot be trusted even if its number matches.
    this.#resyncFloor = this.version + 1;
    for (const slot of this.slots.values()) this.sizeBytes += slot.sizeBytes;
  }

  get userCount(): number {
    return this.#users.size;
  }

  get isUsed(): boolean {
    return this.#users.size > 0;
  }

  /** Resolves to true once the object is unlocked, or to false if the lock has timed out. */
  whenUnlocked(): Promise<boolean> {
    return this.lock.released(this.#owner.settings.lockTimeoutMs);
  }

  /** If the user has a recent copy of a persistent object, at `knownVersion`, it is sent only the differences. */
  subscribe(user: SharedObjectUser, knownVersion: number): void {
    this.#users.add(user);
    const oldest = Math.max(this.#resyncFloor, this.version - this.resyncDepth);
    const sinceVersion = this.isPersistent && knownVersion >= oldest && knownVersion <= this.version
      ? knownVersion
      : undefined;
    const events: SharedObjectEvent[] = [{ kind: "use-success" }];
    if (sinceVersion === undefined) events.push({ kind: "clear" });
    for (const [key, { value, version }] of this.slots) {
      if (version > (sinceVersion ?? -1)) events.push({ kind: "change", key, value });
    }
    for (const [key, version] of this.#removals) {
      if (version > (sinceVersion ?? Infinity)) events.push({ kind: "remove", key });
    }
    user.receive(this.#update(events));
  }

  unsubscribe(user: SharedObjectUser): void {
    this.lock.release(user);
    if (this.#users.delete(user) && !this.isUsed) this.#owner.unused();
  }

  /**
   * Applies all the changes as one new version. A refused change is answered with the slot's current value, which Flash
   * Player reports as `reject`. A `knownVersion` of 0 means that the author does not track versions, so its changes are
   * never refused as stale.
   */
  apply(changes: readonly Change[], author: SharedObjectUser, knownVersion: number): void {
    if (this.upstream === undefined) this.applyHere(changes, author, knownVersion);
    else this.upstream.change(changes, author);
  }

  applyHere(changes: readonly Change[], author: SharedObjectUser, knownVersion: number): void {
    const toAuthor: SharedObjectEvent[] = [];
    const toOthers = new Map<string, SharedObjectEvent>();
    const sizeBefore = this.sizeBytes;
    for (const change of changes) {
      const { key } = change;
      const slot = this.slots.get(key);
      const isStale = knownVersion > 0 && slot !== undefined && slot.version > knownVersion &&
        slot.author?.deref() !== author;
      if (isStale || !this.#make(change, author, this.#owner.spareBytes - (this.sizeBytes - sizeBefore))) {
        toAuthor.push(this.#stateOf(key));
        continue;
      }
      toAuthor.push("value" in change ? { kind: "success", key } : { kind: "remove", key });
      if (slot !== undefined || "value" in change) toOthers.set(key, this.#stateOf(key));
    }
    if (toOthers.size > 0) {
      this.version++;
      this.#owner.changed(this.sizeBytes - sizeBefore);
      const update = this.#update([...toOthers.values()]);
      for (const user of this.#users) if (user !== author) user.receive(update);
    }
    author.receive(this.#update(toAuthor));
  }

  /** Rejects changes by sending their author the slots' current values. */
  refuse(changes: readonly Change[], author: SharedObjectUser): void {
    author.receive(this.#update(changes.map(({ key }) => this.#stateOf(key))));
  }

  clear(): void {
    const { sizeBytes } = this;
    this.slots.clear();
    this.#removals.clear();
    this.sizeBytes = 0;
    this.#resyncFloor = ++this.version;
    this.#owner.changed(-sizeBytes);
    const update = this.#update([{ kind: "clear" }]);
    for (const user of this.#users) user.receive(update);
  }

  /** Forgets the removals before a version. */
  purge(beforeVersion: number): void {
    for (const [key, version] of this.#removals) if (version < beforeVersion) this.#forgetRemoval(key, version);
  }

  /** Calls a method on every subscriber, the sender too. */
  send(method: string, args: readonly unknown[], except?: SharedObjectUser): void {
    if (this.upstream === undefined) this.sendHere(method, args, except);
    else this.upstream.send(method, args);
  }

  sendHere(method: string, args: readonly unknown[], except?: SharedObjectUser): void {
    const update = this.#update([{ kind: "send", method, args }]);
    for (const user of this.#users) if (user !== except) user.receive(update);
  }

  #make(change: Change, author: SharedObjectUser, spareBytes: number): boolean {
    const { key } = change;
    const old = this.slots.get(key);
    if (!("value" in change)) {
      if (old !== undefined) this.#remove(key, old);
      return true;
    }
    try {
      const slot = { ...slotValue(key, change.value), version: this.version + 1, author: new WeakRef(author) };
      const growthBytes = slot.sizeBytes - (old?.sizeBytes ?? 0);
      const { maxProperties, maxPropertyBytes } = this.#owner.settings;
      const mostSlots = Math.min(maxProperties, MAX_SLOTS);
      if (old === undefined && this.slots.size >= mostSlots) {
        throw new RangeError(`A shared object may have at most ${mostSlots} keys`);
      }
      if (slot.bytes.length > maxPropertyBytes) {
        throw new RangeError(`A shared object's value may have at most ${maxPropertyBytes} bytes`);
      }
      if (this.sizeBytes + growthBytes > MAX_OBJECT_BYTES) {
        throw new RangeError(`A shared object may have at most ${MAX_OBJECT_BYTES} bytes`);
      }
      if (growthBytes > Math.max(0, spareBytes)) {
        throw new RangeError("The application's shared objects are at their limit in bytes");
      }
      this.slots.set(key, slot);
      this.#removals.delete(key);
      this.sizeBytes += growthBytes;
      return true;
    } catch (error) {
      this.#owner.refused(key, (error as Error).message);
      return false;
    }
  }

  #remove(key: string, old: Slot): void {
    this.slots.delete(key);
    this.sizeBytes -= old.sizeBytes;
    if (!this.isPersistent) return;
    this.#removals.set(key, this.version + 1);
    if (this.#removals.size <= MAX_REMEMBERED_REMOVALS) return;
    const [[oldestKey, version]] = this.#removals;
    this.#forgetRemoval(oldestKey, version);
  }

  #forgetRemoval(key: string, version: number): void {
    this.#removals.delete(key);
    this.#resyncFloor = Math.max(this.#resyncFloor, version);
  }

  #stateOf(key: string): SharedObjectEvent {
    const slot = this.slots.get(key);
    return slot === undefined ? { kind: "remove", key } : { kind: "change", key, value: slot.value };
  }

  #update(events: readonly SharedObjectEvent[]): SharedObjectUpdate {
    return new EncodedOnce({ name: this.name, version: this.version, isPersistent: this.isPersistent, events });
  }
}
