import { type Box, invalidMp4 } from "../box.ts";
import { SampleFlag, TfhdFlag, TrunFlag } from "../fragment_flags.ts";
import { type BoxScanner, SAMPLES_PER_TURN } from "./box_scanner.ts";
import type { TrackBuilder } from "./track_builder.ts";

/** Parsing a box is about as much work as indexing this many samples. */
const BOX_COST_IN_SAMPLES = 16;

/** What takes the samples of one track. */
export type SampleSink = Pick<TrackBuilder, "header" | "decodeTicks" | "claim" | "add">;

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
  tracks: readonly SampleSink[],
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
      if (tfhd.flags & TfhdFlag.baseOffset) dataOffset = tfhd.u64(8);
      else if (tfhd.flags & TfhdFlag.baseIsMoof) dataOffset = box.offset;
      const baseOffset = dataOffset;

      const track = tracks.find((candidate) => candidate.header.id === id);
      const tfdt = children.find((child) => child.type === "tfdt");
      if (track && tfdt) track.decodeTicks = tfdt.version === 1 ? tfdt.i64(4) : tfdt.u32(4);
      for (const trun of children.filter((child) => child.type === "trun")) {
        const run = new TrunReader(
          trun,
          defaults,
          trun.flags & TrunFlag.dataOffset ? baseOffset + trun.i32(8) : dataOffset,
        );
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
  let at = tfhd.flags & TfhdFlag.baseOffset ? 16 : 8;
  const field = (flag: number, fallback: number) => tfhd.flags & flag ? tfhd.u32((at += 4) - 4) : fallback;
  return {
    descriptionNumber: field(TfhdFlag.description, inherited.descriptionNumber),
    durationTicks: field(TfhdFlag.defaultDuration, inherited.durationTicks),
    sizeBytes: field(TfhdFlag.defaultSize, inherited.sizeBytes),
    flags: field(TfhdFlag.defaultFlags, inherited.flags),
  };
}

/** A trun box, taken in steps: one run may hold a whole recording. */
class TrunReader {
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
    this.#at = this.#flags & TrunFlag.dataOffset ? 12 : 8;
    this.#nextSampleFlags = this.#field(TrunFlag.firstFlags, defaults.flags);
  }

  /** Passes the next samples to `track`, or over them if there is none. Gives how many it looked at. */
  advance(track: SampleSink | undefined): number {
    const defaults = this.#defaults;
    if (!track && !(this.#flags & TrunFlag.sizes)) {
      this.fileOffset += this.samplesLeft * defaults.sizeBytes;
      this.samplesLeft = 0;
    }
    const count = Math.min(this.samplesLeft, SAMPLES_PER_TURN);
    for (let index = 0; index < count; index++) {
      const durationTicks = this.#field(TrunFlag.durations, defaults.durationTicks);
      const sizeBytes = this.#field(TrunFlag.sizes, defaults.sizeBytes);
      const flags = this.#field(TrunFlag.flags, this.#nextSampleFlags);
      const compositionTicks = this.#field(TrunFlag.compositions, 0) | 0;
      track?.add({
        fileOffset: this.fileOffset,
        sizeBytes,
        durationTicks,
        compositionTicks,
        descriptionNumber: defaults.descriptionNumber,
        isSync: (flags & (SampleFlag.notSync | SampleFlag.dependent)) === 0,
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
