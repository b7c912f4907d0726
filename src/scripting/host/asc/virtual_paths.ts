import { resolve } from "node:path";
import { instanceFolder, splitPath } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import { realLocation } from "../../../core/storage/disk.ts";
import type { Confinement } from "../confinement.ts";

const MAX_VIRTUAL_PATHS = 1000;

/** The virtual directories that one run of a script has set for its instance. */
export class VirtualPaths {
  readonly #instance: Instance;
  readonly #confinement: Confinement;
  readonly #place: string;
  #isClosed = false;

  constructor(instance: Instance, confinement: Confinement) {
    this.#instance = instance;
    this.#confinement = confinement;
    this.#place = instanceFolder(instance.folders.join("/"));
  }

  /** Replaces the one of that prefix and key, or with no folder removes it. */
  async set(prefixText: string, folderText: string | undefined, key: string): Promise<void> {
    const prefix = splitPath(prefixText.normalize());
    const folder = folderText &&
      await realLocation(resolve(this.#confinement.folder, folderText.replaceAll("\\", "/")));
    const denial = folder && this.#confinement.filePolicy("read", folder);
    if (denial) throw new Error(`Cannot map that folder: ${denial}`);
    if (this.#isClosed) return;
    const { scriptDirectories } = this.#instance.application.library;
    const others = (scriptDirectories.get(this.#place) ?? [])
      .filter((other) => other.key !== key || other.prefix.join("/") !== prefix.join("/"));
    if (others.length >= MAX_VIRTUAL_PATHS) {
      throw new RangeError(`An instance may set at most ${MAX_VIRTUAL_PATHS} virtual paths`);
    }
    scriptDirectories.set(this.#place, folder ? [...others, { prefix, key, folder, isOperators: false }] : others);
  }

  close(): void {
    this.#isClosed = true;
    this.#instance.application.library.scriptDirectories.delete(this.#place);
  }
}
