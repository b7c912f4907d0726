import { hostname } from "node:os";
import { DEFAULT_VIRTUAL_HOST } from "../../../config/settings/virtual_host_settings.ts";
import { addressInInstance } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { RtmpClient } from "../../../protocols/rtmp/client/rtmp_client.ts";
import { checkBandwidth } from "../../../protocols/rtmp/server/bandwidth_check.ts";
import type { AscSettings, AscToServer, ClientSettings } from "../../bridge/asc_messages.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { ObjectLinks } from "../object_links.ts";
import type { RunScope } from "../run_scope.ts";
import type { SandboxProcess } from "../sandbox_process.ts";
import { clipRequests } from "./clip_requests.ts";
import { Connection } from "./connections.ts";
import { FileRequests } from "./file_requests.ts";
import { objectRequests } from "./object_requests.ts";
import { StreamRequests, type StreamScope } from "./stream_requests.ts";
import { VirtualPaths } from "./virtual_paths.ts";

/** Scripts tell servers from players by this prefix. */
export const SCRIPT_AGENT = "FlashCom/3.5.7 (Afterglow)";

export function ascSettings({ application }: Instance): AscSettings {
  const { config, callTimeoutMs, httpTimeoutMs, maxRedirects, maxUnprocessedChars } = application.settings.script;
  const server = `${Deno.build.os}/${SCRIPT_AGENT}`;
  const [name = hostname()] = application.host.settings.name === DEFAULT_VIRTUAL_HOST
    ? []
    : application.host.settings.hostnames;
  return { hostname: name, server, config, callTimeoutMs, httpTimeoutMs, maxRedirects, maxUnprocessedChars };
}

/** Carries out, for one run, what only FMS scripts can ask. */
export class AscRequests {
  readonly handlers: Handlers<AscToServer>;
  readonly #scope: StreamScope;
  readonly #streams: StreamRequests;
  readonly #paths: VirtualPaths;
  readonly #connections = new Map<number, Connection>();

  constructor(run: number, process: SandboxProcess, scope: RunScope, links: ObjectLinks) {
    const { instance, confinement, quotas, findClient } = scope;
    const connection = (remote: number) => {
      const found = this.#connections.get(remote);
      if (found === undefined) throw new Error("The connection is closed");
      return found;
    };
    this.#scope = { instance, bridge: process.bridge, run, quota: quotas.jobs, owner: { log: scope.log }, connection };
    this.#streams = new StreamRequests(this.#scope);
    this.#paths = new VirtualPaths(instance, confinement);
    const { saveObjects, clearObjects, ...objects } = objectRequests(this.#scope, links);
    const { measure, clearStreams } = clipRequests(instance, quotas.lengths);
    const onDisk = <Args extends unknown[]>(handler: (...args: Args) => unknown) => (...args: Args) =>
      process.whileWaiting(async () => await handler(...args));
    this.handlers = {
      ...this.#streams.handlers,
      ...objects,
      saveObjects: onDisk(saveObjects),
      clearObjects: onDisk(clearObjects),
      measure: onDisk(measure),
      clearStreams: onDisk(clearStreams),
      ...new FileRequests(instance, confinement, (work) => process.whileWaiting(work)).handlers,
      clientSettings({ client: id }): ClientSettings | undefined {
        const client = findClient(id);
        if (client === undefined) return undefined;
        const { readAccess, writeAccess, audioSampleAccess, videoSampleAccess, virtualKey, bandwidth } = client;
        return { readAccess, writeAccess, audioSampleAccess, videoSampleAccess, virtualKey, ...bandwidth };
      },
      setVirtualKey({ client: id, key }) {
        const client = findClient(id);
        if (client !== undefined) client.virtualKey = key;
      },
      checkBandwidth({ client: id }) {
        const client = findClient(id);
        if (client !== undefined) checkBandwidth(client);
      },
      pingClient({ client: id }) {
        const client = findClient(id);
        // Scripts drop a client that does not answer, and a viewer by HTTP cannot be asked.
        return client !== undefined && (client.peer.rpc?.ping() ?? true);
      },
      flushRecording: onDisk(async ({ stream }) => {
        const { key, format } = addressInInstance([], stream);
        const job = instance.application.jobs.of(instance.streams.find(key)).find(({ plan }) =>
          plan.format === (format === "mp4" ? "mp4" : "flv")
        );
        await job?.plan.flush?.();
        return job?.isActive ?? false;
      }),
      setVirtualPath: ({ prefix, folder, virtualKey = "" }) => this.#paths.set(prefix, folder, virtualKey),
    };
  }

  connected(remote: number, client: RtmpClient): void {
    const { bridge, run } = this.#scope;
    const connection = new Connection(client, (info) => bridge.tell("remoteStatus", { run, remote }, [info]));
    this.#connections.set(remote, connection);
    connection.closed.addEventListener("abort", () => this.#connections.delete(remote));
  }

  streamSettled(key: string): Promise<void> | undefined {
    return this.#streams.settled(key);
  }

  close(): void {
    this.#streams.close();
    this.#paths.close();
  }
}
