/** Finds the applications in which a handler's `onPublish` takes the place of the publish key, to tell the operator. */

import { dirname, join } from "node:path";
import { isWithin } from "../../config/grants.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import { findScript } from "./find_script.ts";

export const PUBLISH_GATE_NOTE =
  "The publish key is not asked for here: the handler has an onPublish gate, and whoever that admits may publish. " +
  "If it only starts jobs, move them to onLive.";

const MAX_MODULES = 100;
const MAX_MODULE_BYTES = 1024 * 1024;
/** Strings are matched too, and kept, so that the `//` of a URL is not taken for a comment. */
const COMMENT_OR_STRING = /\/\/.*|\/\*[^]*?(?:\*\/|$)|("(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?|`(?:\\.|[^`\\])*`?)/g;
const LOCAL_IMPORT = /\b(?:from|import)\s*\(?\s*["'](\.\.?\/[^"'\n]+)["']/g;

/** Whether the application would ask for the publish key, if it had no gate. */
export function gateReplacesKey({ allowPublish, security }: ApplicationSettings): boolean {
  return allowPublish && security.needsPublishKey && security.needsEncoderLogin !== true;
}

/**
 * Reads a handler's modules for a call of `onPublish`, without running them. A gate that this misses is reported when an
 * instance first starts. An FMS script's `onPublish` is no gate.
 */
export async function seemsToGatePublishing(name: string, folder: string): Promise<boolean> {
  const script = await findScript(name, folder);
  const paths = new Set(script === undefined || script.isAsc ? [] : [script.path]);
  for (const path of paths) {
    const code = (await readModule(path)).replace(COMMENT_OR_STRING, "$1");
    if (/\bonPublish\s*\(/.test(code)) return true;
    for (const [, specifier] of code.matchAll(LOCAL_IMPORT)) {
      const imported = join(dirname(path), specifier);
      if (paths.size < MAX_MODULES && isWithin(imported, folder)) paths.add(imported);
    }
  }
  return false;
}

/** A module that cannot be read is reported when the handler is loaded. */
async function readModule(path: string): Promise<string> {
  const info = await Deno.stat(path).catch(() => undefined);
  return info?.isFile && info.size <= MAX_MODULE_BYTES ? await Deno.readTextFile(path).catch(() => "") : "";
}
