import { join } from "node:path";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import { DEFAULT_INSTANCE, MP4_EXTENSIONS } from "../access/address.ts";

const EXTENSIONS = [".flv", ".mp3", ...MP4_EXTENSIONS];
const MAX_NAMES = 1000;
const MAX_ENTRIES_SEEN = 20_000;

/** The media files of an application's default instance, by the names that play them. Shallow ones come first. */
export async function listFiles({ virtualDirectories, streams }: ApplicationSettings): Promise<string[]> {
  const places = [
    ...virtualDirectories.filter(({ key }) => key === ""),
    { folder: join(streams.folder, DEFAULT_INSTANCE), prefix: [] },
  ].map(({ folder, prefix }) => ({ folder, prefix }));
  const names = new Set<string>();
  let seen = 0;
  for (const { folder, prefix } of places) {
    const [files, folders]: string[][] = [[], []];
    try {
      for await (const { name, isDirectory } of Deno.readDir(folder)) {
        if (++seen > MAX_ENTRIES_SEEN) break;
        if (name.startsWith(".")) continue;
        if (isDirectory) folders.push(name);
        else if (EXTENSIONS.some((ending) => name.toLowerCase().endsWith(ending))) files.push(name);
      }
    } catch {
      // A folder that is missing or unreadable has nothing to play.
    }
    for (const name of files.sort()) names.add([...prefix, name].join("/"));
    if (names.size >= MAX_NAMES || seen > MAX_ENTRIES_SEEN) break;
    for (const name of folders.sort()) places.push({ folder: join(folder, name), prefix: [...prefix, name] });
  }
  return [...names].slice(0, MAX_NAMES);
}
