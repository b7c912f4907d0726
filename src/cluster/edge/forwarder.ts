import { Refusal } from "../../base/refusal.ts";
import { Application, type ApplicationHost, type Connecting } from "../../core/apps/application.ts";
import type { Client } from "../../core/apps/client.ts";
import type { Errand, Route } from "./destination.ts";
import { Mirrors } from "./origin_pull.ts";
import { type Pace, RemoteClient } from "./remote_client.ts";
import { BRIDGE_MS } from "./uplink.ts";

const SWEEP_MS = 1000;
const USUAL_PACE: Pace = { reportMs: 20_000, bridgeMs: BRIDGE_MS };

/**
 * Serves clients whose application runs on another server. Each such application has a stand-in here, with no folder and
 * no script, which holds the clients and the live streams that they share.
 */
export class Forwarder {
  readonly mirrors: Mirrors = new Mirrors();
  readonly #host: ApplicationHost;
  readonly #pace: Pace;
  readonly #standIns = new Map<string, Application>();
  readonly #sweepTimer = setInterval(() => this.#sweep(), SWEEP_MS);
  #isClosed = false;

  constructor(host: ApplicationHost, pace: Pace = USUAL_PACE) {
    this.#pace = pace;
    this.#host = host;
  }

  get standIns(): Application[] {
    return [...this.#standIns.values()];
  }

  /** Rejects with a `Refusal`. See `Whereabouts`. */
  async connect(connecting: Connecting, prefix: string, route: Route, errand: Errand): Promise<Client> {
    if (this.#isClosed) throw new Refusal("failed", "The server is stopping.");
    const { address, args } = connecting;
    return await this.#standIn(address.application).withInstance(address.instance, async (instance) => {
      const client = new RemoteClient(instance, connecting, {
        route,
        errand,
        prefix,
        mirrors: this.mirrors,
        pace: this.#pace,
      });
      await instance.admit(client, args);
      return client;
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#sweepTimer);
    await Promise.all(this.standIns.map((application) => application.close()));
    await this.mirrors.close();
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
    for (const [key, { isInUse, tally }] of this.#standIns) {
      if (!isInUse && tally.admitted === 0) this.#standIns.delete(key);
    }
  }
}
