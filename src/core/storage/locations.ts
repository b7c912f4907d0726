import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import type { Folder, VirtualDirectory } from "../../config/virtual_directories.ts";
import { DEFAULT_INSTANCE, MP4_EXTENSIONS, type StreamAddress } from "../access/address.ts";

/** A place where a stream's file may be, without its extension. The elements never lead out of the folder. */
export interface Location extends Folder {
  readonly elements: readonly string[];
  /** A place that all instances read from, so that none of them may record to it. */
  readonly isCommon?: boolean;
}

/** The places where a stream's file may be, in search order. A new recording goes to the first. */
export function locationsOf(
  { instance, name, virtualKey = "" }: StreamAddress,
  settings: Pick<ApplicationSettings, "streams" | "virtualDirectories">,
  isScripted: boolean,
): Location[] {
  const ownFolders = instance.length === 0 ? [DEFAULT_INSTANCE] : instance;
  const joined = [...instance, ...name];
  const locations: Location[] = [];
  if (!isScripted) {
    for (const place of mapped(joined, settings.virtualDirectories, virtualKey)) {
      locations.push(place, { ...place, elements: [DEFAULT_INSTANCE, ...place.elements] });
    }
  }
  if (isScripted || instance.length > 0) {
    for (const place of mapped(name, settings.virtualDirectories, virtualKey)) {
      locations.push({ ...place, elements: [...ownFolders, ...place.elements] }, { ...place, isCommon: true });
    }
  }
  locations.push({ ...settings.streams, elements: [...ownFolders, ...name] });
  // Clients split a URL into instance and name differently, so look where the other split would put the file.
  if (!isScripted && joined.length > 1) {
    locations.push({ ...settings.streams, elements: instance.length === 0 ? joined : [DEFAULT_INSTANCE, ...joined] });
  }
  return locations;
}

/** The endings that a file of this address may have. */
export function extensionsOf({ format, extension }: StreamAddress): string[] {
  // rtmpdump drops `.mp4` and `.f4v` alike.
  const usual = format === "mp4" ? MP4_EXTENSIONS : format === "flv" ? [".flv"] : [".mp3"];
  if (usual.includes(extension.toLowerCase())) return [extension];
  // ffmpeg and rtmpdump drop `.FLV` as readily as `.flv`.
  const endings = [...usual, usual[0].toUpperCase()].map((ending) => extension + ending);
  return extension === "" ? endings : [...endings, extension];
}

/**
 * Maps a path through the virtual directories. Those with the client's virtual key win over those with none, and then
 * the longest prefix wins. Directories that tie are all returned, to be tried in order.
 */
function mapped(path: readonly string[], directories: readonly VirtualDirectory[], virtualKey: string): Location[] {
  const withKey = (wanted: string) =>
    directories.filter(({ prefix, key }) =>
      key === wanted && prefix.length < path.length && prefix.every((element, at) => element === path[at])
    );
  const own = withKey(virtualKey);
  const matches = own.length > 0 ? own : withKey("");
  const longest = Math.max(...matches.map(({ prefix }) => prefix.length));
  return matches.filter(({ prefix }) => prefix.length === longest)
    .map(({ folder, isOperators }) => ({ folder, isOperators, elements: path.slice(longest) }));
}
