import type { Setting } from "./xml.ts";

export interface Folder {
  readonly folder: string;
  /** Whether the operator named the folder in `conf/`, and not the application in its own file. */
  readonly isOperators: boolean;
}

export interface VirtualDirectory extends Folder {
  /** The leading path elements of the stream names that it holds. Empty for `/`. */
  readonly prefix: readonly string[];
  /** Only clients with this virtual key use the directory. If it is empty, the directory is for all others. */
  readonly key: string;
}

/** Assigns a virtual key to the players whose version is in a range. */
export interface VirtualKey {
  readonly key: string;
  readonly from: PlayerVersion | undefined;
  readonly to: PlayerVersion | undefined;
}

interface PlayerVersion {
  readonly platform: string;
  readonly numbers: readonly number[];
}

/** Leaves out empty elements. */
export function parseVirtualDirectories(
  settings: readonly Setting[],
  root: string,
  isOperators: (setting: Setting) => boolean,
): VirtualDirectory[] {
  return settings.filter((setting) => setting.text() !== "").map((setting) => {
    // FMS 2 wrote the key first.
    const [, firstKey = "", prefix, folder] = setting.text().match(/^(?:([^;]*);)?([^;]*);\s*([^;\s][^;]*);?$/) ?? [];
    if (folder === undefined) throw setting.error("should be a prefix, a semicolon and a folder, such as /;media");
    return {
      prefix: prefix.trim().normalize().split(/[\\/]/).filter(Boolean),
      folder: setting.folder(root, folder.trim()),
      key: setting.attribute("key") || firstKey.trim(),
      isOperators: isOperators(setting),
    };
  });
}

export function parseVirtualKey(setting: Setting): VirtualKey {
  const [from, to] = ["from", "to"].map((name) => {
    const text = setting.attribute(name);
    const version = text ? versionOf(text) : undefined;
    if (text && version === undefined) throw setting.error(`should have ${name}="WIN 9,0,115,0" or the like`);
    return version;
  });
  return { key: setting.text(), from, to };
}

/** The virtual key for a client's player version, or an empty string if no range matches. */
export function virtualKeyOf(agent: string, keys: readonly VirtualKey[]): string {
  const version = keys.length === 0 ? undefined : versionOf(agent);
  if (version === undefined) return "";
  const compare = ({ platform, numbers }: PlayerVersion) =>
    platform !== "" && platform !== version.platform
      ? NaN
      : numbers.map((number, at) => (version.numbers[at] ?? 0) - number).find(Boolean) ?? 0;
  return keys.find(({ from, to }) =>
    (from === undefined || compare(from) >= 0) && (to === undefined || compare(to) <= 0)
  )
    ?.key ?? "";
}

function versionOf(text: string): PlayerVersion | undefined {
  const [, platform, numbers] = /^([a-z]*) *(\d+(?: *[,.] *\d+){0,3})$/i.exec(text.trim()) ?? [];
  return numbers === undefined
    ? undefined
    : { platform: platform.toUpperCase(), numbers: numbers.split(/[,.]/).map(Number) };
}
