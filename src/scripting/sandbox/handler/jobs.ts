import type { Job } from "../../api.ts";
import type { StreamState } from "../../bridge/messages.ts";
import { nextId, type RunContext } from "../context.ts";
import { guarded } from "../reporting.ts";

type Handle = number | string;
type JobChange = { readonly state: Job["state"]; readonly error?: string | undefined };

/** The `Job` objects of one run. Each follows a job of the server's until that has ended. */
export class Jobs {
  readonly #run: RunContext;
  readonly #open = new Map<Handle, { readonly job: Job; isSent: boolean; change(change: JobChange): void }>();

  constructor(run: RunContext) {
    this.#run = run;
  }

  changed(handle: Handle, change: JobChange): void {
    this.#open.get(handle)?.change(change);
  }

  /** Makes a job that the server does not know yet. `send` asks the server for it, unless it has been stopped by then. */
  create(kind: Job["kind"], ask: (handle: number) => void): { job: Job; send(): void; drop(): void } {
    const handle = nextId();
    return {
      job: this.#add(handle, { kind, state: "waiting", error: undefined }, false),
      send: () => {
        const entry = this.#open.get(handle);
        if (entry === undefined) return;
        entry.isSent = true;
        ask(handle);
      },
      drop: () => this.changed(handle, { state: "stopped" }),
    };
  }

  /** The object for a job that the server has listed, which somebody else may have started. */
  listed({ handle, ...facts }: StreamState["jobs"][number]): Job {
    return this.#open.get(handle)?.job ?? this.#add(handle, facts, true);
  }

  #add(handle: Handle, facts: Pick<Job, "kind" | "state" | "error">, isSent: boolean): Job {
    const { id: run, bridge } = this.#run;
    const listeners: ((job: Job) => unknown)[] = [];
    const change = ({ state, error }: JobChange) => {
      if (!this.#open.has(handle) || (state === job.state && error === job.error)) return;
      if (state === "stopped" || state === "failed") this.#open.delete(handle);
      Object.assign(job, { state, error });
      for (const listener of listeners) guarded("A job's listener failed", () => listener(job));
    };
    const job: Job = {
      ...facts,
      onChange: (listener) => void listeners.push(listener),
      async stop() {
        if (entry.isSent) await bridge.request("stopJob", { run, job: handle });
        change({ state: "stopped" });
      },
    };
    const entry = { job, isSent, change };
    this.#open.set(handle, entry);
    return job;
  }
}
