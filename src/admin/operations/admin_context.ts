import { Quota } from "../../base/quota.ts";
import type { Topology } from "../../cluster/topology.ts";
import type { JobOwner } from "../../core/jobs/job_plan.ts";
import type { MemoryWatch } from "../../core/memory/memory_watch.ts";
import type { Accounts } from "../access/accounts.ts";
import type { Monitor } from "../monitor/monitor.ts";
import { Catalogue } from "./catalogue.ts";
import { DebugSessions } from "./debug_sessions.ts";

const MAX_JOBS = 1000;
const MAX_OPEN_RESPONSES = 200;

/** What all of a server's administrators share. */
export interface AdminContext {
  readonly monitor: Monitor;
  readonly memoryWatch: MemoryWatch;
  readonly accounts: Accounts;
  readonly topology: Topology;
  readonly catalogue: Catalogue;
  readonly debugSessions: DebugSessions;
  /** All administrators are one owner of jobs. */
  readonly jobOwner: JobOwner;
  /** Event streams and previews. */
  readonly openResponses: Quota;
  close(): void;
}

export function openAdminContext(
  { monitor, memoryWatch, accounts, topology }: Pick<AdminContext, "monitor" | "memoryWatch" | "accounts" | "topology">,
): AdminContext {
  const debugSessions = new DebugSessions();
  const unwatch = monitor.watch({ sampled: () => debugSessions.sweep() });
  return {
    monitor,
    memoryWatch,
    accounts,
    topology,
    debugSessions,
    jobOwner: { quota: new Quota(MAX_JOBS, `${MAX_JOBS} recordings and relays are running.`) },
    catalogue: new Catalogue(),
    openResponses: new Quota(MAX_OPEN_RESPONSES, `${MAX_OPEN_RESPONSES} event streams and previews are open already.`),
    close() {
      unwatch();
      debugSessions.close();
    },
  };
}
