import type { Quota } from "../../base/quota.ts";
import { addressInInstance, type StreamAddress } from "../../core/access/address.ts";
import type { Instance } from "../../core/apps/instance.ts";
import type { Job } from "../../core/jobs/job.ts";
import { startFallback, startPlaylist } from "../../core/jobs/server_feed.ts";
import type { PlayRequest } from "../../core/playback/playlist.ts";
import { type Log, quote } from "../../log/log.ts";
import { startPull, startPush } from "../../protocols/rtmp/client/relay.ts";
import { parseStreamUrl } from "../../protocols/rtmp/client/rtmp_url.ts";
import type { PlayItemMessage } from "../bridge/messages.ts";
import type { Confinement } from "./confinement.ts";

export type JobOrder =
  | { readonly kind: "record"; readonly append: boolean }
  | { readonly kind: "play"; readonly items: readonly PlayItemMessage[]; readonly loop: boolean }
  | { readonly kind: "fallback"; readonly items: readonly PlayItemMessage[] }
  | { readonly kind: "push"; readonly url: string; readonly isUntilOffAir: boolean }
  | { readonly kind: "pull"; readonly url: string };

interface Entry {
  readonly job: Job;
  /** Two orders with the same identity ask for the same thing. */
  readonly identity: string;
  readonly streamKey: string;
  /** The live streams that it may feed from. */
  readonly sourceKeys: readonly string[];
  /** The run whose start function last asked for it, if one did. */
  startedWith: number | undefined;
}

/** What an instance's handler has set going. It belongs to the instance, and so outlives the handler's process. */
export class StreamJobs {
  readonly #instance: Instance;
  readonly #confinement: Confinement;
  readonly #quota: Quota;
  readonly #log: Log;
  /** By what only one job can do at a time: feed a stream, stand in for it, record it, push it to one URL. */
  readonly #entries = new Map<string, Entry>();
  readonly #unfinished = new Set<Job>();

  constructor(instance: Instance, confinement: Confinement, quota: Quota, log: Log) {
    this.#instance = instance;
    this.#confinement = confinement;
    this.#quota = quota;
    this.#log = log;
  }

  /** `startingRun` is given while that run's start function has not returned. Throws if the job cannot start. */
  start(streamName: string, order: JobOrder, startingRun: number | undefined): Job {
    const address = addressInInstance(this.#instance.folders, streamName);
    const role = order.kind === "play" || order.kind === "pull"
      ? "feed"
      : order.kind === "push"
      ? order.url
      : order.kind === "record"
      ? `record ${address.format}`
      : order.kind;
    const slot = JSON.stringify([address.key, role]);
    const identity = order.kind === "record" || order.kind === "push" ? slot : JSON.stringify(order);
    const old = this.#entries.get(slot);
    if (old?.job.isActive && old.identity === identity) {
      old.startedWith = startingRun ?? old.startedWith;
      return old.job;
    }
    const sourceKeys = "items" in order ? this.#liveSources(address, order.items) : [];
    const release = this.#quota.take();
    let job: Job;
    try {
      job = this.#create(address, order);
    } catch (error) {
      release();
      throw error;
    }
    // Only now, so that the stream passes from one feed to the next without going off the air.
    old?.job.stop();
    const entry = { job, identity, streamKey: address.key, sourceKeys, startedWith: startingRun };
    this.#entries.set(slot, entry);
    this.#unfinished.add(job);
    job.done.then(() => {
      release();
      this.#unfinished.delete(job);
      if (this.#entries.get(slot) === entry) this.#entries.delete(slot);
      if (job.state === "failed" && order.kind !== "record") {
        this.#log.error(`Cannot ${order.kind} ${quote(address.key)}: ${job.error?.message}`);
      }
    });
    return job;
  }

  /** Stops what an earlier run's start function asked for and this one's did not: the line has been taken out. */
  sweep(run: number): void {
    for (const { job, startedWith } of this.#entries.values()) {
      if (startedWith !== undefined && startedWith !== run) job.stop();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#unfinished].map((job) => job.stop()));
  }

  #create(address: StreamAddress, order: JobOrder): Job {
    const instance = this.#instance;
    const stream = () => instance.streams.open(address.key);
    switch (order.kind) {
      case "record":
        return instance.application.recordings.start(instance, address, order.append ? "append" : "record");
      case "play":
        return startPlaylist(instance, stream(), order.items.map(playRequest), order.loop);
      case "fallback":
        return startFallback(instance, stream(), order.items.map(playRequest));
      default: {
        const remote = parseStreamUrl(order.url);
        this.#confinement.checkReach(remote.url);
        return order.kind === "push"
          ? startPush(stream(), remote, order.isUntilOffAir, this.#log)
          : startPull(stream(), remote, this.#log);
      }
    }
  }

  /** Streams that feed each other would pass the same frames round for ever, and take the server with them. */
  #liveSources({ key }: StreamAddress, items: readonly PlayItemMessage[]): string[] {
    const sourceKeys = items.flatMap(({ name, live, startSeconds }) => {
      const sourceKey = addressInInstance([], name).key;
      return live || (startSeconds === undefined && sourceKey !== key) ? sourceKey : [];
    });
    const upstream = new Set(sourceKeys);
    const feeds = Map.groupBy(
      [...this.#entries.values()].filter(({ job }) => job.isActive),
      ({ streamKey }) => streamKey,
    );
    for (const streamKey of upstream) {
      for (const entry of feeds.get(streamKey) ?? []) {
        for (const further of entry.sourceKeys) upstream.add(further);
      }
    }
    if (upstream.has(key)) throw new Error("The stream would be feeding itself");
    return sourceKeys;
  }
}

function playRequest({ name, live, startSeconds, lengthSeconds }: PlayItemMessage): PlayRequest {
  const from = live ? "live" : startSeconds === undefined ? "any" : Math.round(startSeconds * 1000);
  return { name, from, lengthMs: lengthSeconds === undefined ? Infinity : Math.round(lengthSeconds * 1000) };
}
