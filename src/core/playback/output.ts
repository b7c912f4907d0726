import { EndTime } from "../../media/end_time.ts";
import type { TrackKind } from "../../media/packet.ts";
import type { Batch } from "../live/batch.ts";
import { SentHeaders } from "../live/sent_headers.ts";
import type { Viewer } from "./viewer.ts";

/**
 * The last step before a viewer: it leaves out the tracks that were turned off, and knows how far the timeline has
 * come.
 */
export class PlayOutput {
  receivesAudio = true;
  receivesVideo = true;
  /** The time of the latest frame sent. */
  nowMs = 0;
  sentBytes = 0;
  readonly headers: SentHeaders = new SentHeaders();
  #end = new EndTime();
  #audioMs: number | undefined;
  #videoMs: number | undefined;

  constructor(readonly viewer: Viewer) {}

  /** The time of the latest frame sent, for each kind of track that has had one. */
  get trackMs(): Partial<Record<TrackKind, number>> {
    return {
      ...this.#audioMs !== undefined && { audio: this.#audioMs },
      ...this.#videoMs !== undefined && { video: this.#videoMs },
    };
  }

  /** When the frames sent so far will all have been shown. */
  get endMs(): number {
    return Math.max(this.nowMs, this.#end.ms);
  }

  /** The viewer starts afresh from this time. */
  moveTo(timeMs: number): void {
    this.nowMs = timeMs;
    this.#audioMs = this.#videoMs = undefined;
    this.headers.forget();
    this.#end = new EndTime();
  }

  /** The batch has been adapted to the viewer. This runs for every viewer at every frame, so it touches few objects. */
  send(batch: Batch): void {
    for (const frame of batch.frames) {
      this.nowMs = Math.max(this.nowMs, frame.timeMs);
      if (frame.track.kind === "audio") this.#audioMs = frame.timeMs;
      else this.#videoMs = frame.timeMs;
      this.sentBytes += frame.sizeBytes;
      this.#end.add(frame);
    }
    if (!this.receivesAudio) batch = batch.without("audio");
    if (!this.receivesVideo) batch = batch.without("video");
    if (batch.frames !== batch.content) batch = this.headers.pass(batch);
    if (batch.content.length > 0) this.viewer.send(batch);
  }
}
