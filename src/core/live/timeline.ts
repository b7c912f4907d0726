import { EndTime } from "../../media/end_time.ts";
import { type Packet, trackKey } from "../../media/packet.ts";

/** A smaller step back is an encoder's jitter and passes; a larger one is a clock that was reset. */
const MAX_STEP_BACK_MS = 1000;
/** A step forward by this much more than the time that has really passed is a clock that jumped, not a pause. */
const MAX_STEP_FORWARD_MS = 10_000;
/** How far ahead of the frames a header or a data message may claim to be. */
const MAX_LEAD_MS = 60_000;

/**
 * Maps the times of one publisher after another to a single rising timeline. The first keeps its own times; each
 * later one starts where the last ended, because players sit out a gap instead of skipping it.
 */
export class Timeline {
  /** The latest time given to a frame. */
  nowMs = 0;
  readonly #end = new EndTime();
  readonly #lastMs = new Map<string, number>();
  /** The tracks that the present source has sent frames on. */
  readonly #joined = new Set<string>();
  #offsetMs = 0;
  #formerOffsetMs = 0;
  #arrivalMs = 0;

  /** With `keepsTimes` the sources are on one timeline already, so their times stay unless they step back. */
  constructor(readonly keepsTimes = false) {}

  /** The next frame is from another source. */
  restart(): void {
    this.#joined.clear();
  }

  /** Gives the frame at its time on this timeline. `arrivalMs` is when it came, by the server's clock. */
  placeFrame(frame: Packet, arrivalMs: number): Packet {
    const key = trackKey(frame.track);
    const sourceMs = frame.timeMs;
    if (this.#joined.size === 0) {
      this.#formerOffsetMs = this.#offsetMs = this.#lastMs.size === 0 || this.keepsTimes ? 0 : this.#end.ms - sourceMs;
    }
    let timeMs = sourceMs + this.#offsetMs;
    const lastMs = this.#lastMs.get(key) ?? -Infinity;
    const latestMs = this.#joined.size === 0
      ? Infinity
      : this.nowMs + arrivalMs - this.#arrivalMs + MAX_STEP_FORWARD_MS;
    // A frame stamped just before a jump can arrive just after it, on another track.
    const formerMs = sourceMs + this.#formerOffsetMs;
    const isNear = (ms: number) => Math.abs(ms - this.nowMs) <= MAX_STEP_BACK_MS;
    if (this.keepsTimes && sourceMs >= lastMs - MAX_STEP_BACK_MS) timeMs = sourceMs;
    else if (!isNear(timeMs) && isNear(formerMs) && formerMs >= lastMs) timeMs = formerMs;
    // Moving all tracks, not just this one, keeps them in step.
    else if (!this.#joined.has(key) && timeMs <= lastMs) timeMs = this.#moveTo(sourceMs, lastMs + 1);
    else if (timeMs < lastMs - MAX_STEP_BACK_MS || timeMs > latestMs) {
      timeMs = this.#moveTo(sourceMs, Math.max(this.#end.ms, lastMs + 1));
    }
    const packet = frame.shifted(timeMs - sourceMs);
    this.#joined.add(key);
    this.#lastMs.set(key, packet.timeMs);
    this.#arrivalMs = arrivalMs;
    this.nowMs = Math.max(this.nowMs, packet.timeMs);
    this.#end.add(packet);
    return packet;
  }

  /** Many encoders stamp headers and data 0 whenever they send them, so these never move the timeline. */
  placeOther(sourceMs: number): number {
    if (this.#joined.size === 0) return this.#lastMs.size === 0 ? Math.max(0, sourceMs) : this.nowMs;
    const timeMs = sourceMs + this.#offsetMs;
    return timeMs >= Math.max(0, this.nowMs - MAX_STEP_BACK_MS) && timeMs <= this.nowMs + MAX_LEAD_MS
      ? timeMs
      : this.nowMs;
  }

  #moveTo(sourceMs: number, timeMs: number): number {
    this.#formerOffsetMs = this.#offsetMs;
    this.#offsetMs = timeMs - sourceMs;
    return timeMs;
  }
}
