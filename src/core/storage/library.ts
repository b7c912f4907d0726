import { join } from "node:path";
import { Refusal } from "../../base/refusal.ts";
import { isWithin } from "../../config/grants.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import { systemReason } from "../../config/text_file.ts";
import type { VirtualDirectory } from "../../config/virtual_directories.ts";
import { type Log, quote } from "../../log/log.ts";
import { MediaError } from "../../media/media_file.ts";
import { displayName, type StreamAddress } from "../access/address.ts";
import type { ApplicationPlugins, Caller } from "../access/plugins.ts";
import type { Clip, ClipCache, FileOrigin } from "./clips.ts";
import { diskFile, realLocation } from "./disk.ts";
import { extensionsOf, type Location, locationsOf } from "./locations.ts";

/**
 * Decides which files the server may touch for an application with a script. Returns the reason for a denial, or
 * `undefined` to allow. `isOperators` means that the operator named the folder in `conf/`, so it needs no grant.
 */
export type FilePolicy = (access: "read" | "write", realPath: string, isOperators?: boolean) => string | undefined;

/** State about files that all applications share, since several can use the same file. */
export interface Storage {
  readonly clips: ClipCache;
  /** The files being recorded, by real path. */
  readonly recordings: Map<string, { readonly isActive: boolean; readonly done: Promise<void> }>;
}

/** Opens a file that has been found. Rejects with a `Refusal`. */
export type FileOpener = () => Promise<Clip>;

/** Looks for a file on the other nodes of a cluster. */
export type FindElsewhere = (address: StreamAddress) => Promise<FileOpener | undefined>;

export interface LibraryParts {
  readonly findElsewhere?: FindElsewhere;
  readonly storage: Storage;
  readonly policy: FilePolicy | undefined;
  readonly plugins: ApplicationPlugins;
  readonly log: Log;
  settings(): ApplicationSettings;
}

/** Finds an application's files by stream address. No address, and no link, leads out of its folders. */
export class Library {
  readonly storage: Storage;
  /** The virtual directories that scripts have set, keyed by instance folder. The default instance's key is empty. */
  readonly scriptDirectories = new Map<string, readonly VirtualDirectory[]>();
  readonly #settings: () => ApplicationSettings;
  readonly #policy: FilePolicy | undefined;
  readonly #log: Log;
  readonly #plugins: ApplicationPlugins;
  readonly #findElsewhere: FindElsewhere | undefined;

  constructor({ storage, settings, policy, plugins, log, findElsewhere }: LibraryParts) {
    this.#findElsewhere = findElsewhere;
    this.#plugins = plugins;
    this.storage = storage;
    this.#settings = settings;
    this.#policy = policy;
    this.#log = log;
  }

  /** Resolves to the real path of the file in the application's own folders, or to `undefined`. */
  find(address: StreamAddress, extensions: readonly string[] = extensionsOf(address)): Promise<string | undefined> {
    return this.#findAmong(this.#locations(address), extensions);
  }

  /** Finds the file to play: the one that the file plug-in names, or else this server's own, or else another node's. */
  async locate(address: StreamAddress, caller?: Caller, asksOtherNodes = true): Promise<FileOpener | undefined> {
    const named = await this.#plugins.findFile(address, caller);
    if (named === false) return undefined;
    if (named !== undefined) return () => this.#open(named, address);
    return await this.locateOnDisk(address) ?? (asksOtherNodes ? await this.#findElsewhere?.(address) : undefined);
  }

  /** As `locate`, but only in the application's own folders on this server. */
  async locateOnDisk(address: StreamAddress): Promise<FileOpener | undefined> {
    const path = await this.find(address);
    return path === undefined ? undefined : () => this.#open(diskFile(path), address);
  }

  async #open(file: FileOrigin, address: StreamAddress): Promise<Clip> {
    const warn = (problem: string) => this.#log.warning(`The file of ${quote(displayName(address))}: ${problem}`);
    try {
      return await this.storage.clips.open(file, {
        format: address.format,
        isGrowing: () => this.storage.recordings.has(file.id),
        warn,
      });
    } catch (error) {
      throw this.refusalFor(error, address);
    }
  }

