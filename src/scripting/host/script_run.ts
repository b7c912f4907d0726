import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { EncodedOnce } from "../../base/encoded_once.ts";
import { addressInInstance } from "../../core/access/address.ts";
import type { Client } from "../../core/apps/client.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { Job } from "../../core/jobs/job.ts";
import { type Log, messageOf, quote } from "../../log/log.ts";
import type { AscToServer } from "../bridge/asc_messages.ts";
import type { Handlers } from "../bridge/channel.ts";
import { MIN_BYTES_PER_SECOND, type ToServer } from "../bridge/messages.ts";
import { AscRequests, SCRIPT_AGENT } from "./asc/asc_requests.ts";
import { isCallable } from "./callable.ts";
import type { Confinement } from "./confinement.ts";
import { ObjectLinks } from "./object_links.ts";
import type { Quotas } from "./quota.ts";
import { RemoteLinks } from "./remote_links.ts";
import type { SandboxProcess } from "./sandbox_process.ts";
import type { JobOrder, StreamJobs } from "./stream_jobs.ts";

/** What a run works on, all of which outlives it. */
export interface RunScope {
  readonly instance: Instance;
  readonly confinement: Confinement;
  readonly quotas: Quotas;
  readonly jobs: StreamJobs;
  readonly log: Log;
  findClient(id: string): Client | undefined;
}

/** Each time a handler asks for a job that is under way it gets another handle; only the newest are kept informed. */
const MAX_HANDLES_PER_JOB = 1000;
/** No name is longer, so cutting an entry here cannot make it cover one. */
const MAX_ENTRY_CHARS = 4096;

let lastId = 0;

/** One start of an instance in one process. It carries out what the handler asks, within that instance only. */
export class ScriptRun {
  readonly id: number = ++lastId;
  readonly handlers: Omit<Handlers<ToServer>, keyof AscToServer>;
  /** The handler's start function has not returned. */
  isStarting = true;
  /** It was reloaded or stopped, as opposed to dying. */
  isOrderlyEnd = false;
  readonly #scope: RunScope;
  readonly #objects: ObjectLinks;
  readonly #remotes: RemoteLinks;
  readonly #asc: AscRequests | undefined;
  readonly #handles = new Map<Job, { readonly ids: number[]; readonly unwatch: () => void }>();

  constructor(readonly process: SandboxProcess, scope: RunScope) {
    const { instance, log, findClient, quotas } = scope;
    this.#scope = scope;
    // The line that set it may have been taken out.
    instance.allowDebug = undefined;
    this.#objects = new ObjectLinks(instance, process, this.id, log);
    const asc = this.#asc = process.isAsc ? new AscRequests(this.id, process, scope, this.#objects) : undefined;
    this.#remotes = new RemoteLinks(process.bridge, this.id, scope.confinement, quotas.remotes, {
      isCallable: (method) => isCallable(instance, "netConnection", method),
      ...asc && { agent: SCRIPT_AGENT, connected: asc.connected.bind(asc) },
    });
    const present = (id: string): Client => findClient(id) ?? fail("The client has disconnected");
    const rate = (limit: number | undefined) => limit === 0 ? Infinity : limit && Math.max(limit, MIN_BYTES_PER_SECOND);
    this.handlers = {
      ...asc?.handlers,
      ...this.#objects.handlers,
      ...this.#remotes.handlers,
      log: ({ level, text }) => log[level](text),
      stats: () => instance.stats,
      allowDebug: ({ isAllowed }) => void (instance.allowDebug = isAllowed),
      shutdown: () => void instance.close(),
      notify({ clients, method }, args) {
        const notice = new EncodedOnce({ method, args });
        for (const id of new Set(clients)) findClient(id)?.peer.notify(notice);
      },
      callClient: ({ client, method }, args) => present(client).peer.call(method, args),
      closeClient: ({ client }) => findClient(client)?.peer.close("disconnect"),
      clientStats: ({ client }) => ({ ...present(client).peer.traffic, connectedAt: present(client).connectedAt }),
      setAccess({ client: id, access, entries }) {
        const client = findClient(id);
        if (client !== undefined) client[access] = entries.map((entry) => entry.slice(0, MAX_ENTRY_CHARS));
      },
      limitBandwidth: ({ client, inBytesPerSecond, outBytesPerSecond }) =>
        findClient(client)?.limitBandwidth(rate(inBytesPerSecond), rate(outBytesPerSecond)),
      sendData: ({ stream, method }, args) =>
        instance.streams.find(addressInInstance([], stream).key)?.sendData(encodeAmf0([method, ...args])),
      length({ stream }) {
        const address = addressInInstance(instance.folders, stream);
        const release = quotas.lengths.take();
        return instance.application.library.lengthOf(address).finally(release);
      },
      record: ({ stream, job, append }) => this.#startJob(stream, job, { kind: "record", append }),
      play: ({ stream, job, items, loop }) => this.#startJob(stream, job, { kind: "play", items, loop }),
      fallback: ({ stream, job, items }) => this.#startJob(stream, job, { kind: "fallback", items }),
      push: ({ stream, job, url, isUntilOffAir }) => this.#startJob(stream, job, { kind: "push", url, isUntilOffAir }),
      pull: ({ stream, job, url }) => this.#startJob(stream, job, { kind: "pull", url }),
      stopJob: ({ job }) => {
        const stop = async () => await [...this.#handles].find(([, { ids }]) => ids.includes(job))?.[0].stop();
        // An FMS script is blocked until its recording is finished.
        return process.isAsc ? process.whileWaiting(stop) : stop();
      },
    };
  }

  /** Resolves once what an FMS script has asked of a stream so far is done. */
  streamSettled(key: string): Promise<void> | undefined {
    return this.#asc?.streamSettled(key);
  }

  async close(): Promise<void> {
    this.process.bridge.tell("end", { run: this.id });
    for (const { unwatch } of this.#handles.values()) unwatch();
    this.#handles.clear();
    this.#asc?.close();
    this.#objects.close();
    await this.#remotes.close();
  }

  #startJob(stream: string, id: number, order: JobOrder): void {
    const tell = (job: number, { state, error }: Pick<Job, "state" | "error">) =>
      this.process.bridge.tell("jobChanged", { run: this.id, job, state, error: error?.message });
    let job: Job;
    try {
      job = this.#scope.jobs.start(stream, order, this.isStarting ? this.id : undefined);
    } catch (error) {
      this.#scope.log.error(`Cannot ${order.kind} ${quote(stream.split("?", 1)[0])}: ${messageOf(error)}`);
      return tell(id, { state: "failed", error: new Error(messageOf(error)) });
    }
    let handles = this.#handles.get(job);
    if (handles === undefined) {
      const ids: number[] = [];
      this.#handles.set(job, handles = { ids, unwatch: job.watch(() => ids.forEach((id) => tell(id, job))) });
      job.done.then(() => this.#handles.delete(job));
    }
    if (handles.ids.push(id) > MAX_HANDLES_PER_JOB) {
      tell(handles.ids.shift()!, {
        state: "failed",
        error: new Error(`The job goes on, but has ${MAX_HANDLES_PER_JOB} newer handles`),
      });
    }
    tell(id, job);
  }
}

function fail(message: string): never {
  throw new Error(message);
}
