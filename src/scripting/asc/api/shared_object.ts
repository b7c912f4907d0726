import { decodeAmf3 } from "../../../base/amf/amf3_decoder.ts";
import { messageOf } from "../../../base/text.ts";
import { objectPath } from "../../../core/shared/object_path.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import type { ObjectState } from "../../bridge/asc_messages.ts";
import { Mirror } from "../../sandbox/mirror.ts";
import type { Environment } from "../runtime/environment.ts";
import type { NativeClass } from "../runtime/native_class.ts";
import type { ScriptObject } from "../runtime/realm.ts";
import type { Connections, ScriptConnection } from "./net_connection.ts";

/** The state behind a script's `SharedObject`. */
class ScriptSharedObject {
  /** Set if the object is a proxy of one on another server. */
  connection: ScriptConnection | undefined;
  readonly #environment: Environment;
  readonly #open: Map<number, ScriptSharedObject>;
  #mirror: Mirror | undefined;
  #isOpening = false;
  #locks = 0;

  constructor(
    environment: Environment,
    readonly self: ScriptObject,
    readonly name: string,
    readonly isPersistent: boolean,
    open: Map<number, ScriptSharedObject>,
  ) {
    this.#environment = environment;
    this.#open = open;
  }

  /** Opens the object if it is not open, even after `close`: scripts close objects that other code still uses. */
  get mirror(): Mirror {
    if (this.#mirror !== undefined) return this.#mirror;
    const mirror = this.#mirror = new Mirror(this.#environment.run);
    this.#open.set(mirror.id, this);
    this.#isOpening = true;
    try {
      this.#environment.wait("openObject", { object: mirror.id, name: this.name, persistent: this.isPersistent });
    } catch (error) {
      this.#forget();
      throw error;
    } finally {
      this.#isOpening = false;
    }
    return mirror;
  }

  state(autoCommit?: boolean, resyncDepth?: number): ObjectState {
    return this.#environment.wait("objectState", { object: this.mirror.id }, [autoCommit, resyncDepth]) as ObjectState;
  }

  follow(connection: ScriptConnection): void {
    const environment = this.#environment;
    const { id } = this.mirror;
    this.connection = connection;
    connection.whenOpen((remote) => {
      if (this.#mirror?.id !== id) return;
      if (remote !== undefined) return environment.tell("proxyObject", { object: id, remote });
      const info = statusObject("error", "SharedObject.ObjectCreationFailed", "The connection is closed");
      environment.later(() => environment.status(this.self, info));
    });
  }

  /** Makes a change, and sends it to the subscribers now or at the last `unlock`. */
  change(key: string, value: unknown): void {
    const { mirror } = this;
    if (value === undefined || value === null) mirror.delete(key);
    else mirror.set(key, value);
    if (!mirror.isHeld) mirror.flush();
  }

  /** The copy is current when this returns, and no client can change it until `unlock`. */
  lock(): number {
    if (this.connection !== undefined) return -1;
    if (this.#locks === 0) this.#environment.wait("lockObject", { object: this.mirror.id, isLocked: true });
    this.mirror.isHeld = true;
    return ++this.#locks;
  }

  unlock(): number {
    if (this.#locks === 0) return -1;
    if (--this.#locks > 0) return this.#locks;
    this.mirror.isHeld = false;
    this.mirror.flush();
    this.#environment.tell("lockObject", { object: this.mirror.id, isLocked: false });
    return 0;
  }

  close(): void {
    if (this.#mirror === undefined) return;
    this.#mirror.flush();
    this.#environment.tell("closeObject", { object: this.#mirror.id });
    this.#forget();
  }

  /** This may be called during a blocking request, so `onSync` is deferred. */
  changed(keys: readonly string[], values: readonly unknown[]): void {
    const { mirror } = this;
    const list = mirror.changed(keys, values).map(({ key, before }) => ({
      code: mirror.has(key) ? "change" : "delete",
      name: key,
      oldValue: before && decodeAmf3(before),
    }));
    if (list.length === 0 || this.#isOpening || this.connection !== undefined) return;
    this.#environment.later(() => this.#environment.deliver(this.self, "onSync", list));
  }

  #forget(): void {
    this.#open.delete(this.#mirror!.id);
    this.#mirror = this.connection = undefined;
    this.#locks = 0;
  }
}

/** An instance's `SharedObject`s. */
export class SharedObjects {
  /** The open objects, by their ids on the bridge. */
  readonly open = new Map<number, ScriptSharedObject>();
  readonly #environment: Environment;
  readonly #class: NativeClass<ScriptSharedObject>;

  constructor(environment: Environment, connections: Connections) {
    this.#environment = environment;
    this.#class = this.#define();
    environment.realm.defineFunctions(this.#class.statics, {
      get: (name, persistence, link) => {
        try {
          const object = this.#get(objectPath(String(name)), Boolean(persistence));
          const connection = connections.class.stateOf(link);
          if (connection !== undefined) object.follow(connection);
          return object.self;
        } catch (error) {
          environment.warn(`SharedObject.get gives null: ${messageOf(error)}`);
          return null;
        }
      },
      commit: (name) =>
        this.#save([...this.open.values()].filter((object) => !name || object.name === objectPath(String(name)))),
    });
  }

  /** Sends the changes that locks are holding back, since the instance is stopping. */
  flush(): void {
    for (const { mirror } of this.open.values()) mirror.flush();
  }

  #get(name: string, isPersistent: boolean): ScriptSharedObject {
    const object = this.open.values().find((object) => object.name === name && object.isPersistent === isPersistent) ??
      this.#class.instantiate((self) => new ScriptSharedObject(this.#environment, self, name, isPersistent, this.open));
    object.mirror;
    return object;
  }

  #save(objects: readonly ScriptSharedObject[]): unknown {
    for (const { mirror } of objects) mirror.flush();
    return this.#environment.wait("saveObjects", { objects: objects.map(({ mirror }) => mirror.id) });
  }

  #define(): NativeClass<ScriptSharedObject> {
    const environment = this.#environment;
    const { realm, values } = environment;
    const send = ({ mirror }: ScriptSharedObject, method: unknown, ...args: unknown[]) => {
      mirror.send(String(method), values.listToAmf(args));
      return true;
    };
    return environment.defineClass<ScriptSharedObject>("SharedObject", {
      properties: {
        name: { get: ({ name }) => name },
        version: { get: (object) => object.state().version },
        isDirty: { get: (object) => object.state().isDirty },
        autoCommit: { get: (object) => object.state().autoCommit, set: (object, isOn) => object.state(Boolean(isOn)) },
        resyncDepth: {
          get: (object) => object.state().resyncDepth,
          set: (object, depth) => object.state(undefined, Number(depth)),
        },
      },
      methods: {
        getProperty: ({ mirror }, name) => values.toScript(mirror.get(String(name)) ?? null),
        getPropertyNames: ({ mirror }) => realm.array(mirror.keys),
        size: ({ mirror }) => mirror.keys.length,
        setProperty: (object, name, value) => object.change(String(name), values.toAmf(value)),
        lock: (object) => object.lock(),
        unlock: (object) => object.unlock(),
        send,
        mark(object, ...args) {
          object.mirror.flush();
          return args[0] === undefined || args[0] === null || send(object, args[0], ...args.slice(1));
        },
        clear({ mirror }) {
          mirror.flush();
          environment.wait("clearObject", { object: mirror.id });
          return true;
        },
        flush: (object) => this.#save([object]),
        close: (object) => object.close(),
        purge: ({ mirror }, version) =>
          environment.tell("purgeObject", {
            object: mirror.id,
            version: Math.min(Math.max(Number(version) || 0, 0), 2 ** 32),
          }),
      },
    });
  }
}
