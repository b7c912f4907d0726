import { basename, join } from "node:path";
import type { Findings } from "../../config/findings.ts";
import {
  type ApplicationSettings,
  applicationSettings,
  readApplicationFiles,
  SETTINGS_FILES,
} from "../../config/settings/application_settings.ts";
import type { VirtualHostSettings } from "../../config/settings/virtual_host_settings.ts";
import { ConfigError, findEntry, foldersIn } from "../../config/text_file.ts";
import type { Scripting } from "./script.ts";

export interface ScriptSupport {
  readonly scripting: Scripting;
  /** False in the streaming edition. */
  readonly runsScripts: boolean;
}

export interface ApplicationFolder {
  readonly settings: ApplicationSettings;
  readonly hasScript: boolean;
}

export async function applicationNames({ applicationsFolder }: VirtualHostSettings): Promise<string[]> {
  return (await foldersIn(applicationsFolder)).map((path) => basename(path));
}

/** Throws a `ConfigError` for an application that must not be served. */
export async function readApplicationFolder(
  { applicationsFolder, inheritance }: VirtualHostSettings,
  name: string,
  { scripting, runsScripts }: ScriptSupport,
  findings: Findings,
): Promise<ApplicationFolder> {
  const folder = join(applicationsFolder, name);
  const files = await readApplicationFiles(folder, inheritance.variables, findings);
  const hasScript = await scripting.hasScript(name, folder, files.service !== undefined);
  if (hasScript && !runsScripts) {
    throw new ConfigError(
      `${folder} has a script, which the streaming edition does not run: remove it, or change --edition.`,
    );
  }
  return { hasScript, settings: applicationSettings(inheritance, files, hasScript) };
}

/** The paths whose change may change what `readApplicationFolder` gives. A new name changes the folder itself. */
export async function watchedPaths(folder: string): Promise<string[]> {
  const entries = await Promise.all(
    ["scripts", ...SETTINGS_FILES].map((name) => findEntry(folder, name).catch(() => "")),
  );
  return [folder, ...entries.filter((path): path is string => Boolean(path))];
}

/** A text that changes when any of the paths does. `undefined` if the first path is not a folder. */
export async function fingerprintOf(paths: readonly string[]): Promise<string | undefined> {
  const infos = await Promise.all(paths.map((path) => Deno.stat(path).catch(() => undefined)));
  if (!infos[0]?.isDirectory) return undefined;
  return infos.map((info) => `${info?.ino} ${info?.size} ${info?.mtime?.getTime()} ${info?.ctime?.getTime()}`).join();
}
