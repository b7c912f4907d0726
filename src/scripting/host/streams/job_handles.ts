import type { Job } from "../../../core/jobs/job.ts";
import type { JobSpec } from "../../../core/jobs/job_plan.ts";
import type { StreamJob } from "../../../core/jobs/registry.ts";
import type { PlayRequest } from "../../../core/playback/playlist.ts";
import { messageOf, quote } from "../../../log/log.ts";
import type { Handlers } from "../../bridge/channel.ts";
import type { PlayItemMessage, ToServer } from "../../bridge/messages.ts";
import type { RunScope } from "../run_scope.ts";
import type { Bridge } from "../sandbox_process.ts";

type Handle = number | string;

/** Each time a handler asks for a job that is under way it gets another handle; only the newest are kept informed. */
const MAX_HANDLES_PER_JOB = 1000;
/** Starts the jobs that one run asks for, and keeps its `Job` objects informed. A handle names one of those objects. */
export class JobHandles {
  readonly #run: number;
  readonly #bridge: Bridge;
  readonly #scope: RunScope;
  readonly #isStarting: () => boolean;
  readonly #followed = new Map<StreamJob, { readonly handles: Handle[]; readonly unwatch: () => void }>();

  constructor(run: number, bridge: Bridge, scope: RunScope, isStarting: () => boolean) {
    this.#run = run;
    this.#bridge = bridge;
    this.#scope = scope;
    this.#isStarting = isStarting;
  }

  readonly handlers: Pick<Handlers<ToServer>, JobSpec["kind"]> = {
    record: (ids) =>
      this.#start(ids, { kind: "record", mode: ids.append ? "append" : "record", rendition: ids.rendition }),
    play: (ids) => this.#start(ids, { kind: "play", items: ids.items.map(playRequest), isLooped: ids.loop }),
    fallback: (ids) => this.#start(ids, { kind: "fallback", items: ids.items.map(playRequest) }),
    push: (ids) =>
      this.#start(ids, { kind: "push", url: ids.url, isUntilOffAir: ids.isUntilOffAir, rendition: ids.rendition }),
    transcode: (ids) => this.#start(ids, { kind: "transcode", ladder: ids.ladder, isUntilOffAir: ids.isUntilOffAir }),
    renditions: (ids) => this.#start(ids, { kind: "renditions", names: ids.names, isUntilOffAir: ids.isUntilOffAir }),
    pull: (ids) => this.#start(ids, { kind: "pull", url: ids.url, isOnDemand: ids.isOnDemand }),
  };

  find(handle: Handle): StreamJob | undefined {
    return this.#followed.entries().find(([, { handles }]) => handles.includes(handle))?.[0];
  }

  /** The run's oldest handle for a job. A job that the run has not asked for gets its own id as one. */
  handleOf(job: StreamJob): Handle {
    const handles = this.#follow(job);
    return handles[0] ??= job.id;
  }

  close(): void {
    for (const { unwatch } of this.#followed.values()) unwatch();
    this.#followed.clear();
  }

  #start({ stream, job: handle, onLiveOf }: { stream: string; job: number; onLiveOf?: string }, spec: JobSpec): void {
    const declaration = onLiveOf !== undefined || this.#isStarting() ? { onLiveOf, run: this.#run } : undefined;
    let job: StreamJob;
    try {
      job = this.#scope.jobs.start(stream, spec, declaration);
    } catch (error) {
      this.#scope.log.error(`Cannot ${spec.kind} ${quote(stream.split("?", 1)[0])}: ${messageOf(error)}`);
      return this.#tell(handle, { state: "failed", error: new Error(messageOf(error)) });
    }
    const handles = this.#follow(job);
    if (handles.push(handle) > MAX_HANDLES_PER_JOB) {
      // The oldest is kept, since it is the one that `stream.jobs` shows.
      const error = new Error(`The job goes on, but has ${MAX_HANDLES_PER_JOB} newer handles`);
      this.#tell(handles.splice(1, 1)[0], { state: "failed", error });
    }
    this.#tell(handle, job);
  }

  #follow(job: StreamJob): Handle[] {
    if (!this.#followed.has(job)) {
      const handles: Handle[] = [];
      this.#followed.set(job, { handles, unwatch: job.watch(() => handles.forEach((one) => this.#tell(one, job))) });
      job.done.then(() => this.#followed.delete(job));
    }
    return this.#followed.get(job)!.handles;
  }

  #tell(handle: Handle, { state, error }: Pick<Job, "state" | "error">): void {
    this.#bridge.tell("jobChanged", { run: this.#run, job: handle, state, error: error?.message });
  }
}

function playRequest({ name, live, startSeconds, lengthSeconds }: PlayItemMessage): PlayRequest {
  const from = live ? "live" : startSeconds === undefined ? "any" : Math.round(startSeconds * 1000);
  return { name, from, lengthMs: lengthSeconds === undefined ? Infinity : Math.round(lengthSeconds * 1000) };
}
