import type { Muxer } from "../../../media/mp4/muxer/muxer.ts";
import type { Packet } from "../../../media/packet.ts";
import type { LiveWindow } from "./live_window.ts";

/** A keyframe starts a segment, unless the last began this recently. */
const MIN_SEGMENT_MS = 950;
const MIN_TARGET_MS = 2000;
const MAX_TARGET_MS = 12_000;
/** x264 and OBS allow 250 frames from one keyframe to the next, unless they are told otherwise. */
const ASSUMED_LONG_GOP_MS = 10_000;
/** With longer GOPs than this, the first viewer would wait too long for whole ones. */
const MAX_AWAITED_GOP_MS = 3000;
/** A segment's duration is rounded to whole seconds before it is held against the target. */
const ROUNDING_MS = 499;
/** Video times decide when a part is complete, unless the video is this far behind the audio. */
const MAX_VIDEO_LAG_MS = 500;
const MAX_SEGMENT_BYTES = 48 * 1024 * 1024;

/**
 * Decides where parts and segments end. Parts lie on a grid of time and not on frames, so that each but a segment's last
 * has exactly the part target, whatever the frame rate does. A segment ends at a keyframe, or else before it would
 * outgrow the target duration.
 */
export class PartCutter {
  /** The longest time between keyframes that is known of the stream. */
  longestGopMs = 0;
  readonly #window: LiveWindow;
  #muxer: Muxer | undefined;
  /** `undefined` while no frame is waiting to go into a part. */
  #partStartMs: number | undefined;
  #keyframeMs: number | undefined;
  #lead = { lastMs: 0, stepMs: 0 };
  #latestMs = 0;

  constructor(window: LiveWindow) {
    this.#window = window;
  }

  get muxer(): Muxer | undefined {
    return this.#muxer;
  }

  /** What follows goes to another muxer, behind a discontinuity. */
  use(muxer: Muxer): void {
    this.flush();
    this.#muxer = muxer;
    this.#keyframeMs = undefined;
    this.#window.startPeriod(muxer.formats);
  }

  /** Whether a GOP as long as the longest so far fits in one segment. */
  get keepsGopsWhole(): boolean {
    return this.longestGopMs <= this.#window.targetMs + ROUNDING_MS;
  }

  add(frame: Packet): void {
    const muxer = this.#muxer!;
    const { track, timeMs } = frame;
    const isLead = track.kind === "video" || muxer.formats.video === undefined;
    if (this.#partStartMs === undefined) this.#partStartMs = this.#latestMs = this.#lead.lastMs = timeMs;
    if (isLead) this.#lead = { lastMs: timeMs, stepMs: Math.max(0, timeMs - this.#lead.lastMs) };
    this.#latestMs = Math.max(this.#latestMs, timeMs);
    muxer.add(frame);
    this.#cutParts(isLead ? timeMs : timeMs - MAX_VIDEO_LAG_MS);
    if (frame.startsGop) this.#atKeyframe(timeMs);
    if (muxer.heldBytes + this.#window.open.sizeBytes > MAX_SEGMENT_BYTES) this.flush();
  }

  /** Ends a segment early if there are fewer than a viewer needs to start, so that it does not wait out long GOPs. */
  hurry(neededSegments: number): void {
    if (this.#window.open.sequence >= neededSegments || !this.#isFull(MIN_TARGET_MS)) return;
    if (this.#muxer!.formats.video !== undefined) {
      this.longestGopMs ||= ASSUMED_LONG_GOP_MS;
      if (this.longestGopMs <= MAX_AWAITED_GOP_MS) return;
    }
    this.#closeSegment();
  }

  /** Ends the segment with every frame so far. */
  flush(): void {
    if (this.#partStartMs === undefined) return;
    const endMs = Math.max(
      this.#latestMs + 1,
      this.#lead.lastMs + Math.min(this.#lead.stepMs, this.#window.partTargetMs),
    );
    this.#addLastPart(endMs, this.#muxer!.takeAll());
    this.#partStartMs = undefined;
  }

  #cutParts(clockMs: number): void {
    const window = this.#window;
    while (clockMs > this.#partStartMs! + window.partTargetMs) {
      const fragment = this.#muxer!.take(this.#partStartMs! += window.partTargetMs);
      // A part with no frame is left out: the frame before it lasts long enough to cover the time.
      if (fragment === undefined) continue;
      window.addPart(window.partTargetMs, fragment);
      if (this.#isFull(window.targetMs || MAX_TARGET_MS)) this.#closeSegment();
    }
  }

  #atKeyframe(timeMs: number): void {
    const { open, targetMs, partTargetMs } = this.#window;
    const gopMs = timeMs - (this.#keyframeMs ?? timeMs);
    this.longestGopMs = Math.max(this.longestGopMs, gopMs);
    const isFirst = this.#keyframeMs === undefined;
    this.#keyframeMs = timeMs;
    const durationMs = open.durationMs + timeMs - this.#partStartMs!;
    // This goes by the latest GOP. With the longest, one long GOP would make every later keyframe start a segment.
    const nextFits = durationMs + gopMs + partTargetMs <= (targetMs || MAX_TARGET_MS) + ROUNDING_MS;
    if (durationMs <= 0 || (durationMs < MIN_SEGMENT_MS && (nextFits || isFirst))) return;
    this.#addLastPart(timeMs, this.#muxer!.take(timeMs));
    this.#partStartMs = timeMs;
  }

  #addLastPart(endMs: number, fragment: ReturnType<Muxer["take"]>): void {
    const window = this.#window;
    if (fragment !== undefined) {
      window.addPart(Math.min(Math.max(1, endMs - this.#partStartMs!), window.partTargetMs), fragment);
    }
    this.#closeSegment();
  }

  /** Whether one more part would be too much for a segment. */
  #isFull(targetMs: number): boolean {
    return this.#window.open.durationMs + this.#window.partTargetMs > targetMs + ROUNDING_MS;
  }

  /** The target duration can never change, so it is chosen as late as can be: with the first segment. */
  #closeSegment(): void {
    const window = this.#window;
    if (window.targetMs === 0 && window.open.durationMs > 0) {
      const neededMs = Math.max(window.open.durationMs, this.longestGopMs + window.partTargetMs);
      window.targetMs = Math.min(Math.max(Math.round(neededMs / 1000) * 1000, MIN_TARGET_MS), MAX_TARGET_MS);
    }
    window.closeSegment();
  }
}
