import { slotValue } from "../../core/shared/slot.ts";
import { decodeAmf3 } from "../../wire/amf/amf3_decoder.ts";
import type { SharedObject } from "../api.ts";
import { MAX_CHANGES } from "../bridge/messages.ts";
import { checkText, nextId, type Run } from "./context.ts";
import { Exposed } from "./exposed.ts";
import { guarded } from "./reporting.ts";

const MAX_BATCH_BYTES = 4 * 1024 * 1024;

/** The sandbox's copy of a shared object, which is why a handler can read and write it without waiting. */
class Mirror {
  readonly id: number = nextId();
  readonly api: SharedObject;
  readonly methods: Exposed = new Exposed();
  readonly #run: Run;
  readonly #slots = new Map<string, Uint8Array>();
  readonly #listeners: ((key: string, value: unknown) => unknown)[] = [];
  /** The keys of each batch that the server has not taken yet, oldest first. */
  readonly #inFlight: ReadonlySet<string>[] = [];
  #unsent = new Map<string, Uint8Array | null>();
  #unsentBytes = 0;

  constructor(run: Run, name: string) {
    this.#run = run;
    this.api = {
      name,
      get: (key) => this.#get(String(key)),
      set: (key, value) => this.#change(String(key), slotValue(String(key), value).bytes),
      delete: (key) => this.#change(String(key), null),
      keys: () => [...this.#slots.keys()],
      onChange: (listener) => void this.#listeners.push(listener),
      send: (method, ...args) => {
        // A client that is told to look at a value should find it there.
        this.flush();
        run.bridge.tell(
          "sendObject",
          { run: run.id, object: this.id, method: checkText(method, "A method's name") },
          args,
        );
      },
      expose: (methods) => this.methods.add(methods),
    };
  }

  changed(keys: readonly string[], values: readonly unknown[]): void {
    // A change of ours that the server has yet to take comes later in its order, and wins.
    const news = keys.filter((key, at) => {
      if (this.#unsent.has(key) || this.#inFlight.some((batch) => batch.has(key))) return false;
      const bytes = values[at];
      return bytes instanceof Uint8Array ? this.#slots.set(key, bytes) : this.#slots.delete(key);
    });
    for (const key of news) {
      for (const listener of this.#listeners) {
        guarded("A shared object's listener failed", () => listener(key, this.#get(key)));
      }
    }
  }

  taken(): void {
    this.#inFlight.shift();
  }

  flush(): void {
    const batch = this.#unsent;
    if (batch.size === 0) return;
    this.#unsent = new Map();
    this.#unsentBytes = 0;
    this.#inFlight.push(new Set(batch.keys()));
    this.#run.bridge.tell("changeObject", { run: this.#run.id, object: this.id, keys: [...batch.keys()] }, [
      ...batch.values(),
    ]);
  }

  #get(key: string): unknown {
    const bytes = this.#slots.get(key);
    return bytes && decodeAmf3(bytes);
  }

  #change(key: string, bytes: Uint8Array | null): void {
    if (bytes === null) this.#slots.delete(key);
    else this.#slots.set(key, bytes);
    if (this.#unsent.size === 0) queueMicrotask(() => this.flush());
    this.#unsent.set(key, bytes);
    // Keys travel in the frame's head, which has a smaller limit than its values.
    this.#unsentBytes += (bytes?.length ?? 0) + 16 * key.length;
    if (this.#unsent.size === MAX_CHANGES || this.#unsentBytes > MAX_BATCH_BYTES) this.flush();
  }
}

/** The shared objects that one run has opened. */
export class SharedObjects {
  readonly byId = new Map<number, Mirror>();
  readonly #run: Run;
  readonly #opened = new Map<string, Promise<SharedObject>>();

  constructor(run: Run) {
    this.#run = run;
  }

  async open(name: string, persistent: boolean): Promise<SharedObject> {
    const key = `${persistent} ${checkText(name, "A shared object's name")}`;
    if (!this.#opened.has(key)) {
      const mirror = new Mirror(this.#run, name);
      this.byId.set(mirror.id, mirror);
      const opening = this.#run.bridge.request("openObject", {
        run: this.#run.id,
        object: mirror.id,
        name,
        persistent,
      });
      this.#opened.set(
        key,
        opening.then(() => mirror.api, (error) => {
          this.#opened.delete(key);
          this.byId.delete(mirror.id);
          throw error;
        }),
      );
    }
    return await this.#opened.get(key)!;
  }
}
