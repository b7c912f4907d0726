import type { Packet } from "../../media/packet.ts";
import { Batch } from "../live/batch.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { LiveStream, StreamWatcher } from "../live/live_stream.ts";
import { MAX_HEADERS } from "../live/stream_headers.ts";
import type { PlayOutput } from "./output.ts";

export interface LiveOptions {
  /**
   * What to add to the stream's times, if that keeps the viewer's timeline rising. 0 lets it share bytes with others.
   */
  readonly shiftMs: number | undefined;
  readonly lengthMs: number;
  readonly onEvent: StreamWatcher;
  /** `lengthMs` is over. */
  readonly onEnd: () => void;
  /** The feed or its viewer has thrown, and the stream has dropped it. */
  readonly onFailure: () => void;
  /** If given, the feed stays silent until the next keyframe, and calls this just before it takes over. */
  readonly onTakeOver?: () => void;
}

/** Two renditions from one encoder differ in time by less than this. A larger gap means separate timelines. */
const SAME_TIMELINE_MS = 2000;

/** Passes a live stream to one viewer, on that viewer's timeline. */
export class LiveFeed implements Subscriber {
  shiftMs: number | undefined;
  readonly #stream: LiveStream;
  readonly #output: PlayOutput;
  readonly #options: LiveOptions;
  readonly #unwatch: () => void;
  #untilMs: number | undefined;
  /** Batches pass unchanged and without end, as they do for nearly every viewer. */
  #isPlain = false;
  #heldHeaders: Packet[] = [];

  constructor(stream: LiveStream, output: PlayOutput, options: LiveOptions) {
    this.shiftMs = options.shiftMs;
    this.#stream = stream;
    this.#output = output;
    this.#options = options;
    this.#unwatch = stream.watch(options.onEvent, options.onFailure);
  }

  /**
   * This is not part of the constructor, because it sends the cached GOP at once, which may already end a short item.
   */
  start(): void {
    const { shiftMs, onTakeOver } = this.#options;
    const hasSeen = shiftMs !== undefined && this.#output.nowMs > 0;
    this.#stream.subscribe(this, onTakeOver ? Infinity : hasSeen ? this.#output.nowMs - shiftMs : -1);
  }

  stop(): void {
    this.#stream.unsubscribe(this);
    this.#unwatch();
  }

  get backlogBytes(): number {
    return this.#output.viewer.backlogBytes;
  }

  failed(): void {
    this.#options.onFailure();
  }

  dropped(packets: readonly Packet[]): void {
    this.#output.viewer.dropped?.(packets);
  }

  send(batch: Batch): void {
    batch = batch.adaptedTo(this.#output.viewer.capabilities, "viewer", this.#stream.notices);
    if (this.#isPlain) this.#output.send(batch);
    else if (this.#untilMs === undefined) this.#open(batch);
    else this.#pass(batch.shifted(this.shiftMs!, 0));
  }

  /** Handles batches up to the first with a frame, which settles the shift. */
  #open(batch: Batch): void {
    const output = this.#output;
    const { onTakeOver, lengthMs } = this.#options;
    if (onTakeOver !== undefined) {
      if (!batch.frames.some(({ track }) => track.kind === "video" || !this.#stream.hasVideo)) {
        const headers = batch.content.filter(({ role }) => role !== "frame");
        this.#heldHeaders = [...this.#heldHeaders, ...headers].slice(-MAX_HEADERS);
        return;
      }
      batch = new Batch([...this.#heldHeaders.splice(0), ...batch.content]);
      onTakeOver();
    }
    if (batch.frames.length === 0) {
      // The shift is not settled until the first frame, so headers and data are stamped with the viewer's present time.
      const isPlain = this.shiftMs === 0 && output.nowMs === 0;
      return output.send(isPlain ? batch : batch.shifted(-Infinity, output.nowMs));
    }
    const firstMs = batch.frames[0].timeMs;
    const aheadMs = firstMs + (this.shiftMs ?? NaN) - output.nowMs;
    if (!(aheadMs >= 0 && (onTakeOver === undefined || aheadMs <= SAME_TIMELINE_MS))) {
      this.shiftMs = output.endMs - firstMs;
    }
    // A length of 0 asks for one frame.
    this.#untilMs = firstMs + this.shiftMs! + Math.max(1, lengthMs);
    this.#isPlain = this.shiftMs === 0 && this.#untilMs === Infinity;
    this.#pass(batch.shifted(this.shiftMs!, output.nowMs));
  }

  #pass(batch: Batch): void {
    const untilMs = this.#untilMs!;
    if (untilMs === Infinity || batch.frames.every(({ timeMs }) => timeMs < untilMs)) return this.#output.send(batch);
    this.#output.send(new Batch(batch.content.filter(({ timeMs }) => timeMs < untilMs)));
    this.#options.onEnd();
  }
}
