import { Refusal } from "../../base/refusal.ts";
import { sleep, unlessAborted } from "../../base/timers.ts";
import type { StreamAddress } from "../../core/access/address.ts";
import type { Application } from "../../core/apps/application.ts";
import type { JobState } from "../../core/jobs/job.ts";
import { FEED_SLOT, type JobContext, type JobPlan, type JobSpec, type JobWork } from "../../core/jobs/job_plan.ts";
import type { JobPlacement } from "../../core/jobs/registry.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { messageOf, quote } from "../../log/log.ts";
import { EdgeMethod } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { ask } from "../edge/uplink.ts";
import { LEASE_MS, type Member } from "./members.ts";
import type { ClusterNode } from "./node.ts";
import { feedRequest, type Streams } from "./streams.ts";

const RETRY_MS = 500;
/** These serve the viewers of the node that runs them. */
const RUNS_WHERE_ASKED: readonly JobSpec["kind"][] = ["fallback", "transcode", "renditions"];

/**
 * Runs the jobs of an application without a script on the node that has their stream. A job that feeds a stream makes this
 * node its owner. A recording or a push waits until the stream has an owner, and is handed to that node.
 */
export class ClusterJobs implements JobPlacement {
  readonly #node: ClusterNode;
  readonly #streams: Streams;
  readonly #application: Application;

  constructor(node: ClusterNode, streams: Streams, application: Application) {
    this.#node = node;
    this.#streams = streams;
    this.#application = application;
  }

  place(stream: LiveStream, address: StreamAddress, plan: JobPlan): JobWork {
    const { spec } = plan;

    if (plan.slot === FEED_SLOT) return (context) => this.#runAsOwner(plan, context);
    // A job without a spec is a publisher's own recording, which stays with that publisher.
    if (spec === undefined) return plan.run;
    const isHere = stream.isLive && this.#streams.remoteOwnerOf(this.#application, stream.key) === undefined;
    if (isHere || plan.isPlaced || RUNS_WHERE_ASKED.includes(spec.kind)) {
      return (context) => this.#runHere(plan, context);
    }
    return (context) => this.#runAtOwner(address, spec, context);
  }

  /** If the publisher reconnects to another node, the job stays here and the stream is pulled for it. */
  #runHere({ run }: JobPlan, context: JobContext): Promise<void> {
    this.#streams.follow(this.#application, context.stream);
    return run(context);
  }

  async #runAsOwner({ run }: JobPlan, context: JobContext): Promise<void> {
    const evicted = new AbortController();
    const claimant = { isJob: true, evict: () => evicted.abort() };
    const { leave } = await this.#streams.own(this.#application, context.stream.key, claimant);
    const signal = AbortSignal.any([context.signal, evicted.signal]);
    try {
      if (!signal.aborted) await run({ ...context, signal });
    } finally {
      leave();
    }
    if (evicted.signal.aborted) throw new Refusal("failed", "Another node has taken the stream.");
  }

  /** If the node that runs the job is lost, the job starts again wherever the stream appears next. */
  async #runAtOwner(address: StreamAddress, spec: JobSpec, context: JobContext): Promise<void> {
    const { scope, stream, job, signal, log } = context;
    for (let owner; (owner = await this.#streams.untilOwned(this.#application, stream, signal));) {
      job.node = owner.id === this.#node.id ? undefined : owner.destination.url.replace(/^\w+:\/\//, "");
      if (owner.id === this.#node.id) {
        return await this.#runHere(this.#application.jobs.planOf(scope, address, spec, {}), context);
      }
      try {
        return await this.#runOn(owner, address, spec, context);
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (signal.aborted) return;
        const cause = `The node ${owner.destination.url} cannot be reached: ${messageOf(error)}`;
        if (job.state !== "retrying") log.warning(`A job of ${quote(stream.key)} will be tried again. ${cause}`);
        // Starting over must not replace what has been recorded, which may be on a disk that the nodes share.
        if (spec.kind === "record" && job.state === "running") spec = { ...spec, mode: "append" };
        job.set("retrying", new Error(cause));
        await sleep(RETRY_MS, signal);
      }
    }
  }

  /** Mirrors the state of the job on the other node. Rejects with a `Refusal` if it fails there. */
  async #runOn(owner: Member, address: StreamAddress, spec: JobSpec, { job, signal }: JobContext): Promise<void> {
    const ended = Promise.withResolvers<string | undefined>();
    const { connection } = await owner.destination.connect(
      feedRequest(this.#application, address.key, address.instance),
      {
        signal,
        silenceMs: LEASE_MS,
        onNotice(method, [state, error]) {
          if (method !== EdgeMethod.jobChanged) return;
          if (state === "stopped" || state === "failed") ended.resolve(state === "failed" ? String(error) : undefined);
          else job.set(state as JobState, typeof error === "string" ? new Error(error) : undefined);
        },
      },
    );
    try {
      const name = `${address.format}:${address.name.map(encodeURIComponent).join("/")}${address.extension}`;
      await ask(connection, EdgeMethod.startJob, name, spec);
      const lost = connection.closed.then((error) => Promise.reject(error));
      await unlessAborted(Promise.race([ended.promise, lost]), signal);
      // A node that shuts down leaves the job running.
      if (signal.aborted && this.#node.isDraining) return;
      if (signal.aborted) connection.notify(EdgeMethod.stopJob);
      const failure = await Promise.race([ended.promise, lost]);
      if (failure !== undefined) throw new Refusal("failed", failure);
    } finally {
      await connection.close();
    }
  }
}
