/** What the fields of a record can hold. */
export const MAX_FILE_BYTES = 2 ** 40;
export const MAX_TRACK_MS = 2 ** 32 - 1;
export const MAX_DESCRIPTIONS = 128;

const PAGE_SHIFT = 10;
const PAGE_SAMPLES = 1 << PAGE_SHIFT;

// A record is four 32-bit words.
const RECORD_WORDS = 4;
const TIME = 0;
const OFFSET_LOW = 1;
/** Composition offset (24 bits, signed), then bits 32 to 39 of the file offset. */
const COMPOSITION_AND_OFFSET_HIGH = 2;
/** Keyframe (1 bit), description (7 bits), size (24 bits). */
const FLAGS_AND_SIZE = 3;

export interface IndexedSample {
  readonly fileOffset: number;
  readonly sizeBytes: number;
  /** Counted from the track's first sample, and never less than that of the sample before. */
  readonly timeMs: number;
  readonly compositionMs: number;
  readonly descriptionIndex: number;
  readonly isKeyframe: boolean;
}

/** One track's samples, at 16 bytes each. It grows by pages, since copying a long index would stall the server. */
export class SampleIndex {
  readonly #pages: Uint32Array[] = [];
  /** The last keyframe before each page, which bounds the search for one. */
  readonly #keyframeBeforePage: number[] = [];
  #lastKeyframe = 0;
  #count = 0;

  get count(): number {
    return this.#count;
  }

  get memoryBytes(): number {
    return this.#pages.length * PAGE_SAMPLES * RECORD_WORDS * Uint32Array.BYTES_PER_ELEMENT;
  }

  append(sample: IndexedSample): void {
    const index = this.#count++;
    const pageNumber = index >>> PAGE_SHIFT;
    const at = recordAt(index);
    const page = this.#pages[pageNumber] ??= new Uint32Array(PAGE_SAMPLES * RECORD_WORDS);
    if (at === 0) this.#keyframeBeforePage[pageNumber] = this.#lastKeyframe;
    if (sample.isKeyframe) this.#lastKeyframe = index;
    page[at + TIME] = sample.timeMs;
    page[at + OFFSET_LOW] = sample.fileOffset >>> 0;
    page[at + COMPOSITION_AND_OFFSET_HIGH] = sample.compositionMs << 8 | Math.floor(sample.fileOffset / 2 ** 32);
    page[at + FLAGS_AND_SIZE] = (sample.isKeyframe ? 1 << 31 : 0) | sample.descriptionIndex << 24 | sample.sizeBytes;
  }

  clear(): void {
    this.#count = 0;
    this.#lastKeyframe = 0;
  }

  timeMs(index: number): number {
    return this.#word(index, TIME);
  }

  fileOffset(index: number): number {
    return (this.#word(index, COMPOSITION_AND_OFFSET_HIGH) & 0xff) * 2 ** 32 + this.#word(index, OFFSET_LOW);
  }

  compositionMs(index: number): number {
    return this.#word(index, COMPOSITION_AND_OFFSET_HIGH) >> 8;
  }

  sizeBytes(index: number): number {
    return this.#word(index, FLAGS_AND_SIZE) & 0xffffff;
  }

  descriptionIndex(index: number): number {
    return this.#word(index, FLAGS_AND_SIZE) >>> 24 & 0x7f;
  }

  isKeyframe(index: number): boolean {
    return this.#word(index, FLAGS_AND_SIZE) >>> 31 === 1;
  }

  /** How many samples are earlier than `timeMs`. */
  countBefore(timeMs: number): number {
    let low = 0;
    let high = this.#count;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.timeMs(middle) < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Gives the first sample where no keyframe is marked. */
  keyframeAtOrBefore(index: number): number {
    const pageNumber = index >>> PAGE_SHIFT;
    for (let candidate = index; candidate >= pageNumber * PAGE_SAMPLES; candidate--) {
      if (this.isKeyframe(candidate)) return candidate;
    }
    return this.#keyframeBeforePage[pageNumber];
  }

  #word(index: number, word: number): number {
    return this.#pages[index >>> PAGE_SHIFT][recordAt(index) + word];
  }
}

function recordAt(index: number): number {
  return (index & PAGE_SAMPLES - 1) * RECORD_WORDS;
}
