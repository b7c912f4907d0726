import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { EncodedOnce } from "../../base/encoded_once.ts";
import { addressInInstance } from "../../core/access/address.ts";
import type { Client } from "../../core/clients/client.ts";
import { callPeer } from "../../core/clients/peer.ts";
import type { AscToServer } from "../bridge/asc_messages.ts";
import type { Handlers } from "../bridge/channel.ts";
import { MIN_BYTES_PER_SECOND, type ToServer } from "../bridge/messages.ts";
import { AscRequests, SCRIPT_AGENT } from "./asc/asc_requests.ts";
import { isCallable } from "./callable.ts";
import { ObjectLinks } from "./object_links.ts";
import { RemoteLinks } from "./remote_links.ts";
import type { RunScope } from "./run_scope.ts";
import type { SandboxProcess } from "./sandbox_process.ts";
import { JobHandles } from "./streams/job_handles.ts";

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
  readonly jobs: JobHandles;
  readonly #objects: ObjectLinks;
  readonly #remotes: RemoteLinks;
  readonly #asc: AscRequests | undefined;

  constructor(readonly process: SandboxProcess, scope: RunScope) {
    const { instance, log, findClient, quotas } = scope;
    const jobs = this.jobs = new JobHandles(this.id, process.bridge, scope, () => this.isStarting);
    // The line that set it may have been taken out.
    instance.allowDebug = undefined;
    this.#objects = new ObjectLinks(instance, process, this.id, log);
    const asc = this.#asc = process.isAsc ? new AscRequests(this.id, process, scope, this.#objects) : undefined;
    this.#remotes = new RemoteLinks(process.bridge, this.id, scope.confinement, quotas.remotes, {
      counts: instance.counts,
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
        for (const id of new Set(clients)) findClient(id)?.peer.rpc?.notify(notice);
      },
      callClient: ({ client, method }, args) => callPeer(present(client).peer, method, args),
      closeClient: ({ client }) => findClient(client)?.peer.close("disconnect"),
      clientStats: ({ client }) => ({
        droppedMessages: 0,
        ...present(client).traffic,
        connectedAt: present(client).connectedAt,
      }),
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
      ...jobs.handlers,
      hasPublishGate: () => scope.foundPublishGate(),
      stopJob: ({ job }) => {
        const stop = async () => await jobs.find(job)?.stop();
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
    this.jobs.close();
    this.#asc?.close();
    this.#objects.close();
    await this.#remotes.close();
  }
}

function fail(message: string): never {
  throw new Error(message);
}
