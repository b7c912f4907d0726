import type { SharedObjectEvent, SharedObjectMessage } from "../../../core/shared/message.ts";
import type { Change, SharedObject, SharedObjectUser, Upstream } from "../../../core/shared/shared_object.ts";
import { MAX_SLOTS } from "../../../core/shared/slot.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { sharedObjectMessage } from "../../../protocols/rtmp/wire/shared_object.ts";
import type { Connection } from "./connections.ts";

/** An entry of the list that `onSync` gets. */
interface Sync {
  readonly code: "success" | "change" | "reject" | "delete" | "clear";
  readonly name?: string;
  readonly oldValue?: unknown;
}

export interface ProxyOwner {
  /** As which the script makes its own changes. */
  readonly user: SharedObjectUser;
  synced(list: readonly Sync[]): void;
  status(info: unknown): void;
}

interface Asked {
  readonly change: Change;
  readonly author: SharedObjectUser;
}

/** Makes a shared object a copy of the like-named one of another instance, for the script and for its clients. */
export class ObjectProxy implements Upstream, SharedObjectUser {
  readonly #object: SharedObject;
  readonly #connection: Connection;
  readonly #owner: ProxyOwner;
  readonly #stopped = new AbortController();
  /** What the other server has yet to answer, by key and oldest first. */
  readonly #asked = new Map<string, Asked[]>();
  #askedCount = 0;
  #version = 0;

  constructor(object: SharedObject, connection: Connection, owner: ProxyOwner) {
    this.#object = object;
    this.#connection = connection;
    this.#owner = owner;
    object.upstream = this;
    connection.objects.set(object.name, (message) => this.#follow(message));
    connection.closed.addEventListener("abort", () => this.stop(), { signal: this.#stopped.signal });
    this.#ask([{ kind: "use" }]);
  }

  change(changes: readonly Change[], author: SharedObjectUser): void {
    if (this.#askedCount + changes.length > MAX_SLOTS) return this.#object.refuse(changes, author);
    this.#askedCount += changes.length;
    for (const change of changes) {
      this.#asked.set(change.key, [...this.#asked.get(change.key) ?? [], { change, author }]);
    }
    this.#ask(
      changes.map((change) =>
        "value" in change ? { kind: "request-change", ...change } : { kind: "request-remove", key: change.key }
      ),
    );
  }

  send(method: string, args: readonly unknown[]): void {
    this.#ask([{ kind: "send", method, args }]);
  }

  /** As the author of the other server's changes, it has no use for their answers. */
  receive(): void {}

  stop(): void {
    if (this.#stopped.signal.aborted) return;
    this.#stopped.abort();
    this.#object.upstream = undefined;
    this.#connection.objects.delete(this.#object.name);
    this.#ask([{ kind: "release" }]);
    this.#refuseAll();
  }

  #ask(events: readonly SharedObjectEvent[]): void {
    const { name, isPersistent } = this.#object;
    const { client } = this.#connection;
    client.send(sharedObjectMessage({ name, isPersistent, version: this.#version, events }, client.encoding));
  }

  #follow({ events, version }: SharedObjectMessage): void {
    const object = this.#object;
    const isOpening = events.some(({ kind }) => kind === "use-success");
    const list: Sync[] = [];
    const changes: Change[] = [];
    const applyChanges = () => changes.length > 0 && object.applyHere(changes.splice(0), this, 0);
    for (const event of events) {
      if ("key" in event) {
        const oldValue = object.slots.get(event.key)?.value;
        const asked = isOpening ? undefined : this.#takeAsked(event.key);
        const isScripts = asked?.author === this.#owner.user;
        if (event.kind === "success" && asked !== undefined) {
          // The script's copy may have been cleared since it asked, so it is sent the value like anyone else.
          applyChanges();
          object.applyHere([asked.change], isScripts ? this : asked.author, 0);
          list.push({ code: isScripts ? "success" : "change", name: event.key, oldValue });
        } else if (event.kind === "change") {
          changes.push({ key: event.key, value: event.value });
          list.push({ code: isScripts ? "reject" : "change", name: event.key, oldValue });
        } else if (event.kind === "remove") {
          changes.push({ key: event.key, isRemoval: true });
          list.push({ code: "delete", name: event.key, oldValue });
        } else {
          // A change that was taken for rejected has been made after all, and its value is forgotten.
          this.#version = version = 0;
          this.#ask([{ kind: "use" }]);
        }
        continue;
      }
      applyChanges();
      if (event.kind === "clear") {
        object.clear();
        list.push({ code: "clear" });
      } else if (event.kind === "send") object.sendHere(event.method, event.args);
      else if (event.kind === "status") {
        this.#refuseAll();
        this.#owner.status({ ...statusObject("error", event.code, ""), level: event.level });
      }
    }
    applyChanges();
    this.#version = version;
    if (isOpening || list.length > 0) this.#owner.synced(list);
  }

  #takeAsked(key: string): Asked | undefined {
    const queue = this.#asked.get(key);
    if (queue === undefined) return undefined;
    if (queue.length === 1) this.#asked.delete(key);
    this.#askedCount--;
    return queue.shift();
  }

  #refuseAll(): void {
    for (const [{ change, author }] of this.#asked.values()) this.#object.refuse([change], author);
    this.#asked.clear();
    this.#askedCount = 0;
  }
}
