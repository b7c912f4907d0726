import type { Quota } from "../../../base/quota.ts";
import { addressInInstance } from "../../../core/access/address.ts";
import type { Instance } from "../../../core/apps/instance.ts";
import type { JobOwner, JobSpec } from "../../../core/jobs/job_plan.ts";
import type { StreamJob } from "../../../core/jobs/registry.ts";
import type { Log } from "../../../log/log.ts";
import type { Confinement } from "../confinement.ts";

/** Code that runs again after a reload, and so states which jobs should exist: the start function, or a stream's `onLive`. */
export interface Declaration {
  /** The key of the stream whose `onLive` it is, or `undefined` for the start function. */
  readonly onLiveOf: string | undefined;
  readonly run: number;
}

/** An instance's script as the owner of jobs. It belongs to the instance, so the jobs outlive the script's process. */
export class HandlerJobs {
  readonly owner: JobOwner;
  readonly #instance: Instance;
  readonly #declared = new Map<StreamJob, Declaration>();

  constructor(instance: Instance, confinement: Confinement, quota: Quota, log: Log) {
    this.#instance = instance;
    this.owner = { quota, log, checkReach: (remote) => confinement.checkReach(remote) };
  }

  /** Throws if the job cannot start. */
  start(streamName: string, spec: JobSpec, declaration: Declaration | undefined): StreamJob {
    const instance = this.#instance;
    const job = instance.application.jobs.start(
      instance,
      addressInInstance(instance.folders, streamName),
      spec,
      this.owner,
    );
    if (declaration === undefined) return job;
    if (!this.#declared.has(job)) job.done.then(() => this.#declared.delete(job));
    this.#declared.set(job, declaration);
    return job;
  }

  /** Gives up the jobs that the same code asked for in an earlier run and not in this one: their lines have been removed. */
  dropUndeclared({ onLiveOf, run }: Declaration): void {
    for (const [job, declaration] of this.#declared) {
      if (declaration.onLiveOf === onLiveOf && declaration.run !== run) job.disown(this.owner);
    }
  }
}
