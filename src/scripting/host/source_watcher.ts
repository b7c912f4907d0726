import { join } from "node:path";
import { sleep } from "../../base/timers.ts";
import type { ScriptedFolder } from "../../core/apps/script.ts";
import { isCodeOrConfiguration } from "../asc/files/names.ts";
import { findScript } from "./find_script.ts";

const POLL_MS = 200;
const MAX_ENTRIES = 5000;
const NOT_SOURCE = new Set(["data", "streams", "sharedobjects", "node_modules"]);
const SOURCE = /\.([cm]?[jt]sx?|json|wasm|xml)$/i;

/**
 * Calls `onChange` when an application's sources have changed and then held still, until the signal aborts. It polls,
 * because change events are lost when an editor or a deploy replaces the folder, and on mounted volumes.
 */
export async function watchSources(
  application: ScriptedFolder,
  signal: AbortSignal,
  onChange: () => Promise<void>,
): Promise<void> {
  const { folder } = application;
  const isSource = await sourceFilterOf(application);
  let loaded = await fingerprint(folder, isSource);
  for (let last = loaded; !signal.aborted; await sleep(POLL_MS, signal)) {
    const now = await fingerprint(folder, isSource);
    if (now === last && now !== loaded && !signal.aborted) {
      loaded = now;
      await onChange();
    }
    last = now;
  }
}

/** A text that changes whenever one of the application's sources does. */
export async function fingerprintOfSources(application: ScriptedFolder): Promise<string> {
  return await fingerprint(application.folder, await sourceFilterOf(application));
}

async function sourceFilterOf({ name, folder }: ScriptedFolder): Promise<(name: string) => boolean> {
  // An FMS script keeps its data beside its code, in XML files among others.
  const isAsc = (await findScript(name, folder).catch(() => undefined))?.isAsc;
  return (name) => isCodeOrConfiguration(name) || (!isAsc && SOURCE.test(name));
}

async function fingerprint(root: string, isSource: (name: string) => boolean): Promise<string> {
  const folders = [root];
  const lines: string[] = [];
  let entries = 0;
  for (const folder of folders) {
    for (const { name, isDirectory } of await Array.fromAsync(Deno.readDir(folder)).catch(() => [])) {
      if (name.startsWith(".") || (folder === root && NOT_SOURCE.has(name)) || ++entries > MAX_ENTRIES) continue;
      const path = join(folder, name);
      if (isDirectory) folders.push(path);
      else if (isSource(name)) {
        lines.push(
          await Deno.stat(path).then(({ size, mtime, ino }) => `${path} ${size} ${mtime?.getTime()} ${ino}`, () => ""),
        );
      }
    }
  }
  return lines.sort().join("\n");
}
