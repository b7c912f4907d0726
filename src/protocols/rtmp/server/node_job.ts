import * as v from "valibot";
import { EncodedOnce } from "../../../base/encoded_once.ts";
import { Quota } from "../../../base/quota.ts";
import { Refusal } from "../../../base/refusal.ts";
import { addressesInApplication } from "../../../core/access/address.ts";
import { isGateless } from "../../../core/access/hop.ts";
import type { Client } from "../../../core/clients/client.ts";
import type { Job } from "../../../core/jobs/job.ts";
import type { JobOwner } from "../../../core/jobs/job_plan.ts";
import { EdgeMethod } from "../wire/edge_protocol.ts";

const MAX_NODE_JOBS = 10_000;
/** The node that asks has checked the grants of the job's real owner. */
const NODES: JobOwner = {
  quota: new Quota(MAX_NODE_JOBS, `Other nodes may start at most ${MAX_NODE_JOBS} jobs here.`),
};
const rendition = v.optional(v.string());
const SPEC = v.variant("kind", [
  v.object({ kind: v.literal("record"), mode: v.picklist(["record", "append"]), rendition }),
  v.object({ kind: v.literal("push"), url: v.string(), rendition }),
]);

/**
 * Starts a job that another node of the cluster asks for, and keeps that node informed. The job goes on if the connection
 * ends. Throws a `Refusal`.
 */
export function startNodeJob(client: Client, name: string, spec: unknown): Job {
  const { instance, info, peer } = client;
  const { jobs, hasScript } = instance.application;
  if (!info.hop?.isPlaced || !isGateless(info) || hasScript || !v.is(SPEC, spec)) {
    throw new Refusal("denied", "Only a node of this cluster may start a recording or a push.");
  }
  const [address] = addressesInApplication(client.address, name);
  const plan = { ...jobs.planOf(instance, address, spec, NODES), spec, isPlaced: true };
  const job = jobs.startPlan(instance, address, plan, NODES);
  const report = () =>
    peer.rpc?.notify(new EncodedOnce({ method: EdgeMethod.jobChanged, args: [job.state, job.error?.message] }));
  client.onLeave(job.watch(report));
  report();
  return job;
}
