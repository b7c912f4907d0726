import type { AmfObject } from "../../base/amf/values.ts";
import type { MemoryHolder } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { ApplicationSettings } from "../../config/settings/application_settings.ts";
import { metadataIn } from "../../media/flv/data_message.ts";
import type { Packet } from "../../media/packet.ts";
import type { Batch } from "../live/batch.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { RecordingFile } from "./formats.ts";

/** With the write and the sync after it, media is on disk within a second of arriving. */
const WRITE_EVERY_MS = 400;
/** An encoder that fails at once may still have sent a time code, which is not worth an old file. */
const MIN_DATA_TO_OVERWRITE_MS = 3000;
const MAX_DATA_LEAD_MS = 10_000;
const MAX_QUEUE_BYTES = 128 * 1024 * 1024;
/** The memory budget may end a recording only when its disk is this far behind. */
const STALLED_DISK_MS = 10_000;
/** What a queued packet costs besides its payload. */
const PACKET_OVERHEAD_BYTES = 200;
/** An FLV tag's header, and the size that follows it. */
const TAG_OVERHEAD_BYTES = 15;

/** Subscribes to a stream, and writes what it is given to a file. A slow or failing disk costs the viewers nothing. */
export class Recorder implements Subscriber, MemoryHolder {
  readonly memoryKind = "recordings";
  /** Always 0, so that nothing is dropped: a recording with holes in it is worse than one that fails and says so. */
  readonly backlogBytes = 0;
  readonly #limits: ApplicationSettings["recording"];
  readonly #queue = new Queue();
  readonly #turns = new WriteTurns();
  #failure: Error | undefined;
  #writingBytes = 0;
  /** When the disk last finished what it had been given. */
  #turnAtMs = performance.now();

  constructor(limits: ApplicationSettings["recording"]) {
    this.#limits = limits;
  }

  get heldBytes(): number {
    return this.#queue.sizeBytes + this.#writingBytes;
  }

  /** Drops what is queued and takes no more. The file ends whole, at the write that is under way. */
  shed(reason: Error): boolean {
    if (this.#queue.overflow !== undefined || performance.now() - this.#turnAtMs < STALLED_DISK_MS) return false;
    this.#queue.overflow = `the disk is not keeping up. ${reason.message}`;
    this.#queue.take();
    return true;
  }

  send(batch: Batch): void {
    this.#queue.add(batch);
  }

  failed(error: Error): void {
    this.#failure = error;
  }

  /** Resolves once all that has arrived is on disk, or the recorder is closed. */
  flush(): Promise<void> {
    return this.#turns.hurry();
  }

  close(): void {
    this.#turns.end();
  }

  /** Writes until the signal aborts, or until a limit is reached. Resolves to the name of that limit. */
  async writeTo(
    file: RecordingFile,
    isOverwrite: boolean,
    signal: AbortSignal,
  ): Promise<"MaxSize" | "MaxDuration" | undefined> {
    const [queue, { maxBytes, maxMs }] = [this.#queue, this.#limits];
    const startMs = file.endMs;
    let shiftMs: number | undefined;
    let hasFrames = false;
    for (let isLast = false; !isLast;) {
      this.#writingBytes = 0;
      this.#turnAtMs = performance.now();
      await this.#turns.pass();
      isLast = signal.aborted;
      if (queue.fields !== undefined) file.setMetadata?.(queue.fields);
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
        this.#writingBytes = queue.sizeBytes;
        const packets = queue.take().map((packet) => packet.shifted(shiftMs!, startMs));
        let sizeBytes = file.sizeBytes;
        const over = packets.findIndex((packet) =>
          (sizeBytes += packet.sizeBytes + TAG_OVERHEAD_BYTES) > maxBytes || packet.timeMs > maxMs
        );
        if (over !== 0) await file.write(over < 0 ? packets : packets.slice(0, over));
        if (over >= 0) return sizeBytes > maxBytes ? "MaxSize" : "MaxDuration";
      }
      if (this.#failure !== undefined) throw this.#failure;
      if (queue.overflow !== undefined) throw new Refusal("failed", queue.overflow);
    }
  }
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

/** The packets that wait for the next write. */
class Queue {
  packets: Packet[] = [];
  /** Metadata goes into the file's header, not among its tags. */
  fields: AmfObject | undefined;
  /** Why it takes no more packets, once that is so. */
  overflow: string | undefined;
  sizeBytes = 0;

  add(batch: Batch): void {
    for (const packet of batch.content) {
      if (this.sizeBytes > MAX_QUEUE_BYTES) this.overflow ??= `the disk is more than ${MAX_QUEUE_BYTES} bytes behind`;
      if (this.overflow !== undefined) return;
      this.sizeBytes += packet.sizeBytes + PACKET_OVERHEAD_BYTES;
      const fields = metadataIn(packet);
      if (fields === undefined) this.packets.push(packet);
      else this.fields = fields;
    }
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
    this.sizeBytes = 0;
    return this.packets.splice(0);
  }
}
