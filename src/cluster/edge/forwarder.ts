import { Refusal } from "../../base/refusal.ts";
import { Application, type ApplicationHost, type Connecting } from "../../core/apps/application.ts";
import type { Client } from "../../core/apps/client.ts";
import type { ProxyRequest, Route } from "./destination.ts";
import { OriginPulls } from "./origin_pull.ts";
import { RemoteClient, type UplinkTiming } from "./remote_client.ts";
import { BRIDGE_MS } from "./uplink.ts";

const SWEEP_MS = 1000;
const USUAL_TIMING: UplinkTiming = { reportMs: 20_000, bridgeMs: BRIDGE_MS };

/**
 * Serves clients whose application runs on another server. Each such application has a stand-in here, with no folder and
 * no script, which holds the clients and the live streams that they share.
 */
export class Forwarder {
  readonly pulls: OriginPulls = new OriginPulls();
  readonly #host: ApplicationHost;
  readonly #timing: UplinkTiming;
  readonly #standIns = new Map<string, Application>();
  readonly #sweepTimer = setInterval(() => this.#sweep(), SWEEP_MS);
  #isClosed = false;

  constructor(host: ApplicationHost, timing: UplinkTiming = USUAL_TIMING) {
    this.#timing = timing;
    this.#host = host;
  }

  get standIns(): Application[] {
    return [...this.#standIns.values()];
  }

  /** Rejects with a `Refusal`. See `OriginOptions`. */
  async connect(connecting: Connecting, prefix: string, route: Route, proxied: ProxyRequest): Promise<Client> {
    if (this.#isClosed) throw new Refusal("failed", "The server is stopping.");
    const { address, args } = connecting;
    return await this.#standIn(address.application).withInstance(address.instance, async (instance) => {
      const client = new RemoteClient(instance, connecting, {
        route,
        proxied,
        prefix,
        pulls: this.pulls,
        timing: this.#timing,
      });
      await instance.admit(client, args);
      return client;
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#sweepTimer);
    await Promise.all(this.standIns.map((application) => application.close()));
    await this.pulls.close();
  }

  #standIn(name: string): Application {
    const host = this.#host;
    let application = this.#standIns.get(name);
    if (application === undefined) {
      const log = host.services.logs.of({ ...host.logPlace, application: name });
      application = new Application({ name, host, log, script: undefined, settings: () => host.settings.usual });
      this.#standIns.set(name, application);
    }
    return application;
  }

  /** Anyone can name an application, so only those that the origin has admitted someone to are kept. */
  #sweep(): void {
    for (const [key, { isInUse, counts }] of this.#standIns) {
      if (!isInUse && counts.admitted === 0) this.#standIns.delete(key);
    }
  }
}
