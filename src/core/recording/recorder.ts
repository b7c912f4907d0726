import type { AmfObject } from "../../base/amf/values.ts";
import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import { systemReason } from "../../config/text_file.ts";
import { quote } from "../../log/log.ts";
import { metadataIn } from "../../media/flv/data_message.ts";
import { MediaError } from "../../media/media_file.ts";
import type { Packet } from "../../media/packet.ts";
import type { StreamAddress } from "../access/address.ts";
import type { Client } from "../apps/client.ts";
import type { Instance } from "../apps/instance.ts";
import { secondsSince, streamFields } from "../events/access_log.ts";
import { Job } from "../jobs/job.ts";
import type { Batch } from "../live/batch.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { RecordingFile } from "./flv_recording_file.ts";
import { Mp4RecordingFile } from "./mp4_recording_file.ts";

export type RecordMode = "record" | "append";

export interface RecordOrder {
  readonly instance: Instance;
  readonly address: StreamAddress;
  readonly mode: RecordMode;
  /** The publisher that asked for it, if it was not a script. */
  readonly client: Client | undefined;
}

export interface Recording extends Job {
  /** Resolves once all that has arrived is on disk, or the recording is over. */
  flush(): Promise<void>;
}

/** With the write and the sync after it, media is on disk within a second of arriving. */
const WRITE_EVERY_MS = 400;
/** An encoder that fails at once may still have sent a time code, which is not worth an old file. */
const MIN_DATA_TO_OVERWRITE_MS = 3000;
const MAX_DATA_LEAD_MS = 10_000;
const MAX_QUEUE_BYTES = 128 * 1024 * 1024;
/** What a queued packet costs besides its payload. */
const PACKET_OVERHEAD_BYTES = 200;
/** An FLV tag's header, and the size that follows it. */
const TAG_OVERHEAD_BYTES = 15;

/** Records a stream until the job is stopped or the publisher has gone for good. A failure costs the viewers nothing. */
export function startRecording(stream: LiveStream, { instance, address, mode, client }: RecordOrder): Recording {
  const { log, application: { library, plugins, settings } } = instance;
  const turns = new WriteTurns();
  const recording = new Job(async (job, signal) => {
    const queue = new Queue();
    const unwatch = stream.watch((event) => event === "publisher-gone" && job.stop());
    const detach = () => {
      stream.unsubscribe(queue);
      unwatch();
      turns.hurry();
    };
    stream.subscribe(queue);
    signal.addEventListener("abort", detach);
    try {
      const target = await plugins.authorize("record", address, client);
      const isMp4 = target.format === "mp4" && client === undefined;
      const path = await library.recordingPath(target, isMp4);
      const { recordings } = library.storage;
      for (let other; (other = recordings.get(path));) {
        if (other.isActive) throw new Refusal("failed", "another stream is being recorded to that file");
        await other.done;
      }
      recordings.set(path, job);
      try {
        const isOverwrite = mode === "record" && await Deno.stat(path).then(() => true, () => false);
        const way = mode === "append" ? "append" : "create";
        const warn = (problem: string) => log.warning(`The recording of ${quote(address.key)}: ${problem}`);
        const file = await (isMp4 ? Mp4RecordingFile[way](path, warn) : RecordingFile[way](path));
        log.info(`Recording ${quote(address.key)}`);
        job.set("running");
        const startedAt = new Date();
        (client ?? instance).logAccess("record", streamFields(address));
        const limit = await drain(queue, turns, file, isOverwrite, settings.recording, signal).finally(() => {
          (client ?? instance).logAccess("recordstop", {
            ...streamFields(address),
            "x-duration": secondsSince(startedAt),
          });
          return file.finish();
        });
        if (limit !== undefined) log.warning(`The recording of ${quote(address.key)} has reached its ${limit}`);
      } finally {
        recordings.delete(path);
      }
      log.info(`Finished recording ${quote(address.key)}`);
    } catch (error) {
      const cause = error instanceof Refusal || error instanceof MediaError ? error.message : systemReason(error);
      log.error(`Cannot record ${quote(address.key)}: ${cause}`);
      throw new Refusal(error instanceof Refusal ? error.reason : "failed", cause);
    } finally {
      detach();
      turns.end();
    }
  });
  return Object.assign(recording, { flush: () => turns.hurry() });
}

/** Says when to write: every so often, or sooner if someone waits for it. */
class WriteTurns {
  #next = { due: new AbortController(), done: Promise.withResolvers<void>() };
  #present = this.#next;

