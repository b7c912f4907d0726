import { join } from "node:path";
import { Refusal } from "../../base/refusal.ts";
import { splitPath } from "../access/address.ts";

const MAX_ENTRIES = 200_000;

/**
 * Matches paths as FMS's `clearStreams` does. `?` and `*` are wildcards only in the last element, and a pattern that
 * ends in a slash matches everything below that folder.
 */
export function pathMatcher(pattern: string): (path: string) => boolean {
  const folders = splitPath(pattern.normalize());
  const last = pattern.endsWith("/") ? undefined : [...folders.pop() ?? ""];
  const prefix = folders.map((folder) => `${folder}/`).join("");
  return (spelled) => {
    const path = spelled.normalize();
    const rest = path.slice(prefix.length);
    return path.startsWith(prefix) && (last === undefined || (!rest.includes("/") && matches(last, [...rest])));
  };
}

/** A regular expression could take exponential time with many stars. This backtracks only to the latest star. */
function matches(pattern: readonly string[], name: readonly string[]): boolean {
  let star: { at: number; from: number } | undefined;
  let at = 0;
  for (let from = 0; from < name.length;) {
    if (pattern[at] === "*") star = { at: ++at, from };
    else if (pattern[at] === "?" || pattern[at] === name[from]) [at, from] = [at + 1, from + 1];
    else if (star === undefined) return false;
    else [at, from] = [star.at, ++star.from];
  }
  return pattern.slice(at).every((character) => character === "*");
}

/** The paths of all files below a folder, with `/` between elements. Links are listed, and not followed. */
export async function filesUnder(root: string): Promise<string[]> {
  const [folders, files]: string[][] = [[""], []];
  for (const folder of folders) {
    try {
      for await (const { name, isDirectory } of Deno.readDir(join(root, folder))) {
        if (isDirectory) folders.push(`${folder}${name}/`);
        else files.push(folder + name);
        if (folders.length + files.length > MAX_ENTRIES) {
          throw new Refusal("limit", `The folder holds more than the limit of ${MAX_ENTRIES} files.`);
        }
      }
    } catch (error) {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    }
  }
  return files;
}
