import type { Instance } from "../../core/apps/instance.ts";
import type { Client } from "../../core/clients/client.ts";
import type { Log } from "../../log/log.ts";
import type { Confinement } from "./confinement.ts";
import type { Quotas } from "./quota.ts";
import type { HandlerJobs } from "./streams/handler_jobs.ts";

/** What a run works on, all of which outlives it. */
export interface RunScope {
  readonly instance: Instance;
  readonly confinement: Confinement;
  readonly quotas: Quotas;
  readonly jobs: HandlerJobs;
  readonly log: Log;
  /** Notes that the handler has a publish gate. */
  foundPublishGate(): void;
  findClient(id: string): Client | undefined;
}
