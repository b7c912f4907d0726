import { Emitter } from "../../base/emitter.ts";
import { addTraffic, Counts } from "../events/counts.ts";
import { reportListener } from "../events/events.ts";

export type JobState = "waiting" | "running" | "retrying" | "stopped" | "failed";

/** Work that goes on until it ends or is stopped, and that has a state to show. */
export class Job {
  state: JobState = "waiting";
  /** Why it is retrying or has failed. */
  error: Error | undefined;
  /** The node of the cluster that does the work, if this one has handed it on. */
  node: string | undefined;
  readonly startedAt: Date = new Date();
  /** The traffic of a relay's connections, past and present. */
  readonly counts: Counts = new Counts();
  /** Resolves once it has stopped or failed. */
  readonly done: Promise<void>;
  readonly #changes = new Emitter<void>(reportListener);
  readonly #abort = new AbortController();

  /** `work` should return soon after the signal aborts. If it throws, the job has failed. */
  constructor(work: (job: Job, signal: AbortSignal) => Promise<void>) {
    this.done = work(this, this.#abort.signal).then(
      () => this.set("stopped"),
      (error) => this.set("failed", error instanceof Error ? error : new Error(String(error))),
    );
  }

  /** False from the moment that it is told to stop, though it may still be finishing. */
  get isActive(): boolean {
    return !this.#abort.signal.aborted && this.state !== "stopped" && this.state !== "failed";
  }

  /** What a relay has sent and received, over all its connections. */
  get bytes(): number {
    const { bytesIn, bytesOut } = addTraffic(this.counts.openTraffic, this.counts.closedTraffic);
    return bytesIn + bytesOut;
  }

  set(state: JobState, error?: Error): void {
    if (state === this.state && error?.message === this.error?.message) return;
    this.state = state;
    this.error = error;
    this.#changes.emit();
  }

  /** Calls `watcher` at each change of `state` or `error`, until the returned function is called. */
  watch(watcher: () => void): () => void {
    return this.#changes.listen(watcher);
  }

  stop(): Promise<void> {
    this.#abort.abort();
    return this.done;
  }
}
