import type { InferOutput } from "valibot";
import type { Job, PlayItem, Stream } from "../api.ts";
import { MAX_PLAYLIST_ITEMS, type PlayItemMessage, type ToSandbox } from "../bridge/messages.ts";
import { checkText, nextId, type RunContext } from "./context.ts";
import { guarded } from "./reporting.ts";

type JobChange = Pick<InferOutput<ToSandbox["jobChanged"]>, "state" | "error">;

/** A stream's name, and whether what is done to it must wait: a gate may still rename it, or refuse. */
export class StreamTarget {
  #held: { run(): void; drop?(): void }[] | "dropped" | undefined;

  constructor(public name: string, readonly isGated = false) {
    if (isGated) this.#held = [];
  }

  perform(run: () => void, drop?: () => void): void {
    if (this.#held === "dropped") drop?.();
    else if (this.#held === undefined) run();
    else this.#held.push({ run, drop });
  }

  release(): void {
    const held = this.#held;
    this.#held = undefined;
    if (Array.isArray(held)) { for (const action of held) action.run(); }
  }

  drop(): void {
    const held = this.#held;
    if (!Array.isArray(held)) return;
    this.#held = "dropped";
    for (const action of held) action.drop?.();
  }
}

/** Makes the `Stream` and `Job` handles of one run. */
export class Streams {
  readonly #run: RunContext;
  readonly #jobs = new Map<number, (change: JobChange) => void>();

  constructor(run: RunContext) {
    this.#run = run;
  }

  jobChanged(job: number, change: JobChange): void {
    this.#jobs.get(job)?.(change);
  }

  handle(target: StreamTarget): Stream {
    const { id: run, bridge } = this.#run;
    const start = (send: (ids: { run: number; stream: string; job: number }) => void) =>
      this.#job(target, (job) => send({ run, stream: target.name, job }));
    return {
      get name() {
        return target.name;
      },
      record: (options) => start((ids) => bridge.tell("record", { ...ids, append: Boolean(options?.append) })),
      play(list, options) {
        const items = playItems(list);
        return start((ids) => bridge.tell("play", { ...ids, items, loop: Boolean(options?.loop) }));
      },
      fallback(list) {
        const items = playItems(list);
        return start((ids) => bridge.tell("fallback", { ...ids, items }));
      },
      pushTo(url) {
        checkText(url, "The URL");
        return start((ids) => bridge.tell("push", { ...ids, url, isUntilOffAir: target.isGated }));
      },
      pullFrom(url) {
        checkText(url, "The URL");
        return start((ids) => bridge.tell("pull", { ...ids, url }));
      },
      send(method, ...args) {
        checkText(method, "A method's name");
        target.perform(() => bridge.tell("sendData", { run, stream: target.name, method }, args));
      },
      length: () => bridge.request("length", { run, stream: target.name }) as Promise<number>,
    };
  }

  #job(target: StreamTarget, send: (job: number) => void): Job {
    const { id: run, bridge } = this.#run;
    const id = nextId();
    const listeners: ((job: Job) => unknown)[] = [];
    let isSent = false;
    const change = ({ state, error }: JobChange) => {
      if (!this.#jobs.has(id) || (state === job.state && error === job.error)) return;
      if (state === "stopped" || state === "failed") this.#jobs.delete(id);
      Object.assign(job, { state, error });
      for (const listener of listeners) guarded("A job's listener failed", () => listener(job));
    };
    const job: Job = {
      state: "waiting",
      error: undefined,
      onChange: (listener) => void listeners.push(listener),
      async stop() {
        if (isSent) await bridge.request("stopJob", { run, job: id });
        change({ state: "stopped" });
      },
    };
    this.#jobs.set(id, change);
    target.perform(() => {
      isSent = this.#jobs.has(id);
      if (isSent) send(id);
    }, () => change({ state: "stopped" }));
    return job;
  }
}

function playItems(list: PlayItem | readonly PlayItem[]): PlayItemMessage[] {
  const items = ([list].flat() as PlayItem[]).map((item) => typeof item === "string" ? { name: item } : item);
  if (items.length === 0 || items.length > MAX_PLAYLIST_ITEMS) {
    throw new RangeError(`A playlist must have from 1 to ${MAX_PLAYLIST_ITEMS} items`);
  }
  const seconds = (value: number | undefined) => {
    if (value === undefined || (Number.isFinite(value) && value >= 0)) return value;
    throw new RangeError("An item's times must be numbers of seconds, from 0 up");
  };
  return items.map(({ name, live, startSeconds, lengthSeconds }) => ({
    name: checkText(name, "An item's name"),
    live: Boolean(live),
    startSeconds: seconds(startSeconds),
    lengthSeconds: seconds(lengthSeconds),
  }));
}
