import { join } from "node:path";
import type { Quota } from "../../base/quota.ts";
import { Refusal } from "../../base/refusal.ts";
import { isWithin } from "../../config/grants.ts";
import type { ObjectSettings } from "../../config/settings/application_settings.ts";
import { systemReason } from "../../config/text_file.ts";
import { type Log, quote } from "../../log/log.ts";
import { instanceFolder } from "../access/address.ts";
import { isMissing, realLocation } from "../storage/disk.ts";
import type { FilePolicy } from "../storage/library.ts";
import { filesUnder } from "../storage/wildcards.ts";
import { decodeObject, encodeObject, loadObject, saveObject } from "./object_file.ts";
import { objectPath } from "./object_path.ts";
import { type Contents, SharedObject, type SharedObjectUser } from "./shared_object.ts";

const EXTENSION = ".json";
const MAX_TOTAL_BYTES = 256 * 1024 * 1024;
/** Changes this close together share a write. With the write itself, a change is on disk within a second. */
const SAVE_DELAY_MS = 250;
const SAVE_RETRY_MS = 5000;
/** Refusals are logged at most this often, because a client can cause them as fast as it can send. */
const REFUSAL_LOG_GAP_MS = 1000;

/** A store, such as a cluster's, that keeps persistent objects in place of files, in the same format. */
export interface ObjectShelf {
  /** `hasFile` says that this server also has a file of the object. */
  open(instance: string, name: string, hasFile: boolean): Promise<ShelvedObject>;
  names(instance: string): Promise<string[]>;
  remove(instance: string, name: string): Promise<void>;
}

export interface ShelvedObject {
  readonly bytes: Uint8Array | undefined;
  /** The store has never held this object, so it is loaded from its file. */
  readonly isNew: boolean;
  save(bytes: Uint8Array): Promise<void>;
}

export interface StoreOptions {
  readonly folder: string;
  /** Whether the operator named the folder in `conf/`, in which case it needs no grant. */
  readonly isOperators: boolean;
  /** Limits the number of objects in memory, across all applications. */
  readonly quota: Quota;
  readonly shelf?: ObjectShelf;
  readonly policy: FilePolicy | undefined;
  readonly log: Log;
  settings(): ObjectSettings;
}

/** Whether an object has unsaved changes, and how it is saved. */
export interface Persistence {
  readonly isDirty: boolean;
  /** If false, the object is saved only on request and when its last user leaves. */
  autoCommit: boolean;
  /** Resolves to whether it is on disk. */
  save(): Promise<boolean>;
}

interface Loaded {
  readonly contents: Contents | undefined;
  save(bytes: Uint8Array): Promise<void>;
}

interface Entry {
  readonly id: string;
  readonly object: SharedObject;
  /** `undefined` for an object that is not persistent, or has been discarded. */
  save: Loaded["save"] | undefined;
  readonly release: () => void;
  savedVersion: number;
  autoCommit: boolean;
  saveTimer?: ReturnType<typeof setTimeout>;
  saving?: Promise<void>;
}

/** A persistent object's id is also its file's path. A temporary one's starts with a slash, which no path does. */
function idOf(instance: string, name: string, isPersistent: boolean): string {
  return `${isPersistent ? "" : "/"}${instanceFolder(instance)}/${objectPath(name)}`;
}

/** An application's shared objects. One stays in memory while it has a user or unsaved changes. */
export class ObjectStore {
  readonly #options: StoreOptions;
  readonly #entries = new Map<string, Entry>();
  readonly #entryOf = new WeakMap<SharedObject, Entry>();
  readonly #loading = new Map<string, Promise<unknown>>();
  #totalBytes = 0;
  #refusalLoggedAtMs = -Infinity;
  #isClosed = false;

  constructor(options: StoreOptions) {
    this.#options = options;
  }

