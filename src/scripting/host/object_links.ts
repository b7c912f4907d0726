import { decodeAmf3 } from "../../base/amf/amf3_decoder.ts";
import { encodeAmf3 } from "../../base/amf/amf3_encoder.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { Change, SharedObject, SharedObjectUpdate, SharedObjectUser } from "../../core/shared/shared_object.ts";
import { type Log, messageOf } from "../../log/log.ts";
import type { Handlers } from "../bridge/channel.ts";
import type { ToServer } from "../bridge/messages.ts";
import { isCallable } from "./callable.ts";
import type { SandboxProcess } from "./sandbox_process.ts";

/** With keys of the longest kind, this many still fit the head of a frame. */
const KEYS_PER_MESSAGE = 300;
const MAX_OPEN_OBJECTS = 10_000;

/** Subscribes one run to shared objects, and keeps the sandbox's copies of them current. */
export class ObjectLinks {
  readonly #instance: Instance;
  readonly #process: SandboxProcess;
  readonly #run: number;
  readonly #log: Log;
  readonly #links = new Map<number, { readonly user: SharedObjectUser; shared?: SharedObject }>();

  constructor(instance: Instance, process: SandboxProcess, run: number, log: Log) {
    this.#instance = instance;
    this.#process = process;
    this.#run = run;
    this.#log = log;
  }

  readonly handlers: Pick<Handlers<ToServer>, "openObject" | "changeObject" | "sendObject"> = {
    openObject: async ({ object, name, persistent }) => {
      if (this.#links.has(object) || this.#links.size >= MAX_OPEN_OBJECTS) {
        throw new RangeError(`An instance may open at most ${MAX_OPEN_OBJECTS} shared objects`);
      }
      const user: SharedObjectUser = { receive: (update) => this.#forward(object, update) };
      this.#links.set(object, { user });
      try {
        const shared = await this.#instance.application.objects.use(this.#instance.name, name, persistent, user);
        if (this.#links.has(object)) this.#links.set(object, { user, shared });
        else shared.unsubscribe(user);
      } catch (error) {
        this.#links.delete(object);
        throw error;
      }
    },
    changeObject: ({ object, keys }, values) => {
      const link = this.#links.get(object);
      // First, so that the sandbox heeds the correction that follows a refused change.
      this.#process.bridge.tell("objectTaken", { run: this.#run, object });
      const changes = keys.map((key, at): Change => {
        const bytes = values[at];
        return bytes instanceof Uint8Array ? { key, value: decodeAmf3(bytes) } : { key, isRemoval: true };
      });
      link?.shared?.apply(changes, link.user, 0);
    },
    sendObject: ({ object, method }, args) => {
      const link = this.#links.get(object);
      link?.shared?.send(method, args, link.user);
    },
  };

  /** Throws unless the run has it open. */
  opened(object: number): { readonly user: SharedObjectUser; readonly shared: SharedObject } {
    const { user, shared } = this.#links.get(object) ?? {};
    if (user === undefined || shared === undefined) throw new Error("The shared object is closed");
    return { user, shared };
  }

  release(object: number): void {
    const link = this.#links.get(object);
    link?.shared?.unsubscribe(link.user);
    this.#links.delete(object);
  }

  close(): void {
    for (const object of this.#links.keys()) this.release(object);
  }

  #forward(object: number, { content: { events } }: SharedObjectUpdate): void {
    const ids = { run: this.#run, object };
    const changes = events.flatMap((event) =>
      event.kind === "change" || event.kind === "remove"
        ? { key: event.key, bytes: "value" in event ? encodeAmf3(event.value) : null }
        : []
    );
    try {
      if (events.some(({ kind }) => kind === "clear")) this.#process.bridge.tell("objectCleared", ids);
      for (let at = 0; at < changes.length; at += KEYS_PER_MESSAGE) {
        const part = changes.slice(at, at + KEYS_PER_MESSAGE);
        this.#process.bridge.tell(
          "objectChanged",
          { ...ids, keys: part.map(({ key }) => key) },
          part.map(({ bytes }) => bytes),
        );
      }
      for (const event of events) {
        if (event.kind === "send" && isCallable(this.#instance, "sharedObject", event.method)) {
          this.#process.bridgeForClients.tell("objectSent", { ...ids, method: event.method }, event.args);
        }
      }
    } catch (error) {
      this.#log.warning(`A shared object's message cannot reach the handler: ${messageOf(error)}`);
    }
  }
}