  /** Logs why a file cannot be played, and returns a refusal that is safe to send to the client. */
  refusalFor(error: unknown, address: StreamAddress): Refusal {
    if ((error as { code?: string } | undefined)?.code === "ENOENT") {
      return new Refusal("not-found", `Failed to play ${displayName(address)}; stream not found.`);
    }
    const cause = error instanceof MediaError ? error.message : systemReason(error);
    this.#log.warning(`Cannot play the file of ${quote(displayName(address))}: ${cause}`);
    if (error instanceof MediaError) {
      return new Refusal(error.kind, `Failed to play ${displayName(address)}; ${cause}.`);
    }
    return new Refusal("failed", `Failed to play ${displayName(address)}; the file cannot be read.`);
  }

  /** In seconds, and 0 for a file that is missing or unusable, as in FMS. */
  async lengthOf(address: StreamAddress, caller?: Caller, asksOtherNodes = true): Promise<number> {
    try {
      const open = await this.locate(address, caller, asksOtherNodes);
      if (open === undefined) return 0;
      await using clip = await open();
      return clip.durationMs / 1000;
    } catch (error) {
      if (error instanceof Refusal) return 0;
      throw error;
    }
  }

  /** The path of a stream's existing recording, or of a new one. Only a script can record MP4. */
  async recordingPath(address: StreamAddress, isMp4 = false): Promise<string> {
    // Recorded as `show.flv`, `mp4:show` would not be found by its own name, and could replace another recording.
    if (address.format !== (isMp4 ? "mp4" : "flv")) {
      throw new Refusal("failed", "only FLV can be recorded, so the name may have no other prefix or extension");
    }
    const own = this.#locations(address).filter(({ isCommon }) => !isCommon);
    const [{ folder, elements }] = own;
    const extension = isMp4 ? extensionsOf(address)[0] : ".flv";
    const path = await this.#findAmong(own, [extension]) ?? await realLocation(join(folder, ...elements) + extension);
    const folders = await Promise.all(own.map(({ folder }) => realLocation(folder)));
    const holders = own.filter((_, at) => isWithin(path, folders[at]));
    const denial = holders.length > 0
      ? this.#policy?.("write", path, holders.some(({ isOperators }) => isOperators))
      : "a link leads out of the application's folders";
    if (denial !== undefined) throw new Refusal("denied", denial);
    return path;
  }

  #locations(address: StreamAddress): Location[] {
    const { streams, virtualDirectories } = this.#settings();
    const scripts = this.scriptDirectories.get(address.instance.join("/")) ?? [];
    const folders = { streams, virtualDirectories: [...scripts, ...virtualDirectories] };
    return locationsOf(address, folders, this.#policy !== undefined);
  }

  async #findAmong(locations: readonly Location[], extensions: readonly string[]): Promise<string | undefined> {
    for (const location of locations) {
      const name = join(...location.elements);
      // macOS stores accents apart from their letters, and files keep that form when they are copied.
      for (const spelling of new Set([name, name.normalize("NFC"), name.normalize("NFD")])) {
        for (const extension of extensions) {
          const path = await Deno.realPath(join(location.folder, spelling + extension)).catch(() => undefined);
          if (path !== undefined && await this.#mayRead(path, location, name)) return path;
        }
      }
    }
    return undefined;
  }

  async #mayRead(path: string, { folder, isOperators }: Location, name: string): Promise<boolean> {
    const denial = isWithin(path, await realLocation(folder))
      ? this.#policy?.("read", path, isOperators)
      : "a link leads out of its folder";
    if (denial !== undefined) this.#log.warning(`The file of ${quote(name)} is not served: ${denial}`);
    return denial === undefined && await Deno.stat(path).then((info) => info.isFile, () => false);
  }
}
