import { Refusal } from "../../base/refusal.ts";
import { quote } from "../../log/log.ts";
import type { StreamAddress } from "../access/address.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { type Connectors, remoteOf } from "./connector.ts";
import { Job } from "./job.ts";
import type { JobOwner, JobPlan, JobScope, JobSpec, JobWork } from "./job_plan.ts";
import { isPictureName, pictureFallbackPlan } from "./picture_fallback.ts";
import { fallbackPlan, playlistPlan } from "./playlist.ts";
import { recordPlan } from "./record.ts";
import { pullPlan, pushPlan } from "./relay.ts";
import { onRendition, renditionsPlan } from "./renditions.ts";
import { transcodePlan } from "./transcode.ts";

/** Decides where a job runs, on a server that is an edge or a node of a cluster. */
export interface JobPlacement {
  /** Gives the work to do in place of the plan's own. Throws a `Refusal` for a job that this server cannot take. */
  place(stream: LiveStream, address: StreamAddress, plan: JobPlan): JobWork;
}

/** A job in the registry. It lasts until its work ends, or it is stopped, or none of its owners wants it any more. */
export class StreamJob extends Job {
  readonly id: string = crypto.randomUUID();
  /** Each owner, and whether it wants the job only until the stream goes off the air. */
  readonly #owners = new Map<JobOwner, boolean>();

  constructor(
    readonly plan: JobPlan,
    readonly scope: JobScope,
    readonly stream: LiveStream,
    work: (job: Job, signal: AbortSignal) => Promise<void>,
  ) {
    super(work);
  }

  addOwner(owner: JobOwner, isUntilOffAir = false): void {
    this.#owners.set(owner, isUntilOffAir && this.#owners.get(owner) !== false);
  }

