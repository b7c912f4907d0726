import type { Setting } from "./xml.ts";

/** Files that override each other element by element, the most general first. `override="no"` stops later overrides. */
export class Layers {
  readonly #files: readonly Setting[];

  constructor(...files: readonly (Setting | undefined)[]) {
    this.#files = files.filter((file) => file !== undefined);
  }

  /** The elements at `path` in every file, the most general first, up to the first file that locks the path. */
  all(path: string): Setting[] {
    const names = path.split("/");
    const locks = (file: Setting) =>
      file.isLocked ||
      names.some((_, at) => file.peek(names.slice(0, at + 1).join("/")).some(({ isLocked }) => isLocked));
    const last = this.#files.findIndex(locks);
    return this.#files.slice(0, last < 0 ? undefined : last + 1).flatMap((file) => file.all(path));
  }

  /** The element whose value is in effect: the last one that is not empty. */
  find(path: string): Setting | undefined {
    return this.all(path).findLast((setting) => setting.text() !== "");
  }

  /**
   * The non-empty elements of the last file that has any. This is for lists, which a later file replaces as a whole.
   */
  list(path: string): Setting[] {
    const settings = this.all(path).filter((setting) => setting.text() !== "");
    return settings.filter(({ file }) => file === settings.at(-1)!.file);
  }

  /** The element whose `enabled` attribute is in effect. */
  findSwitch(path: string): Setting | undefined {
    return this.all(path).findLast((setting) => setting.enabled() !== undefined);
  }
}
