import { type Box, invalidMp4 } from "../box.ts";
import { type BoxScanner, SAMPLES_PER_TURN } from "./box_scanner.ts";
import type { TrackBuilder } from "./track_builder.ts";

/** Indexes the samples that a track lists in the moov box. */
export async function indexSampleTables(track: TrackBuilder, scanner: BoxScanner): Promise<void> {
  const { stbl } = track.header;
  const sizes = new SampleSizes(stbl.find("stz2") ?? stbl.require("stsz"));
  if (sizes.count === 0) return;
  track.claim(sizes.count);
  const chunks = new Chunks(stbl.require("stsc"), stbl.find("co64") ?? stbl.require("stco"));
  const durations = new Runs(stbl.require("stts"));
  if (durations.isEmpty) throw invalidMp4("the stts box gives no times");
  const compositions = new Runs(stbl.find("ctts"));
  const syncSamples = new SyncSamples(stbl.find("stss"));

  const addSamples = (from: number, to: number): void => {
    for (let index = from; index < to; index++) {
      const sizeBytes = sizes.sizeBytes(index);
      const fileOffset = chunks.place(sizeBytes);
      track.add({
        fileOffset,
        sizeBytes,
        durationTicks: durations.next() >>> 0,
        // Signed in either version: QuickTime writes negative offsets in version 0.
        compositionTicks: compositions.next(),
        descriptionNumber: chunks.descriptionNumber,
        isSync: syncSamples.has(index + 1),
      });
    }
  };
  for (let from = 0; from < sizes.count; from += SAMPLES_PER_TURN) {
    const to = Math.min(from + SAMPLES_PER_TURN, sizes.count);
    addSamples(from, to);
    await scanner.pace(to - from);
  }
}

/** An stsz box, or its compact form stz2. */
class SampleSizes {
  readonly count: number;
  readonly #box: Box;
  readonly #constantBytes: number;
  readonly #fieldBits: number;

  constructor(box: Box) {
    const isCompact = box.type === "stz2";
    this.#box = box;
    this.#constantBytes = isCompact ? 0 : box.u32(4);
    this.#fieldBits = isCompact ? box.u8(7) : 32;
    if (![4, 8, 16, 32].includes(this.#fieldBits)) throw invalidMp4(`the stz2 box has ${this.#fieldBits}-bit fields`);
    this.count = box.entryCount(8, this.#constantBytes > 0 ? 0 : this.#fieldBits / 8);
  }

  sizeBytes(index: number): number {
    if (this.#constantBytes > 0) return this.#constantBytes;
    if (this.#fieldBits === 32) return this.#box.u32(12 + index * 4);
    if (this.#fieldBits === 16) return this.#box.u16(12 + index * 2);
    if (this.#fieldBits === 8) return this.#box.u8(12 + index);
    return this.#box.u8(12 + (index >> 1)) >> (index & 1 ? 0 : 4) & 0xf;
  }
}

/** The run-length values of stts or ctts. A table that stops short goes on with its last value. */
class Runs {
  readonly #box: Box | undefined;
  readonly #count: number;
  #nextRun = 0;
  #samplesLeft = 0;
  #value = 0;

  constructor(box: Box | undefined) {
    this.#box = box;
    this.#count = box?.entryCount(4, 8) ?? 0;
  }

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  next(): number {
    while (this.#box && this.#samplesLeft === 0 && this.#nextRun < this.#count) {
      const at = 8 + this.#nextRun++ * 8;
      this.#samplesLeft = this.#box.u32(at);
      this.#value = this.#box.i32(at + 4);
    }
    this.#samplesLeft--;
    return this.#value;
  }
}

/** An stss box, asked in rising order. Without one, every sample is a sync sample. */
class SyncSamples {
  readonly #box: Box | undefined;
  readonly #count: number;
  #nextEntry = 0;
  #upcoming = 0;

  constructor(box: Box | undefined) {
    this.#box = box;
    this.#count = box?.entryCount(4, 4) ?? 0;
  }

  has(sampleNumber: number): boolean {
    if (!this.#box) return true;
    while (this.#upcoming < sampleNumber && this.#nextEntry < this.#count) {
      this.#upcoming = this.#box.u32(8 + this.#nextEntry++ * 4);
    }
    return this.#upcoming === sampleNumber;
  }
}

/** Lays samples out in the chunks of stsc and stco or co64. */
class Chunks {
  /** The sample description of the sample that was last placed. */
  descriptionNumber = 0;
  readonly #layouts: Box;
  readonly #layoutCount: number;
  readonly #offsets: Box;
  readonly #offsetBytes: number;
  readonly #chunkCount: number;
  #nextLayout = 0;
  #nextChunk = 0;
  #samplesPerChunk = 0;
  #samplesLeft = 0;
  #fileOffset = 0;

  constructor(layouts: Box, offsets: Box) {
    this.#layouts = layouts;
    this.#layoutCount = layouts.entryCount(4, 12);
    this.#offsets = offsets;
    this.#offsetBytes = offsets.type === "co64" ? 8 : 4;
    this.#chunkCount = offsets.entryCount(4, this.#offsetBytes);
  }

  /** Gives the file offset of the next sample. */
  place(sizeBytes: number): number {
    while (this.#samplesLeft === 0) this.#enterChunk();
    this.#samplesLeft--;
    this.#fileOffset += sizeBytes;
    return this.#fileOffset - sizeBytes;
  }

  #enterChunk(): void {
    if (this.#nextChunk === this.#chunkCount) throw invalidMp4("a track has more samples than its chunks hold");
    const offsetAt = 8 + this.#nextChunk++ * this.#offsetBytes;
    this.#fileOffset = this.#offsetBytes === 8 ? this.#offsets.u64(offsetAt) : this.#offsets.u32(offsetAt);
    for (; this.#nextLayout < this.#layoutCount; this.#nextLayout++) {
      const at = 8 + this.#nextLayout * 12;
      if (this.#layouts.u32(at) > this.#nextChunk) break;
      this.#samplesPerChunk = this.#layouts.u32(at + 4);
      this.descriptionNumber = this.#layouts.u32(at + 8);
    }
    this.#samplesLeft = this.#samplesPerChunk;
  }
}
