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
  readonly receives = { audio: true, video: true };
  /** The time of the latest frame sent. */
  nowMs = 0;
  /** The same for each track. */
  trackMs: Partial<Record<TrackKind, number>> = {};
  sentBytes = 0;
  readonly headers: SentHeaders = new SentHeaders();
  #end = new EndTime();

  constructor(readonly viewer: Viewer) {}

  /** When the frames sent so far will all have been shown. */
  get endMs(): number {
    return Math.max(this.nowMs, this.#end.ms);
  }

  /** The viewer starts afresh from this time. */
  moveTo(timeMs: number): void {
    this.nowMs = timeMs;
    this.trackMs = {};
    this.headers.forget();
    this.#end = new EndTime();
  }

  /** The caller has already adapted the batch to the viewer's capabilities. */
  send(batch: Batch): void {
    for (const frame of batch.frames) {
      this.nowMs = Math.max(this.nowMs, frame.timeMs);
      if (frame.track.kind === "video") this.trackMs.video = frame.timeMs;
      else this.trackMs.audio = frame.timeMs;
      this.sentBytes += frame.sizeBytes;
      this.#end.add(frame);
    }
    if (!this.receives.audio) batch = batch.without("audio");
    if (!this.receives.video) batch = batch.without("video");
    batch = this.headers.pass(batch);
    if (batch.content.length > 0) this.viewer.send(batch);
  }
}