  /**
   * Logs why a client was refused, since the protocol cannot tell the client. A flood of refusals is logged only in
   * part.
   */
  logRefusal(what: string, reason: string): void {
    if (performance.now() - this.#refusalLoggedAtMs < REFUSAL_LOG_GAP_MS) return;
    this.#refusalLoggedAtMs = performance.now();
    this.#options.log.warning(`Refused ${what}: ${reason}`);
  }

  /** Whether the instance has such an object in use. A temporary and a persistent object may have the same name. */
  has(instance: string, name: string, isPersistent: boolean): boolean {
    return this.#entries.has(idOf(instance, name, isPersistent));
  }

  /** Opens or creates an object of an instance, and subscribes the user to it. */
  async use(
    instance: string,
    name: string,
    isPersistent: boolean,
    user: SharedObjectUser,
    knownVersion = 0,
  ): Promise<SharedObject> {
    const id = idOf(instance, name, isPersistent);
    while (this.#loading.has(id)) await this.#loading.get(id);
    let entry = this.#entries.get(id);
    if (entry === undefined) {
      const release = this.#options.quota.take();
      const loading = isPersistent ? this.#load(id, instance, objectPath(name)) : undefined;
      if (loading !== undefined) this.#loading.set(id, loading.catch(() => {}));
      try {
        entry = this.#create(id, objectPath(name), loading && await loading, release);
      } catch (error) {
        release();
        throw error;
      } finally {
        this.#loading.delete(id);
      }
    }
    entry.object.subscribe(user, knownVersion);
    return entry.object;
  }

  inUse(instance: string): SharedObject[] {
    return this.#entriesOf(instance).map(({ object }) => object);
  }

  persistenceOf(object: SharedObject): Persistence {
    const entry = this.#entryOf.get(object)!;
    const schedule = () => this.#schedule(entry, SAVE_DELAY_MS);
    return {
      isDirty: isDirty(entry),
      get autoCommit() {
        return entry.autoCommit;
      },
      set autoCommit(isOn) {
        entry.autoCommit = isOn;
        schedule();
      },
      save: () => this.#saveNow(entry),
    };
  }

  /**
   * Empties the matching objects that are in use, and deletes the others' files. Resolves to whether all of that
   * worked.
   */
  async clear(instance: string, matches: (name: string) => boolean): Promise<boolean> {
    const prefix = `${instanceFolder(instance)}/`;
    const saves = this.#entriesOf(instance)
      .filter(({ object }) => matches(object.name))
      .map((entry) => (entry.object.clear(), this.#saveNow(entry)));
    let isComplete = (await Promise.all(saves)).every(Boolean);
    for (const file of await filesUnder(join(this.#options.folder, prefix))) {
      const id = prefix + file.slice(0, -EXTENSION.length);
      if (!file.endsWith(EXTENSION) || !matches(id.slice(prefix.length))) continue;
      while (this.#loading.has(id)) await this.#loading.get(id);
      if (this.#entries.has(id)) continue;
      const removing = this.#pathOf(id).then((path) => Deno.remove(path)).catch(() => isComplete = false);
      this.#loading.set(id, removing);
      await removing.finally(() => this.#loading.delete(id));
    }
    return await this.#clearShelf(instance, matches).then(() => isComplete, () => false);
  }

  /** Saves an instance's objects, and resolves to whether every change is now stored. */
  async save(instance: string): Promise<boolean> {
    return (await Promise.all(this.#entriesOf(instance).map((entry) => this.#saveNow(entry)))).every(Boolean);
  }

  /** Forgets an instance's objects and their unsaved changes, because another node now owns the instance. */
  discard(instance: string): void {
    for (const entry of this.#entriesOf(instance)) {
      entry.save = undefined;
      clearTimeout(entry.saveTimer);
      this.#drop(entry);
    }
  }

  /** Saves whatever has changed. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#entries.values()].map(async (entry) => {
      await this.#saveNow(entry);
      entry.release();
    }));
  }

  async #clearShelf(instance: string, matches: (name: string) => boolean): Promise<void> {
    const { shelf } = this.#options;
    for (const name of await shelf?.names(instance) ?? []) {
      const id = idOf(instance, name, true);
      if (!matches(name) || this.#entries.has(id) || this.#loading.has(id)) continue;
      const removing = this.#pathOf(id).then(() => shelf!.remove(instance, name));
      this.#loading.set(id, removing.catch(() => {}));
      await removing.finally(() => this.#loading.delete(id));
    }
  }

  #entriesOf(instance: string): Entry[] {
    const prefix = `${instanceFolder(instance)}/`;
    return [...this.#entries.values()].filter(({ id }) => id.startsWith(prefix, id.startsWith("/") ? 1 : 0));
  }

  /** Throws a `Refusal` where the application may not write. */
  async #pathOf(id: string): Promise<string> {
    const { folder, isOperators, policy } = this.#options;
    const path = await realLocation(join(folder, id) + EXTENSION);
    const denial = isWithin(path, await realLocation(folder))
      ? policy?.("write", path, isOperators)
      : "a link leads out of its folder";
    if (denial !== undefined) throw new Refusal("denied", denial);
    return path;
  }

  async #load(id: string, instance: string, name: string): Promise<Loaded> {
    try {
      const path = await this.#pathOf(id);
      if (this.#totalBytes >= MAX_TOTAL_BYTES) {
        throw new Error(`the application's shared objects are at their limit of ${MAX_TOTAL_BYTES} bytes`);
      }
      const { bytes, isNew = true, save = (bytes: Uint8Array) => saveObject(path, bytes) } =
        await this.#options.shelf?.open(
          instance,
          name,
          await Deno.stat(path).then(() => true, (error) => !isMissing(error)),
        ) ?? {};
      return {
        save,
        contents: isNew ? await loadObject(path) : bytes && decodeObject(new TextDecoder().decode(bytes)),
      };
    } catch (error) {
      const denial = error instanceof Refusal ? error.message : undefined;
      this.#options.log.error(`Cannot open the shared object ${quote(id)}: ${denial ?? systemReason(error)}`);
      throw new Refusal(
        denial === undefined ? "failed" : "denied",
        `Cannot open the shared object: ${denial ?? "its file cannot be read"}.`,
      );
    }
  }

  #create(
    id: string,
    name: string,
    stored: Loaded | undefined,
    release: () => void,
  ): Entry {
    const spareBytes = () => MAX_TOTAL_BYTES - this.#totalBytes;
    const settings = this.#options.settings();
    const object = new SharedObject(name, stored !== undefined, {
      settings,
      get spareBytes() {
        return spareBytes();
      },
      changed: (growthBytes) => {
        if (this.#entries.get(id) !== entry) return;
        this.#totalBytes += growthBytes;
        this.#schedule(entry, SAVE_DELAY_MS);
      },
      refused: (key, reason) => this.logRefusal(`a change to ${quote(key)} in ${quote(id)}`, reason),
      unused: () => isDirty(entry) ? this.#schedule(entry, SAVE_DELAY_MS) : this.#dropIfDone(entry),
    }, stored?.contents);
    const entry: Entry = {
      id,
      object,
      save: stored?.save,
      release,
      savedVersion: object.version,
      autoCommit: settings.autoCommit,
    };
    this.#entryOf.set(object, entry);
    this.#entries.set(id, entry);
    this.#totalBytes += object.sizeBytes;
    return entry;
  }

  #schedule(entry: Entry, delayMs: number): void {
    if (!isDirty(entry) || entry.saving !== undefined || this.#isClosed) return;
    if (entry.autoCommit || !entry.object.isUsed) entry.saveTimer ??= setTimeout(() => this.#saveNow(entry), delayMs);
  }

  async #saveNow(entry: Entry): Promise<boolean> {
    const { version } = entry.object;
    while (entry.saving !== undefined) await entry.saving;
    clearTimeout(entry.saveTimer);
    entry.saveTimer = undefined;
    if (entry.save === undefined) return true;
    if (isDirty(entry)) await (entry.saving = this.#write(entry, entry.save));
    return entry.savedVersion >= version;
  }

  async #write(entry: Entry, save: Loaded["save"]): Promise<void> {
    const { version } = entry.object;
    try {
      await save(encodeObject(entry.object));
      entry.savedVersion = version;
    } catch (error) {
      this.#options.log.error(`Cannot save the shared object ${quote(entry.id)}: ${systemReason(error)}`);
    }
    entry.saving = undefined;
    this.#schedule(entry, entry.savedVersion === version ? SAVE_DELAY_MS : SAVE_RETRY_MS);
    this.#dropIfDone(entry);
  }

  #dropIfDone(entry: Entry): void {
    if (!entry.object.isUsed && !isDirty(entry) && this.#entries.get(entry.id) === entry) this.#drop(entry);
  }

  #drop({ id, object, release }: Entry): void {
    this.#entries.delete(id);
    release();
    this.#totalBytes -= object.sizeBytes;
  }
}

function isDirty({ object, save, savedVersion }: Entry): boolean {
  return save !== undefined && savedVersion !== object.version;
}
