import { basename, join } from "node:path";
import { Refusal } from "../../../base/refusal.ts";
import { isWithin } from "../../../config/grants.ts";
import type { VirtualDirectory } from "../../../config/virtual_directories.ts";
import { splitPath } from "../../../core/access/address.ts";
import { realLocation } from "../../../core/storage/disk.ts";
import { isCodeOrConfiguration } from "../../asc/files/names.ts";
import type { Confinement } from "../confinement.ts";

/** Where a path of `File` leads. */
export interface Place {
  /** With every link followed. */
  readonly path: string;
  readonly isRoot: boolean;
  /** Why it may not be changed, if it may not. */
  readonly writeDenial: string | undefined;
}

/** Throws a `Refusal` for a path that a script may not even read. */
export async function placeOf(
  text: string,
  confinement: Confinement,
  directories: readonly VirtualDirectory[],
): Promise<Place> {
  if (/\\|^[a-z]:/i.test(text)) {
    throw new Refusal("bad-name", "a path goes from the application's folder, with / between its parts");
  }
  const elements = splitPath(text);
  const directory = directories
    .filter(({ prefix }) => prefix.every((element, at) => element === elements[at]))
    .sort((a, b) => b.prefix.length - a.prefix.length).at(0);
  const root = await realLocation(directory?.folder ?? confinement.folder);
  const spelled = join(root, ...elements.slice(directory?.prefix.length ?? 0));
  const path = await realLocation(spelled);
  const denial = (access: "read" | "write") =>
    isWithin(path, root)
      ? confinement.filePolicy(access, path, directory?.isOperators)
      : "a link leads out of its folder";
  const readDenial = denial("read");
  if (readDenial !== undefined) throw new Refusal("denied", readDenial);
  // A folder of such a name would hide the script, or be taken for it.
  const isProtected = [...elements, basename(path)].some(isCodeOrConfiguration);
  const writeDenial = isProtected ? "a script cannot change scripts or configuration" : denial("write");
  return { path, isRoot: path === root, writeDenial: writeDenial ?? (path === spelled ? undefined : "it is a link") };
}
