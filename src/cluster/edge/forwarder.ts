import { Refusal } from "../../base/refusal.ts";
import { Application, type ApplicationHost } from "../../core/apps/application.ts";
import { Client, type Connecting } from "../../core/clients/client.ts";
import type { ClientSession } from "../../core/clients/session.ts";
import type { JobPlan, JobWork } from "../../core/jobs/job_plan.ts";
import type { JobPlacement } from "../../core/jobs/registry.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import type { ProxyRequest, Route } from "./destination.ts";
import { OriginPulls } from "./origin_pull.ts";
import { RemoteSession, type UplinkTiming } from "./remote_session.ts";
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
  async connect(connecting: Connecting, prefix: string, route: Route, proxied: ProxyRequest): Promise<ClientSession> {
    if (this.#isClosed) throw new Refusal("failed", "The server is stopping.");
    const { address } = connecting;
    return await this.standInFor(address.application).withInstance(address.instance, async (instance) => {
      const session = new RemoteSession(new Client(instance, connecting), {
        route,
        proxied,
        prefix,
        pulls: this.pulls,
        timing: this.#timing,
      });
      await instance.admit(session.client, () => session.passGate());
      return session;
    });
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#sweepTimer);
    await Promise.all(this.standIns.map((application) => application.close()));
    await this.pulls.close();
  }

  standInFor(name: string): Application {
    const host = this.#host;
    let application = this.#standIns.get(name);
    if (application === undefined) {
      const log = host.services.logs.of({ ...host.logPlace, application: name });
      const jobs: JobPlacement = { place: (stream, _address, plan) => this.#placeJob(stream, plan) };
      const settings = () => host.settings.usual;
      application = new Application({ name, host, log, script: undefined, settings, distribute: () => ({ jobs }) });
      this.#standIns.set(name, application);
    }
    return application;
  }

  /**
   * Files, settings and stream names belong to the origin, so an edge's only job is to push a stream that it is
   * pulling.
   */
  #placeJob(stream: LiveStream, { kind, run }: JobPlan): JobWork {
    if (kind === "push" && this.pulls.of(stream) !== undefined) return run;
    const problem = kind === "push"
      ? "Nobody plays that stream at this edge"
      : `This server is an edge, and cannot ${kind}`;
    throw new Refusal("failed", `${problem}: start the job at the origin.`, { isMisplaced: true });
  }

  /** Anyone can name an application, so an unused stand-in is kept only if it has ever admitted a client. */
  #sweep(): void {
    for (const [key, { isInUse, counts }] of this.#standIns) {
      if (!isInUse && counts.admitted === 0) this.#standIns.delete(key);
    }
  }
}
