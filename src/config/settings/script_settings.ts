import { sep } from "node:path";
import type { Layers } from "../layers.ts";
import { type Folder, parseVirtualDirectories, type VirtualDirectory } from "../virtual_directories.ts";
import { isWindowsPath, MAX_DELAY_MS, type Setting } from "../xml.ts";

export interface ConfigTree {
  readonly [name: string]: string | ConfigTree;
}

/** The settings for FMS (`.asc`) scripts. */
export interface ScriptSettings {
  readonly libraryFolders: readonly Folder[];
  /** The folders that the `File` class knows by a prefix. */
  readonly fileDirectories: readonly VirtualDirectory[];
  readonly callTimeoutMs: number;
  /** The prefixes of the method names that a peer may call on each kind of object. If unset, it may call any. */
  readonly callablePrefixes:
    | Readonly<Record<"client" | "netConnection" | "sharedObject" | "stream", readonly string[]>>
    | undefined;
  readonly config: ConfigTree;
  readonly httpTimeoutMs: number;
  readonly maxRedirects: number;
  readonly maxUnprocessedChars: number;
}

const MAX_SECONDS = Math.floor(MAX_DELAY_MS / 1000);

export function readScriptSettings(
  layers: Layers,
  root: string,
  isOperators: (setting: Setting) => boolean,
): ScriptSettings {
  const timeoutMs = (path: string, usual: number) => {
    const seconds = layers.find(path)?.number("seconds", -1, MAX_SECONDS) ?? usual;
    return seconds > 0 ? 1000 * seconds : Infinity;
  };
  const prefixes = (kind: string) => layers.find(`JSEngine/Security/RPC/${kind}/Method/Allow`)?.items() ?? [];
  const callablePrefixes = {
    client: prefixes("Client"),
    netConnection: prefixes("NetConnection"),
    sharedObject: prefixes("SharedObject"),
    stream: prefixes("Stream"),
  };
  const library = layers.find("JSEngine/ScriptLibPath");
  const maxRedirects = layers.find("HTTP/Redirect/Max")?.number("redirects", 0, 100) ?? 10;
  return {
    libraryFolders: library === undefined
      ? []
      : libraryFolders(library, root).map((folder) => ({ folder, isOperators: isOperators(library) })),
    fileDirectories: parseVirtualDirectories(
      layers.all("JSEngine/FileObject/VirtualDirectory").filter((setting) =>
        isUsable(setting, setting.text().split(";").findLast(Boolean) ?? "")
      ).reverse(),
      root,
      isOperators,
    ),
    callTimeoutMs: timeoutMs("JSEngine/MaxTimeOut", 0),
    callablePrefixes: layers.findSwitch("JSEngine/Security/RPC")?.enabled() ? callablePrefixes : undefined,
    config: treeOf(layers.all("JSEngine/ApplicationObject/config")),
    httpTimeoutMs: timeoutMs("HTTP/Connections/MaxTimeout", 60),
    maxRedirects: layers.find("HTTP/Redirect/Allow")?.boolean() === false ? 0 : maxRedirects,
    maxUnprocessedChars: layers.find("JSEngine/XMLSocket/MaxUnprocessedChars")?.number("characters", 1, 2 ** 24) ??
      4096,
  };
}

function libraryFolders(setting: Setting, root: string): string[] {
  return setting.text().split(";").map((folder) => folder.trim())
    .filter((folder) => folder !== "" && isUsable(setting, folder)).map((folder) => setting.folder(root, folder));
}

/** A Windows folder on another system draws only a warning, because many scripts never use their folders. */
function isUsable(setting: Setting, folder: string): boolean {
  if (sep !== "/" || !isWindowsPath(folder.trim())) return true;
  setting.warn(`names the Windows folder ${folder}, which is left out; change it to a folder of this machine`);
  return false;
}

function treeOf(parents: readonly Setting[]): ConfigTree {
  const named = Map.groupBy(parents.flatMap(({ children }) => children), ({ name }) => name);
  return Object.fromEntries([...named].map(([name, all]) => {
    const locked = all.findIndex(({ isLocked }) => isLocked);
    const settings = all.slice(0, locked < 0 ? undefined : locked + 1).map((setting) => setting.use());
    const isBranch = settings.some(({ children }) => children.length > 0);
    return [name, isBranch ? treeOf(settings) : settings.map((setting) => setting.text()).findLast(Boolean) ?? ""];
  }));
}
