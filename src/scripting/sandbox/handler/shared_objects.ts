import type { SharedObject } from "../../api.ts";
import { checkText, type RunContext } from "../context.ts";
import { Mirror } from "../mirror.ts";
import { guarded } from "../reporting.ts";
import { Exposed } from "./exposed.ts";

/** A shared object that a handler has opened. Handlers get only `api`. */
class OpenObject {
  readonly mirror: Mirror;
  readonly api: SharedObject;
  readonly methods: Exposed = new Exposed();
  readonly #listeners: ((key: string, value: unknown) => unknown)[] = [];

  constructor(run: RunContext, name: string) {
    const mirror = this.mirror = new Mirror(run);
    this.api = {
      name,
      get: (key) => mirror.get(String(key)),
      set: (key, value) => mirror.set(String(key), value),
      delete: (key) => mirror.delete(String(key)),
      keys: () => mirror.keys,
      onChange: (listener) => void this.#listeners.push(listener),
      send: (method, ...args) => mirror.send(checkText(method, "A method's name"), args),
      expose: (methods) => this.methods.add(methods),
    };
  }

  changed(keys: readonly string[], values: readonly unknown[]): void {
    for (const { key } of this.mirror.changed(keys, values)) {
      for (const listener of this.#listeners) {
        guarded("A shared object's listener failed", () => listener(key, this.mirror.get(key)));
      }
    }
  }
}

/** The shared objects that one run has opened. */
export class SharedObjects {
  readonly byId = new Map<number, OpenObject>();
  readonly #run: RunContext;
  readonly #opened = new Map<string, Promise<SharedObject>>();

  constructor(run: RunContext) {
    this.#run = run;
  }

  async open(name: string, persistent: boolean): Promise<SharedObject> {
    const key = `${persistent} ${checkText(name, "A shared object's name")}`;
    if (!this.#opened.has(key)) {
      const { mirror, api } = this.#add(name);
      const opening = this.#run.bridge.request("openObject", {
        run: this.#run.id,
        object: mirror.id,
        name,
        persistent,
      });
      this.#opened.set(
        key,
        opening.then(() => api, (error) => {
          this.#opened.delete(key);
          this.byId.delete(mirror.id);
          throw error;
        }),
      );
    }
    return await this.#opened.get(key)!;
  }

  #add(name: string): OpenObject {
    const object = new OpenObject(this.#run, name);
    this.byId.set(object.mirror.id, object);
    return object;
  }
}
