import type { ByteSource } from "../media_file.ts";
import { type Position, readFrames } from "./frame_reader.ts";

const CHECKPOINT_FIELDS = 3;
const INITIAL_CHECKPOINTS = 16;

/**
 * One position for each read's worth of the file, found only as far as someone has sought. Only counting frames
 * gives exact times: the table of a Xing header is good to about a hundredth of the file.
 */
export class FrameIndex {
  readonly #audioEnd: number;
  #checkpoints = new Float64Array(INITIAL_CHECKPOINTS * CHECKPOINT_FIELDS);
  #count = 0;
  /** Where the walk has got to. */
  #frontier: Position;
  #step: Promise<void> | undefined;

  constructor(start: Position, audioEnd: number) {
    this.#frontier = start;
    this.#audioEnd = audioEnd;
  }

  get memoryBytes(): number {
    return this.#checkpoints.byteLength;
  }

  /** Walks on until `ticks` or the end of the file. Gives the time reached. */
  async extend(source: ByteSource, ticks: number): Promise<number> {
    while (this.#frontier.ticks < ticks && this.#frontier.offset < this.#audioEnd) {
      // Viewers share one walk. A step that fails is the affair of the viewer whose source it used.
      if (this.#step) await this.#step.catch(() => {});
      else await (this.#step = this.#advance(source).finally(() => this.#step = undefined));
    }
    return this.#frontier.ticks;
  }

  /** The last known position at or before `ticks`, or the first there is. */
  positionAtOrBefore(ticks: number): Position {
    if (this.#count === 0) return this.#frontier;
    let low = 0;
    let high = this.#count - 1;
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.#checkpoint(middle).ticks <= ticks) low = middle;
      else high = middle - 1;
    }
    return this.#checkpoint(low);
  }

  #checkpoint(index: number): Position {
    const [offset, ticks, sampleRateHz] = this.#checkpoints.subarray(index * CHECKPOINT_FIELDS);
    return { offset, ticks, sampleRateHz };
  }

  async #advance(source: ByteSource): Promise<void> {
    const { frames: [first], next } = await readFrames(source, this.#frontier, this.#audioEnd);
    this.#frontier = next;
    if (!first) return;
    if (this.#count * CHECKPOINT_FIELDS === this.#checkpoints.length) {
      const grown = new Float64Array(this.#checkpoints.length * 2);
      grown.set(this.#checkpoints);
      this.#checkpoints = grown;
    }
    this.#checkpoints.set([first.offset, first.ticks, first.sampleRateHz], this.#count++ * CHECKPOINT_FIELDS);
  }
}
