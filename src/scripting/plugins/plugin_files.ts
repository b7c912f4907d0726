import { join } from "node:path";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import { ConfigError, entriesOf, findEntry } from "../../config/text_file.ts";
import { PLUGIN_KINDS, type PluginKind } from "./question.ts";

export interface PluginFiles {
  readonly folder: string;
  /** The file name of each plug-in in that folder. */
  readonly names: ReadonlyMap<PluginKind, string>;
}

/**
 * Finds the plug-ins. A nearly right file name is an error, since a plug-in that is not run would leave the server
 * open.
 */
export async function findPlugins({ conf, runsScripts }: RootSettings): Promise<PluginFiles> {
  const folder = await findEntry(conf, "plugins") ?? join(conf, "plugins");
  const files = (await entriesOf(folder)).map(({ name }) => name);
  const names = new Map<PluginKind, string>();
  for (const kind of PLUGIN_KINDS) {
    const name = files.find((name) => name.toLowerCase() === `${kind}.ts`);
    const stem = kind === "authorization" ? "auth(ori[sz]ation|ori[sz]e)?" : kind;
    const miss = files.find((name) => new RegExp(`^${stem}\\.(m?[jt]s|asc|ts\\.txt)$`, "i").test(name));
    if (name !== undefined) names.set(kind, name);
    else if (miss !== undefined) throw new ConfigError(`${join(folder, miss)} would not be run: name it ${kind}.ts.`);
  }
  if (names.size > 0 && !runsScripts) {
    throw new ConfigError(
      `${folder} has plug-ins, which the streaming edition does not run: remove them, or change --edition.`,
    );
  }
  return { folder, names };
}
