import { dirname, join, resolve } from "node:path";
import { ConfigError, findEntry, isFolder, systemReason } from "./text_file.ts";

/** The current folder if it is a server root, or else a subfolder of it. */
export async function defaultRoot(): Promise<string> {
  if (await isRoot(".")) return resolve(".");
  // Someone who has just downloaded the executable runs it from its own folder, where the name `afterglow` is taken.
  const isTaken = await Deno.stat("afterglow").then((info) => !info.isDirectory, () => false);
  return resolve(isTaken ? "afterglow-root" : "afterglow");
}

export async function isRoot(folder: string): Promise<boolean> {
  const has = (name: string) =>
    findEntry(folder, name).then((path) => path !== undefined && isFolder(path), () => false);
  return await has("conf") || await has("applications");
}

/** Writes those files that do not exist yet, and resolves to their number. `files` is keyed by path in the root. */
export async function writeMissing(root: string, files: ReadonlyMap<string, Uint8Array>): Promise<number> {
  let written = 0;
  for (const [name, bytes] of files) {
    const path = join(root, name);
    if (await exists(root, name)) continue;
    try {
      await Deno.mkdir(dirname(path), { recursive: true });
      await Deno.writeFile(path, bytes, { createNew: true });
    } catch (error) {
      throw new ConfigError(
        `Cannot write to the server root ${root} (${
          systemReason(error)
        }): name a folder that this user can write with --root.`,
      );
    }
    written++;
  }
  return written;
}

/** Ignores letter case, because writing a second spelling of a file would hide the first. */
async function exists(root: string, name: string): Promise<boolean> {
  let path: string | undefined = root;
  for (const part of name.split(/[\\/]/)) path = path && await findEntry(path, part).catch(() => undefined);
  return path !== undefined;
}
