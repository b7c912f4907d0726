import type { ScriptSettings } from "../../config/settings/script_settings.ts";
import type { Instance } from "../../core/apps/instance.ts";

/** Whether `JSEngine/Security/RPC` lets a peer call a method on this kind of object. It writes `a/b` as `a.b`. */
export function isCallable(
  { application }: Instance,
  kind: keyof NonNullable<ScriptSettings["callablePrefixes"]>,
  method: string,
): boolean {
  const path = method.replaceAll("/", ".");
  return application.settings.script.callablePrefixes?.[kind].some((prefix) => path.startsWith(prefix)) ?? true;
}
