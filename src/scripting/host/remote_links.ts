import type { Quota } from "../../base/quota.ts";
import type { Counts } from "../../core/events/counts.ts";
import { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { parseRtmpUrl } from "../../protocols/rtmp/client/rtmp_url.ts";
import type { Handlers } from "../bridge/channel.ts";
import type { ToServer } from "../bridge/messages.ts";
import type { Confinement } from "./confinement.ts";
import type { Bridge } from "./sandbox_process.ts";

/** Reads the answer to a `call` or a `remoteCall`. */
export function outcomeOf(answer: unknown): { readonly value: unknown } | undefined {
  return Array.isArray(answer) ? { value: answer[0] } : undefined;
}

export interface RemoteOptions {
  readonly agent?: string;
  /** Where the connections' bytes are counted. */
  readonly counts: Counts;
  isCallable(method: string): boolean;
  /** For a run that does more with its connections than make calls. */
  connected?(remote: number, client: RtmpClient): void;
}

/** The connections to other servers that one run has asked for. */
export class RemoteLinks {
  readonly #bridge: Bridge;
  readonly #run: number;
  readonly #confinement: Confinement;
  readonly #quota: Quota;
  readonly #options: RemoteOptions;
  readonly #clients = new Map<number, RtmpClient>();
  readonly #closed = new AbortController();

  constructor(bridge: Bridge, run: number, confinement: Confinement, quota: Quota, options: RemoteOptions) {
    this.#options = options;
    this.#bridge = bridge;
    this.#run = run;
    this.#confinement = confinement;
    this.#quota = quota;
  }

  readonly handlers: Pick<Handlers<ToServer>, "dial" | "callRemote" | "closeRemote"> = {
    dial: async ({ remote, url: text, isAmf3 }, args) => {
      const ids = { run: this.#run, remote };
      const url = parseRtmpUrl(text);
      this.#confinement.checkReach(url);
      const release = this.#quota.take();
      const onCall = async (method: string, args: readonly unknown[]) =>
        this.#options.isCallable(method)
          ? outcomeOf(await this.#bridge.request("remoteCall", { ...ids, method }, args))
          : undefined;
      const options = { args, onCall, isAmf3, agent: this.#options.agent, signal: this.#closed.signal };
      const client = await RtmpClient.connect(url, options).catch((error) => {
        release();
        throw error;
      });
      if (this.#closed.signal.aborted || this.#clients.has(remote)) client.close();
      else {
        this.#clients.set(remote, client);
        this.#options.connected?.(remote, client);
      }
      const stopMeter = this.#options.counts.meter(client);
      client.closed.then(() => {
        release();
        stopMeter();
        if (this.#clients.get(remote) === client) this.#clients.delete(remote);
        this.#bridge.tell("remoteClosed", ids);
      });
    },
    callRemote: ({ remote, method }, args) =>
      this.#clients.get(remote)?.call(method, ...args) ?? Promise.reject(new Error("The connection is closed")),
    closeRemote: ({ remote }) => this.#clients.get(remote)?.close(),
  };

  async close(): Promise<void> {
    this.#closed.abort();
    await Promise.all([...this.#clients.values()].map((client) => client.close()));
  }
}
