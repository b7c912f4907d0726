import { EndTime } from "../../media/end_time.ts";
import type { Packet, Track } from "../../media/packet.ts";
import { unwrapTime } from "../../wire/time.ts";

/** A smaller step back is an encoder's jitter and passes; a larger one is a clock that was reset. */
const MAX_STEP_BACK_MS = 1000;
/** How far ahead of the frames a header or a data message may claim to be. */
const MAX_LEAD_MS = 60_000;

/**
 * Maps the 32-bit times of one publisher after another to a single rising timeline. The first keeps its own times; each
 * later one starts where the last ended, because players sit out a gap instead of skipping it.
 */
export class Timeline {
  /** The latest time given to a frame. */
  nowMs = 0;
  readonly #end = new EndTime();
  readonly #lastMs = new Map<Track, number>();
  /** The tracks that the present source has sent frames on. */
  readonly #joined = new Set<Track>();
  #sourceMs = 0;
  #offsetMs = 0;
  #formerOffsetMs = 0;

  /** The next frame is from another source. */
  restart(): void {
    this.#joined.clear();
  }

  placeFrame(track: Track, wireMs: number, payload: Uint8Array): Packet {
    if (this.#joined.size === 0) {
      this.#sourceMs = wireMs;
      this.#formerOffsetMs = this.#offsetMs = this.#lastMs.size === 0 ? 0 : this.#end.ms - wireMs;
    }
    this.#sourceMs = unwrapTime(wireMs, this.#sourceMs);
    let timeMs = this.#sourceMs + this.#offsetMs;
    const lastMs = this.#lastMs.get(track) ?? -Infinity;
    // Moving both tracks, not just this one, keeps them in step.
    if (!this.#joined.has(track) && timeMs <= lastMs) timeMs = this.#moveTo(lastMs + 1);
    else if (timeMs < lastMs - MAX_STEP_BACK_MS) timeMs = this.#moveTo(this.#end.ms);
    else if (timeMs > this.nowMs + MAX_STEP_BACK_MS) {
      // A frame stamped just before a reset can arrive just after it, on the other track.
      const formerMs = this.#sourceMs + this.#formerOffsetMs;
      if (formerMs >= lastMs && Math.abs(formerMs - this.nowMs) <= MAX_STEP_BACK_MS) timeMs = formerMs;
    }
    const packet = { track, timeMs: Math.max(0, timeMs), payload };
    this.#joined.add(track);
    this.#lastMs.set(track, packet.timeMs);
    this.nowMs = Math.max(this.nowMs, packet.timeMs);
    this.#end.add(packet);
    return packet;
  }

  /** Many encoders stamp headers and data 0 whenever they send them, so these never move the timeline. */
  placeOther(wireMs: number): number {
    if (this.#joined.size === 0) return this.#lastMs.size === 0 ? wireMs : this.nowMs;
    const timeMs = unwrapTime(wireMs, this.#sourceMs) + this.#offsetMs;
    return timeMs >= Math.max(0, this.nowMs - MAX_STEP_BACK_MS) && timeMs <= this.nowMs + MAX_LEAD_MS
      ? timeMs
      : this.nowMs;
  }

  #moveTo(timeMs: number): number {
    this.#formerOffsetMs = this.#offsetMs;
    this.#offsetMs = timeMs - this.#sourceMs;
    return timeMs;
  }
}
