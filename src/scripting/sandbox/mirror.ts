import { decodeAmf3 } from "../../base/amf/amf3_decoder.ts";
import { slotValue } from "../../core/shared/slot.ts";
import { MAX_CHANGES } from "../bridge/messages.ts";
import { nextId, type RunContext } from "./context.ts";

/** A change that someone else has made. */
export interface ForeignChange {
  readonly key: string;
  /** The previous value, in AMF3. */
  readonly before: Uint8Array | undefined;
}

const MAX_BATCH_BYTES = 4 * 1024 * 1024;

/** The sandbox's copy of a shared object, which is why a handler can read and write it without waiting. */
export class Mirror {
  readonly id: number = nextId();
  /** While this is set, changes wait for `flush`. Otherwise they are sent when the handler yields. */
  isHeld = false;
  readonly #run: RunContext;
  readonly #slots = new Map<string, Uint8Array>();
  /** The keys of each batch that the server has not yet applied, oldest first. */
  readonly #inFlight: ReadonlySet<string>[] = [];
  #queue = new Map<string, Uint8Array | null>();
  #unsentBytes = 0;

  constructor(run: RunContext) {
    this.#run = run;
  }

  get keys(): string[] {
    return [...this.#slots.keys()];
  }

  has(key: string): boolean {
    return this.#slots.has(key);
  }

  get(key: string): unknown {
    const bytes = this.#slots.get(key);
    return bytes && decodeAmf3(bytes);
  }

  set(key: string, value: unknown): void {
    this.#change(key, slotValue(key, value).bytes);
  }

  delete(key: string): void {
    this.#change(key, null);
  }

  send(method: string, args: readonly unknown[]): void {
    // Changes go first, so that a client that the message tells to read a value finds the new one.
    if (!this.isHeld) this.flush();
    this.#run.bridge.tell("sendObject", { run: this.#run.id, object: this.id, method }, args);
  }

  changed(keys: readonly string[], values: readonly unknown[]): ForeignChange[] {
    return keys.flatMap((key, at) => {
      // A change of ours that the server has not yet applied will overwrite this one, so this one is ignored.
      if (this.#queue.has(key) || this.#inFlight.some((batch) => batch.has(key))) return [];
      const [before, bytes] = [this.#slots.get(key), values[at]];
      const hasChanged = bytes instanceof Uint8Array ? this.#slots.set(key, bytes) : this.#slots.delete(key);
      return hasChanged ? { key, before } : [];
    });
  }

  cleared(): void {
    this.changed(this.keys, []);
  }

  taken(): void {
    this.#inFlight.shift();
  }

  flush(): void {
    const batch = this.#queue;
    if (batch.size === 0) return;
    this.#queue = new Map();
    this.#unsentBytes = 0;
    this.#inFlight.push(new Set(batch.keys()));
    this.#run.bridge.tell("changeObject", { run: this.#run.id, object: this.id, keys: [...batch.keys()] }, [
      ...batch.values(),
    ]);
  }

  #change(key: string, bytes: Uint8Array | null): void {
    if (bytes === null) this.#slots.delete(key);
    else this.#slots.set(key, bytes);
    if (this.#queue.size === 0) queueMicrotask(() => this.isHeld || this.flush());
    this.#queue.set(key, bytes);
    // Keys travel in the frame's head, which has a smaller limit than its values.
    this.#unsentBytes += (bytes?.length ?? 0) + 16 * key.length;
    if (this.#queue.size === MAX_CHANGES || this.#unsentBytes > MAX_BATCH_BYTES) this.flush();
  }
}
