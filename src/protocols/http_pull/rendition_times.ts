import { EndTime } from "../../media/end_time.ts";
import { type Packet, trackKey } from "../../media/packet.ts";

/** The time of the first frame. It leaves room for a rendition that starts earlier. */
const START_MS = 60_000;
/** Beyond these, the sender's clock has jumped, although the playlist does not say so. */
const [MAX_STEP_BACK_MS, MAX_DISTANCE_MS] = [1000, 10_000];
/** The playlists of a live stream's renditions may be a few segments apart when they are joined. */
const MAX_START_DISTANCE_MS = 30_000;
const MAX_SHARED_OFFSETS = 16;

/** The offsets that the renditions of one stream have chosen lately, by discontinuity sequence number. */
export type SharedOffsets = Map<number, number>;

/**
 * Puts one rendition's frames on a timeline that has no jumps. After a discontinuity, the rendition that gets there first
 * chooses the offset, and the other takes the same one, which keeps sound and picture in step.
 */
export class RenditionTimes {
  readonly #shared: SharedOffsets;
  readonly #end = new EndTime();
  readonly #lastMs = new Map<string, number>();
  #discontinuity = 0;
  /** The present offset and the one before it, which a frame on another track may still need just after a jump. */
  #offsetsMs: number[] = [];

  constructor(shared: SharedOffsets) {
    this.#shared = shared;
  }

  /** The next frames have nothing to do with the times so far. */
  restart(discontinuitySequence: number): void {
    this.#discontinuity = discontinuitySequence;
    this.#offsetsMs = [];
  }

  place(frame: Packet): Packet {
    const key = trackKey(frame.track);
    const isFirst = this.#lastMs.size === 0;
    const endMs = isFirst ? START_MS : this.#end.ms;
    const fits = (offsetMs: number) =>
      frame.timeMs + offsetMs >= (this.#lastMs.get(key) ?? 0) - MAX_STEP_BACK_MS &&
      Math.abs(frame.timeMs + offsetMs - endMs) <= (isFirst ? MAX_START_DISTANCE_MS : MAX_DISTANCE_MS);
    let offsetMs = this.#offsetsMs.find(fits);
    if (offsetMs === undefined) {
      const sharedMs = this.#shared.get(this.#discontinuity);
      offsetMs = sharedMs !== undefined && fits(sharedMs) ? sharedMs : endMs - frame.timeMs;
      this.#offsetsMs = [offsetMs, ...this.#offsetsMs.slice(0, 1)];
      this.#shared.set(this.#discontinuity, offsetMs);
      if (this.#shared.size > MAX_SHARED_OFFSETS) this.#shared.delete(this.#shared.keys().next().value!);
    }
    const placed = frame.shifted(offsetMs);
    this.#lastMs.set(key, placed.timeMs);
    this.#end.add(placed);
    return placed;
  }
}
