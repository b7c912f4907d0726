import { Refusal } from "../../base/refusal.ts";
import { quote } from "../../log/log.ts";
import type { StreamAddress } from "../access/address.ts";
import type { Client } from "../apps/client.ts";
import type { Instance } from "../apps/instance.ts";
import type { PublishMode } from "../apps/script.ts";
import type { Job } from "../jobs/job.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { type Recording, type RecordMode, startRecording } from "./recorder.ts";

type Latest = WeakMap<LiveStream, { readonly job: Recording; isClients: boolean }>;

/** An application's recordings in progress: for each stream at most one to FLV, and one to MP4. */
export class Recordings {
  readonly #latest: Latest = new WeakMap();
  readonly #latestMp4: Latest = new WeakMap();
  readonly #unfinished = new Set<Job>();

  /**
   * A recording that is under way goes on, whatever `mode` says. Otherwise an encoder that reconnects within the grace
   * period would overwrite what it had just recorded.
   */
  start(instance: Instance, address: StreamAddress, mode: RecordMode, client?: Client): Job {
    const { application, streams } = instance;
    const isClients = client !== undefined;
    if (!application.settings.allowRecord) throw new Refusal("denied", "This application does not allow recording.");
    if (streams.isClosed) throw new Refusal("failed", "The application is stopping.");
    const stream = streams.open(address.key);
    const latest = isClients ? this.#latest : this.#latestOf(address);
    const running = latest.get(stream);
    if (running?.job.isActive) {
      running.isClients &&= isClients;
      return running.job;
    }
    const job = startRecording(stream, { instance, address, mode, client });
    latest.set(stream, { job, isClients });
    this.#unfinished.add(job);
    job.done.then(() => this.#unfinished.delete(job));
    return job;
  }

  /** Follows the mode of a new publisher, who should not be recorded just because the last one asked to be. */
  requestedByClient(client: Client, address: StreamAddress, mode: PublishMode): Job | Refusal | undefined {
    const { instance } = client;
    try {
      if (mode !== "live") return this.start(instance, address, mode, client);
    } catch (error) {
      if (error instanceof Refusal) return error;
      throw error;
    }
    const stream = instance.streams.find(address.key);
    const running = stream && this.#latest.get(stream);
    if (running?.isClients) running.job.stop();
    return undefined;
  }

  /** `EraseOnPublish`: removes the recording of a name that has gone live, if the client could have recorded over it. */
  async erase(client: Client, address: StreamAddress): Promise<void> {
    const { application: { settings, library, plugins }, streams, log } = client.instance;
    const stream = streams.find(address.key);
    if (!settings.allowRecord || stream === undefined || this.#latest.get(stream)?.job.isActive) return;
    try {
      const path = await library.recordingPath(await plugins.authorize("record", address, client));
      if (library.storage.recordings.has(path)) return;
      await Deno.remove(path);
      log.info(`Erased the recording of ${quote(address.key)} (EraseOnPublish)`);
    } catch {
      // There is none, or it is not this client's to remove. Neither concerns the live stream.
    }
  }

  /** The latest, which may be over. */
  of(stream: LiveStream): Job | undefined {
    return this.#latest.get(stream)?.job;
  }

  /** Resolves to whether the stream is being recorded. */
  async flush(instance: Instance, address: StreamAddress): Promise<boolean> {
    const stream = instance.streams.find(address.key);
    const job = stream && this.#latestOf(address).get(stream)?.job;
    await job?.flush();
    return job?.isActive ?? false;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#unfinished].map((job) => job.stop()));
  }

  #latestOf({ format }: StreamAddress): Latest {
    return format === "mp4" ? this.#latestMp4 : this.#latest;
  }
}
