import { type Box, invalidMp4 } from "./box.ts";
import { type BoxScanner, SAMPLES_PER_TURN } from "./box_scanner.ts";
import type { TrackBuilder } from "./track_builder.ts";

// Flags of tfhd (ISO 14496-12, 8.8.7).
const HAS_BASE_OFFSET = 0x1;
const HAS_DESCRIPTION = 0x2;
const HAS_DEFAULT_DURATION = 0x8;
const HAS_DEFAULT_SIZE = 0x10;
const HAS_DEFAULT_FLAGS = 0x20;
const BASE_IS_MOOF = 0x20000;

// Flags of trun (8.8.8).
const HAS_DATA_OFFSET = 0x1;
const HAS_FIRST_FLAGS = 0x4;
const HAS_DURATIONS = 0x100;
const HAS_SIZES = 0x200;
const HAS_FLAGS = 0x400;
const HAS_COMPOSITIONS = 0x800;

// Flags of a sample (8.8.3).
const IS_NOT_SYNC = 0x10000;
const DEPENDS_ON_OTHERS = 0x1000000;

/** Parsing a box is about as much work as indexing this many samples. */
const BOX_COST_IN_SAMPLES = 16;

interface Defaults {
  readonly descriptionNumber: number;
  readonly durationTicks: number;
  readonly sizeBytes: number;
  readonly flags: number;
}

/**
 * Indexes the next fragments, and resolves to whether those were the last. A recording that was cut off ends at its last
 * whole sample.
 */
export async function indexFragments(
  mvex: Box,
  tracks: readonly TrackBuilder[],
  scanner: BoxScanner,
  mostFragments = Infinity,
): Promise<boolean> {
  const trackDefaults = new Map(mvex.all("trex").map((trex) => [trex.u32(4), parseTrex(trex)]));
  for (let box = await scanner.next(); box?.isWhole; box = await scanner.next()) {
    if (box.type !== "moof") continue;
    // With no base of its own, a track's data follows that of the track before, even one that is not played.
    let dataOffset = box.offset;
    for (const traf of (await scanner.load(box)).all("traf")) {
      const children = [...traf.children()];
      const tfhd = traf.require("tfhd");
      const id = tfhd.u32(4);
      const inherited = trackDefaults.get(id);
      if (!inherited) throw invalidMp4(`a fragment belongs to track ${id}, which has no trex box`);
      const defaults = parseTfhd(tfhd, inherited);
      if (tfhd.flags & HAS_BASE_OFFSET) dataOffset = tfhd.u64(8);
      else if (tfhd.flags & BASE_IS_MOOF) dataOffset = box.offset;
      const baseOffset = dataOffset;

      const track = tracks.find((candidate) => candidate.header.id === id);
      const tfdt = children.find((child) => child.type === "tfdt");
      if (track && tfdt) track.decodeTicks = tfdt.version === 1 ? tfdt.i64(4) : tfdt.u32(4);
      for (const trun of children.filter((child) => child.type === "trun")) {
        const run = new Run(trun, defaults, trun.flags & HAS_DATA_OFFSET ? baseOffset + trun.i32(8) : dataOffset);
        track?.claim(run.samplesLeft);
        while (run.samplesLeft > 0) await scanner.pace(run.advance(track));
        dataOffset = run.fileOffset;
      }
      await scanner.pace(children.length * BOX_COST_IN_SAMPLES);
    }
    if (--mostFragments === 0) return false;
  }
  return true;
}

function parseTrex(trex: Box): Defaults {
  return { descriptionNumber: trex.u32(8), durationTicks: trex.u32(12), sizeBytes: trex.u32(16), flags: trex.u32(20) };
}

function parseTfhd(tfhd: Box, inherited: Defaults): Defaults {
  let at = tfhd.flags & HAS_BASE_OFFSET ? 16 : 8;
  const field = (flag: number, fallback: number) => tfhd.flags & flag ? tfhd.u32((at += 4) - 4) : fallback;
  return {
    descriptionNumber: field(HAS_DESCRIPTION, inherited.descriptionNumber),
    durationTicks: field(HAS_DEFAULT_DURATION, inherited.durationTicks),
    sizeBytes: field(HAS_DEFAULT_SIZE, inherited.sizeBytes),
    flags: field(HAS_DEFAULT_FLAGS, inherited.flags),
  };
}

/** A trun box, taken in steps: one run may hold a whole recording. */
class Run {
  samplesLeft: number;
  readonly #box: Box;
  readonly #flags: number;
  readonly #defaults: Defaults;
  #nextSampleFlags: number;
  #at: number;

  constructor(box: Box, defaults: Defaults, public fileOffset: number) {
    this.#box = box;
    this.#flags = box.flags;
    this.#defaults = defaults;
    this.samplesLeft = box.u32(4);
    this.#at = this.#flags & HAS_DATA_OFFSET ? 12 : 8;
    this.#nextSampleFlags = this.#field(HAS_FIRST_FLAGS, defaults.flags);
  }

  /** Passes the next samples to `track`, or over them if there is none. Gives how many it looked at. */
  advance(track: TrackBuilder | undefined): number {
    const defaults = this.#defaults;
    if (!track && !(this.#flags & HAS_SIZES)) {
      this.fileOffset += this.samplesLeft * defaults.sizeBytes;
      this.samplesLeft = 0;
    }
    const count = Math.min(this.samplesLeft, SAMPLES_PER_TURN);
    for (let index = 0; index < count; index++) {
      const durationTicks = this.#field(HAS_DURATIONS, defaults.durationTicks);
      const sizeBytes = this.#field(HAS_SIZES, defaults.sizeBytes);
      const flags = this.#field(HAS_FLAGS, this.#nextSampleFlags);
      const compositionTicks = this.#field(HAS_COMPOSITIONS, 0) | 0;
      track?.add({
        fileOffset: this.fileOffset,
        sizeBytes,
        durationTicks,
        compositionTicks,
        descriptionNumber: defaults.descriptionNumber,
        isSync: (flags & (IS_NOT_SYNC | DEPENDS_ON_OTHERS)) === 0,
      });
      this.fileOffset += sizeBytes;
      this.#nextSampleFlags = defaults.flags;
    }
    this.samplesLeft -= count;
    return count;
  }

  #field(flag: number, fallback: number): number {
    if (!(this.#flags & flag)) return fallback;
    this.#at += 4;
    return this.#box.u32(this.#at - 4);
  }
}
