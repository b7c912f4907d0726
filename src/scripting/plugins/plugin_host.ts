import { join, resolve } from "node:path";
import { Refusal } from "../../base/refusal.ts";
import { isWithin } from "../../config/grants.ts";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import type { StreamAddress } from "../../core/access/address.ts";
import type { Caller, Plugins, PluginScope } from "../../core/access/plugins.ts";
import type { FileOrigin } from "../../core/storage/clips.ts";
import { diskFile, realLocation } from "../../core/storage/disk.ts";
import { extensionsOf } from "../../core/storage/locations.ts";
import { WebFiles } from "../../core/storage/web_files.ts";
import { messageOf } from "../../log/log.ts";
import { Confinement } from "../host/confinement.ts";
import { findPlugins } from "./plugin_files.ts";
import { PluginProcess } from "./plugin_process.ts";
import type { Answer, Question } from "./question.ts";

export interface RunningPlugins extends Plugins {
  close(): Promise<void>;
}

/** Starts the plug-ins that `conf/plugins` has. */
export async function startPlugins(settings: RootSettings): Promise<RunningPlugins> {
  const { folder, names } = await findPlugins(settings);
  const confinement = await Confinement.of(folder, settings.pluginSandbox.grants);
  const processes = new Map([...names].map(([kind, name]) => [
    kind,
    new PluginProcess(kind, join(confinement.folder, name), confinement, settings.pluginSandbox),
  ]));
  for (const process of processes.values()) process.start();
  const [access, authorization, file] = [
    processes.get("access"),
    processes.get("authorization"),
    processes.get("file"),
  ];
  const webFiles = new WebFiles(({ hostname, port, protocol }) =>
    confinement.checkReach({ hostname, port: Number(port) || (protocol === "https:" ? 443 : 80) })
  );

  async function originOf({ path, url, headers = [] }: Answer): Promise<FileOrigin | false | undefined> {
    if (url !== undefined) return await webFiles.find(url, headers as [string, string][]) ?? false;
    if (path === undefined) return undefined;
    const real = await realLocation(resolve(settings.root, path));
    if (!isWithin(real, ...confinement.readable)) throw new Error(`${real} is not granted; <AllowRead> would grant it`);
    return await Deno.stat(real).then(({ isFile }) => isFile && diskFile(real), () => false as const);
  }

  return {
    access: access && (async (scope, caller, args) => void admitted(await access.ask(about(scope, caller), args))),
    authorize: authorization &&
      (async (scope, caller, address, action) =>
        admitted(await authorization.ask({ ...about(scope, caller, address), action })).name),
    findFile: file && (async (scope, caller, address) => {
      const answer = await file.ask(about(scope, caller, address));
      return answer.isAdmitted && await originOf(answer).catch((error) => {
        file.log.error(`The file that the plug-in names cannot be read: ${messageOf(error)}`);
        throw new Refusal("failed", "The file cannot be read; the server's log says why.");
      });
    }),
    close: async () => void await Promise.all([...processes.values()].map((process) => process.close())),
  };
}

function about(scope: PluginScope, caller: Caller | undefined, address?: StreamAddress): Omit<Question, "kind"> {
  const client = caller && clientOf(caller);
  if (address === undefined) return { ...scope, client };
  const { key: name, format, query } = address;
  return { ...scope, client, name, format, query, extension: extensionsOf(address)[0] };
}

function clientOf(
  { info: { ip, protocol, agent, url, pageUrl, swfUrl }, address: { query } }: Caller,
): Question["client"] {
  return { ip, protocol, agent, url, query, pageUrl, swfUrl };
}

function admitted(answer: Answer): Answer {
  if (answer.isAdmitted) return answer;
  const { reason = "The request was refused.", redirectUrl } = answer;
  throw new Refusal("denied", reason, { redirectUrl, note: "a plug-in refused it" });
}
