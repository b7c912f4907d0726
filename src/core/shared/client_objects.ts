import { EncodedOnce } from "../../base/encoded_once.ts";
import { FairShare } from "../../base/fair_share.ts";
import { Refusal } from "../../base/refusal.ts";
import { quote } from "../../base/text.ts";
import type { SharedObjectEvent, SharedObjectMessage } from "./message.ts";
import { objectPath } from "./object_path.ts";
import type { ObjectStore } from "./object_store.ts";
import type { Change, SharedObject, SharedObjectUser } from "./shared_object.ts";

export const MAX_OBJECTS_IN_USE = 1000;

export interface ObjectAccess {
  mayRead(path: string): boolean;
  mayWrite(path: string): boolean;
}

interface Use {
  readonly object: SharedObject;
  readonly user: SharedObjectUser;
}

/** Receives one client's shared-object messages. Wait for each `handle` to finish before calling it again. */
export interface ObjectChannel {
  handle(message: SharedObjectMessage): Promise<void>;
  close(): void;
}

/** One client's side of the shared-object protocol. */
export class ClientObjects implements ObjectChannel {
  readonly #store: ObjectStore;
  readonly #instance: string;
  readonly #access: ObjectAccess;
  readonly #user: SharedObjectUser;
  readonly #inUse = new Map<string, Use>();
  readonly #share = new FairShare();
  #isClosed = false;

  constructor(store: ObjectStore, instance: string, access: ObjectAccess, user: SharedObjectUser) {
    this.#store = store;
    this.#instance = instance;
    this.#access = access;
    this.#user = user;
  }

  async handle(message: SharedObjectMessage): Promise<void> {
    const changes: Change[] = [];
    const applyChanges = () => changes.length > 0 ? this.#change(message, changes.splice(0)) : undefined;
    for (const event of message.events) {
      if (this.#isClosed) return;
      if (event.kind === "request-change") changes.push({ key: event.key, value: event.value });
      else if (event.kind === "request-remove") changes.push({ key: event.key, isRemoval: true });
      else {
        await applyChanges();
        await this.#fairly(() => this.#isClosed ? undefined : this.#act(message, event));
      }
    }
    await applyChanges();
  }

  close(): void {
    this.#isClosed = true;
    for (const name of this.#inUse.keys()) this.#release(name);
  }

  /**
   * Pauses after costly work: a five-byte event can ask for a whole object, and one message can hold thousands of them.
   */
  async #fairly(work: () => void | Promise<void>): Promise<void> {
    const startMs = performance.now();
    await work();
    const pauseMs = this.#share.pauseAfter(startMs);
    if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
  }

  async #change(message: SharedObjectMessage, changes: readonly Change[]): Promise<void> {
    const { object, user } = this.#writable(message) ?? {};
    if (object === undefined || user === undefined) return;
    while (object.lock.isHeld) if (!await object.whenUnlocked()) return object.refuse(changes, user);
    if (!this.#isClosed) await this.#fairly(() => object.apply(changes, user, message.version));
  }

  #act(message: SharedObjectMessage, event: SharedObjectEvent): void | Promise<void> {
    if (event.kind === "use") return this.#use(message);
    if (event.kind === "release") this.#release(message.name);
    else if (event.kind === "send") this.#writable(message)?.object.send(event.method, event.args);
  }

  async #use(message: SharedObjectMessage): Promise<void> {
    const { name, isPersistent, version } = message;
    try {
      const path = objectPath(name);
      if (!this.#access.mayRead(path)) return this.#refuse(message, "NoReadAccess");
      if (this.#inUse.size >= MAX_OBJECTS_IN_USE) {
        throw new Refusal("limit", `A client may use at most ${MAX_OBJECTS_IN_USE} shared objects.`);
      }
      const exists = (isPersistent: boolean) => this.#store.has(this.#instance, path, isPersistent);
      if (exists(!isPersistent) && !exists(isPersistent)) return this.#refuse(message, "BadPersistence");
      const held = this.#inUse.get(name);
      if (held?.object.isPersistent === !isPersistent) this.#release(name);
      const user = held?.user ?? this.#userFor(name);
      this.#inUse.set(name, { object: await this.#store.use(this.#instance, path, isPersistent, user, version), user });
      if (this.#isClosed) this.#release(name);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#store.logRefusal(`the shared object ${quote(name)}`, error.message);
      this.#refuse(message, "ObjectCreationFailed");
    }
  }

  /** Sends updates under the name as this client spelled it, stray slashes included, since it recognises no other. */
  #userFor(name: string): SharedObjectUser {
    return {
      receive: (update) =>
        this.#user.receive(update.content.name === name ? update : new EncodedOnce({ ...update.content, name })),
    };
  }

  #release(name: string): void {
    const use = this.#inUse.get(name);
    use?.object.unsubscribe(use.user);
    this.#inUse.delete(name);
  }

  #writable(message: SharedObjectMessage): Use | undefined {
    const use = this.#inUse.get(message.name);
    if (use !== undefined && this.#access.mayWrite(use.object.name)) return use;
    this.#refuse(message, "NoWriteAccess");
    return undefined;
  }

  #refuse({ name, isPersistent }: SharedObjectMessage, code: string): void {
    const events = [{ kind: "status", code: `SharedObject.${code}`, level: "error" } as const];
    this.#user.receive(new EncodedOnce({ name, version: 0, isPersistent, events }));
  }
}