  /** Resolves when the next turn is over. */
  hurry(): Promise<void> {
    this.#next.due.abort();
    return this.#next.done.promise;
  }

  /** Ends the present turn, and waits for the next. */
  async pass(): Promise<void> {
    if (this.#present !== this.#next) this.#present.done.resolve();
    await sleep(WRITE_EVERY_MS, this.#next.due.signal);
    this.#present = this.#next;
    this.#next = { due: new AbortController(), done: Promise.withResolvers() };
  }

  end(): void {
    for (const { done } of [this.#present, this.#next]) done.resolve();
  }
}

/** Resolves to the name of the limit that ended it, if one did. */
async function drain(
  queue: Queue,
  turns: WriteTurns,
  file: RecordingFile | Mp4RecordingFile,
  isOverwrite: boolean,
  { maxBytes, maxMs }: ApplicationSettings["recording"],
  signal: AbortSignal,
): Promise<"MaxSize" | "MaxDuration" | undefined> {
  const startMs = file.endMs;
  let shiftMs: number | undefined;
  let hasFrames = false;
  for (let isLast = false; !isLast;) {
    await turns.pass();
    isLast = signal.aborted;
    if (file instanceof RecordingFile) file.fields = queue.fields ?? file.fields;
    // The earliest frame, not the first: some encoders send a keyframe before older audio.
    const frameMs = hasFrames ? undefined : queue.earliestFrameMs();
    if (frameMs !== undefined) {
      hasFrames = true;
      // Data that came before the frames may have been stamped by another clock.
      if (!(Math.abs(frameMs + (shiftMs ?? NaN) - file.endMs) <= MAX_DATA_LEAD_MS)) shiftMs = file.endMs - frameMs;
    } else if (shiftMs === undefined && queue.isDataOnly(isOverwrite ? MIN_DATA_TO_OVERWRITE_MS : 0)) {
      shiftMs = startMs - queue.packets[0].timeMs;
    }
    if (shiftMs !== undefined && queue.packets.length > 0) {
      const packets = queue.take().map((packet) => packet.shifted(shiftMs!, startMs));
      let sizeBytes = file.sizeBytes;
      const over = packets.findIndex((packet) =>
        (sizeBytes += packet.sizeBytes + TAG_OVERHEAD_BYTES) > maxBytes || packet.timeMs > maxMs
      );
      if (over !== 0) await file.write(over < 0 ? packets : packets.slice(0, over));
      if (over >= 0) return sizeBytes > maxBytes ? "MaxSize" : "MaxDuration";
    }
    if (queue.failure !== undefined) throw queue.failure;
    if (queue.hasOverflowed) throw new Refusal("failed", `the disk is more than ${MAX_QUEUE_BYTES} bytes behind`);
  }
}

/** It reports no backlog, because a recording with holes in it is worse than one that fails and says so. */
class Queue implements Subscriber {
  readonly backlogBytes = 0;
  packets: Packet[] = [];
  /** Metadata goes into the file's header, not among its tags. */
  fields: AmfObject | undefined;
  hasOverflowed = false;
  failure: Error | undefined;
  #sizeBytes = 0;

  send(batch: Batch): void {
    for (const packet of batch.content) {
      this.#sizeBytes += packet.sizeBytes + PACKET_OVERHEAD_BYTES;
      this.hasOverflowed ||= this.#sizeBytes > MAX_QUEUE_BYTES;
      if (this.hasOverflowed) return;
      const fields = metadataIn(packet);
      if (fields === undefined) this.packets.push(packet);
      else this.fields = fields;
    }
  }

  failed(error: Error): void {
    this.failure = error;
  }

  earliestFrameMs(): number | undefined {
    const frames = this.packets.filter(({ role }) => role === "frame");
    return frames.length === 0 ? undefined : frames.reduce((least, { timeMs }) => Math.min(least, timeMs), Infinity);
  }

  /** Whether it is a stream of data alone, such as a chat, that has gone on for at least `spanMs`. */
  isDataOnly(spanMs: number): boolean {
    const { packets } = this;
    return packets.length > 0 && packets.every(({ track }) => track.kind === "data") &&
      packets.at(-1)!.timeMs - packets[0].timeMs >= spanMs;
  }

  take(): Packet[] {
    this.#sizeBytes = 0;
    return this.packets.splice(0);
  }
}
