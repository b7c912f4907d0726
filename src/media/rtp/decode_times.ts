/** H.264 and HEVC let no more pictures than this wait to be shown. */
const MAX_DEPTH = 16;
/** A picture that is shown this much earlier than the last one was decoded comes after a step of the clock. */
const CLOCK_STEP_US = 1_000_000;
const LEAST_STEP_US = 1000;
/** Only the first pictures' decode times are made up, so any frame rate will do. */
const FIRST_SPACING_US = 20_000;

/**
 * RTP says only when a picture is shown, but containers also need to know when it is decoded, which differs with B-frames.
 * The decode times are the presentation times in rising order, a few pictures late. No picture has to wait for that.
 */
export class DecodeTimes {
  /** Presentation times that have not served as a decode time yet, in rising order. */
  #unused: number[];
  #lastUs = -Infinity;

  /** The first few presentation times show how far pictures are reordered. Give each of them to `next` too. */
  constructor(firstUs: readonly number[]) {
    const depth = Math.max(
      0,
      ...firstUs.map((ptsUs, at) => firstUs.slice(0, at).filter((earlierUs) => earlierUs > ptsUs).length),
    );
    this.#unused = Array.from({ length: depth }, (_, at) => Math.min(...firstUs) - (depth - at) * FIRST_SPACING_US);
  }

  next(ptsUs: number): number {
    if (ptsUs < this.#lastUs - CLOCK_STEP_US) {
      this.#unused = this.#unused.map((_, at, { length }) => ptsUs - (length - at) * FIRST_SPACING_US);
      this.#lastUs = -Infinity;
    }
    const unused = this.#unused;
    unused.splice(unused.findLastIndex((earlierUs) => earlierUs <= ptsUs) + 1, 0, ptsUs);
    // If pictures are reordered further than before, one more waits from now on.
    const isDeeper = ptsUs < this.#lastUs && unused.length <= MAX_DEPTH;
    return this.#lastUs = Math.max(this.#lastUs + LEAST_STEP_US, isDeeper ? -Infinity : unused.shift()!);
  }
}