  /** Stops the job if this was its last owner. */
  disown(owner: JobOwner): void {
    if (this.#owners.delete(owner) && this.#owners.size === 0) this.stop();
  }

  wentOffAir(): void {
    for (const [owner, isUntilOffAir] of this.#owners) if (isUntilOffAir) this.disown(owner);
  }
}

/** All the jobs of an application's streams, whoever has started them. Asking for a job that is under way gives that job. */
export class JobRegistry {
  readonly #connectors: Connectors;
  readonly #placement: JobPlacement | undefined;
  readonly #slots = new WeakMap<LiveStream, Map<string, StreamJob>>();
  readonly #unfinished = new Set<StreamJob>();

  constructor(connectors: Connectors, placement?: JobPlacement) {
    this.#connectors = connectors;
    this.#placement = placement;
  }

  /** A stream's jobs, oldest first. A failed recording stays in the list, so that an operator can see why it failed. */
  of(stream: LiveStream | undefined): StreamJob[] {
    const jobs = [...stream && this.#slots.get(stream)?.values() || []];
    return jobs.filter(({ isActive, state, plan }) => isActive || (state === "failed" && plan.kind === "record"));
  }

  /** Takes a failed recording off its stream's list. */
  dismiss(job: StreamJob): void {
    const slots = this.#slots.get(job.stream);
    if (job.state !== "failed" || slots?.get(job.plan.slot) !== job) return;
    slots.delete(job.plan.slot);
    job.scope.events.emit({ type: "stream", change: "changed", key: job.stream.key });
  }

  /** Throws if the job cannot start: a `TypeError` for a bad URL, a `Refusal`, or what the owner's `checkReach` throws. */
  start(scope: JobScope, address: StreamAddress, spec: JobSpec, owner: JobOwner): StreamJob {
    const isUntilOffAir = "isUntilOffAir" in spec && spec.isUntilOffAir;
    return this.startPlan(scope, address, { ...this.planOf(scope, address, spec, owner), spec }, owner, isUntilOffAir);
  }

  planOf(scope: JobScope, address: StreamAddress, spec: JobSpec, owner: JobOwner): JobPlan {
    switch (spec.kind) {
      case "record":
        return onRendition(recordPlan(scope, address, spec.mode), spec.rendition);
      case "transcode":
        return transcodePlan(spec.ladder);
      case "renditions":
        return renditionsPlan(address.key, spec.names);
      case "play":
        return playlistPlan(address.key, spec.items, spec.isLooped);
      case "fallback":
        if (!spec.items.some(({ name }) => isPictureName(name))) return fallbackPlan(address.key, spec.items);
        if (spec.items.length === 1) return pictureFallbackPlan(spec.items[0].name);
        throw new TypeError("A picture must be the only item of a fallback");
      case "push":
      case "pull": {
        const remote = remoteOf(this.#connectors, spec.url);
        const plan = spec.kind === "push"
          ? onRendition(pushPlan(remote, owner), spec.rendition)
          : pullPlan(remote, owner, spec.isOnDemand);
        // This comes last, so that nobody is told to grant access for a job that could not work anyway.
        owner.checkReach?.(remote);
        return plan;
      }
    }
  }

  /** As `start`, for a job that needs more than a `JobSpec` can say. */
  startPlan(scope: JobScope, address: StreamAddress, plan: JobPlan, owner: JobOwner, isUntilOffAir = false): StreamJob {
    scope.streams.checkOpen();
    const old = this.of(scope.streams.find(address.key)).find((job) => job.plan.slot === plan.slot);
    const isSame = old?.isActive && plan.identity !== undefined && plan.identity === old.plan.identity;
    const job = isSame ? old : this.#launch(scope, address, plan, owner);
    job.addOwner(owner, isUntilOffAir);
    // The old job is stopped only now, so that the stream passes from one feed to the next without going off the air.
    if (job !== old) old?.stop();
    if (isUntilOffAir && !scope.streams.isOnAir(address.key)) job.wentOffAir();
    return job;
  }

  /** Throws a `Refusal` if feeding a stream from these would close a loop, in which frames would circle for ever. */
  checkNoLoop({ streams }: JobScope, key: string, sourceKeys: Iterable<string>): void {
    const upstream = new Set(sourceKeys);
    for (const sourceKey of upstream) {
      if (sourceKey === key) throw new Refusal("failed", "The stream would be feeding itself.");
      for (const { plan } of this.of(streams.find(sourceKey))) plan.sourceKeys?.forEach((next) => upstream.add(next));
    }
  }

  /** Takes an owner off all of its jobs, which stops those that have no other. */
  disown(owner: JobOwner): void {
    for (const job of this.#unfinished) job.disown(owner);
  }

  /** Stops the jobs of one instance, or all of them. Resolves when they have ended, and their files are complete. */
  async stopAll(scope?: JobScope): Promise<void> {
    await Promise.all(
      [...this.#unfinished].filter((job) => job.scope === (scope ?? job.scope)).map((job) => job.stop()),
    );
  }

  #launch(scope: JobScope, address: StreamAddress, plan: JobPlan, owner: JobOwner): StreamJob {
    const { key } = address;
    const log = owner.log ?? scope.log;
    this.checkNoLoop(scope, key, plan.sourceKeys ?? []);
    using cleanUps = new DisposableStack();
    if (owner.quota !== undefined) cleanUps.defer(owner.quota.take());
    const stream = scope.streams.open(key);
    const slots = this.#slots.get(stream) ?? this.#slots.set(stream, new Map()).get(stream)!;
    cleanUps.defer(stream.hold((event) => event === "off-air" && slots.get(plan.slot)?.wentOffAir()));
    const work = this.#placement?.place(stream, address, plan) ?? plan.run;
    const job = new StreamJob(plan, scope, stream, (job, signal) => work({ scope, stream, job, signal, log }));
    const announce = () => scope.events.emit({ type: "stream", change: "changed", key });
    const held = cleanUps.move();
    slots.delete(plan.slot);
    slots.set(plan.slot, job);
    this.#unfinished.add(job);
    job.watch(announce);
    job.done.then(() => {
      this.#unfinished.delete(job);
      if (job.state === "failed") log.error(`Cannot ${plan.kind} ${quote(key)}: ${job.error?.message}`);
      if (slots.get(plan.slot) === job && !this.of(stream).includes(job)) slots.delete(plan.slot);
      held.dispose();
    });
    announce();
    return job;
  }
}
