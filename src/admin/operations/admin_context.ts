import { Quota } from "../../base/quota.ts";
import type { Topology } from "../../cluster/topology.ts";
import type { Accounts } from "../access/accounts.ts";
import type { Monitor } from "../monitor/monitor.ts";
import { Catalogue } from "./catalogue.ts";
import { DebugSessions } from "./debug_sessions.ts";
import { StreamJobs } from "./stream_jobs.ts";

const MAX_OPEN_RESPONSES = 200;

/** What all of a server's administrators share. */
export interface AdminContext {
  readonly monitor: Monitor;
  readonly accounts: Accounts;
  readonly topology: Topology;
  readonly catalogue: Catalogue;
  readonly debugSessions: DebugSessions;
  readonly jobs: StreamJobs;
  /** Event streams and previews. */
  readonly openResponses: Quota;
  close(): Promise<void>;
}

export function openAdminContext(monitor: Monitor, accounts: Accounts, topology: Topology): AdminContext {
  const [debugSessions, jobs] = [new DebugSessions(), new StreamJobs()];
  const unwatch = monitor.watch({ sampled: () => debugSessions.sweep() });
  return {
    monitor,
    accounts,
    topology,
    debugSessions,
    jobs,
    catalogue: new Catalogue(),
    openResponses: new Quota(MAX_OPEN_RESPONSES, `${MAX_OPEN_RESPONSES} event streams and previews are open already.`),
    close() {
      unwatch();
      debugSessions.close();
      return jobs.close();
    },
  };
}
