/**
 * Applies what an edit list cuts out of a track. A stream cannot tell a player to decode a picture without showing it, so
 * the pictures that are cut, but that others depend on, are sent a millisecond apart and take up next to no time.
 */

import { invalidMp4 } from "../box.ts";
import { type BoxScanner, SAMPLES_PER_TURN } from "./box_scanner.ts";
import type { TrackHeader } from "./movie.ts";
import { MAX_TRACK_MS, SampleIndex } from "./sample_index.ts";
import { type IndexedTrack, MAX_TRACK_SAMPLES } from "./track_builder.ts";

/** Edits and samples are counted in different ticks, and each is rounded. */
const ROUNDING_MS = 1;
/** No codec reorders more pictures than this. */
const MAX_REORDERED_FRAMES = 16;
/** Edits may repeat media. This keeps the index in proportion to the file. */
const MAX_REPEATS = 16;

/** The part `[fromMs, toMs)` of the indexed track is shown from `atMs` on. */
interface Cut {
  readonly fromMs: number;
  readonly toMs: number;
  readonly atMs: number;
}

/** Gives the same track if its edits cut nothing that `TrackBuilder` has not left out already. */
export async function withCuts(track: IndexedTrack, header: TrackHeader, scanner: BoxScanner): Promise<IndexedTrack> {
  const cuts = header.edits.map(({ delayMs, startTicks, durationMs }): Cut => {
    const fromMs = (startTicks - header.edit.startTicks) * 1000 / header.ticksPerSecond + header.edit.delayMs;
    return { fromMs, toMs: fromMs + durationMs, atMs: delayMs };
  });
  const cutter = new Cutter(track);
  if (cuts.length === 1 && (track.kind === "audio" || !cutter.hasPicturesOutside(cuts[0]))) return track;
  for (const cut of cuts) for (const count of cutter.add(cut)) await scanner.pace(count);
  return cutter.result ?? track;
}

class Cutter {
  readonly #track: IndexedTrack;
  readonly #frameMs: number;
  readonly #samples = new SampleIndex();
  #firstMs = 0;
  /** The latest decode time and the latest presentation time so far, and when the last sample is over. */
  #decodedMs = -Infinity;
  #shownMs = -Infinity;
  #endMs = -Infinity;
  #mediaBytes = 0;

  constructor(track: IndexedTrack) {
    this.#track = track;
    this.#frameMs = Math.max(1, track.durationMs / track.samples.count);
  }

  get result(): IndexedTrack | undefined {
    if (this.#samples.count === 0) return undefined;
    const [samples, startMs, mediaBytes] = [this.#samples, this.#firstMs, this.#mediaBytes];
    return { ...this.#track, samples, startMs, durationMs: this.#endMs - startMs, compositionLiftMs: 0, mediaBytes };
  }

  hasPicturesOutside({ fromMs, toMs }: Cut): boolean {
    const { count } = this.#track.samples;
    const tail = Array.from({ length: Math.min(count, MAX_REORDERED_FRAMES) }, (_, back) => count - 1 - back);
    return this.#presentationMs(0) < fromMs - ROUNDING_MS ||
      tail.some((index) => this.#presentationMs(index) >= toMs - ROUNDING_MS);
  }

  /** Yields the number of samples that it has added, now and then. */
  *add(cut: Cut): Generator<number> {
    const { samples, kind } = this.#track;
    const [first, last] = this.#rangeOf(cut);
    if (first > last) return;
    const place = kind === "video" ? this.#placer(cut, first) : (timeMs: number) => timeMs + cut.atMs - cut.fromMs;
    for (let index = first; index <= last; index++) {
      const decodeMs = Math.max(Math.round(place(this.#decodeMs(index))), this.#decodedMs + 1);
      const shownMs = Math.max(Math.round(place(this.#presentationMs(index))), decodeMs);
      this.#append(index, decodeMs, shownMs);
      if ((index - first + 1) % SAMPLES_PER_TURN === 0) yield SAMPLES_PER_TURN;
    }
    if (this.#samples.count > Math.min(MAX_TRACK_SAMPLES, MAX_REPEATS * samples.count + SAMPLES_PER_TURN)) {
      throw invalidMp4(`its edit list repeats the ${kind} track more than ${MAX_REPEATS} times`);
    }
    yield (last - first + 1) % SAMPLES_PER_TURN;
  }

  /** The first and the last sample that a cut needs. */
  #rangeOf({ fromMs, toMs }: Cut): [number, number] {
    const { samples, startMs, kind } = this.#track;
    if (kind === "audio") {
      const nearest = (timeMs: number) => samples.countBefore(timeMs - startMs - this.#frameMs / 2);
      return [nearest(fromMs), nearest(toMs) - 1];
    }
    let first = samples.keyframeAtOrBefore(Math.max(0, samples.countBefore(fromMs - startMs + ROUNDING_MS) - 1));
    while (first > 0 && this.#presentationMs(first) > fromMs + ROUNDING_MS) {
      first = samples.keyframeAtOrBefore(first - 1);
    }
    let last = samples.countBefore(toMs - startMs) - 1;
    while (last >= first && this.#presentationMs(last) >= toMs - ROUNDING_MS) last--;
    const isPastEnd = fromMs >= this.#presentationMs(samples.count - 1) + MAX_REORDERED_FRAMES * this.#frameMs;
    return isPastEnd ? [1, 0] : [first, last];
  }

  /** Maps decode and presentation times alike, and keeps their order. Outside the cut, a frame lasts a millisecond. */
  #placer({ fromMs, toMs, atMs }: Cut, first: number): (timeMs: number) => number {
    const frameMs = this.#frameMs;
    const firstMs = this.#decodeMs(first);
    const startsEarly = this.#presentationMs(first) < fromMs - ROUNDING_MS;
    // The first cut can start before its time, since all tracks are moved later alike. The others have to catch up.
    const earliestMs = this.#samples.count > 0
      ? this.#shownMs + 1
      : startsEarly
      ? atMs - (fromMs - firstMs) / frameMs
      : -Infinity;
    const lastMs = toMs - ROUNDING_MS;
    return (timeMs) => {
      const squeezedMs = timeMs > lastMs ? lastMs + (timeMs - lastMs) / frameMs : timeMs;
      return Math.max(squeezedMs + atMs - fromMs, earliestMs + (timeMs - firstMs) / frameMs);
    };
  }

  #append(index: number, decodeMs: number, shownMs: number): void {
    const { samples, kind } = this.#track;
    if (this.#samples.count === 0) this.#firstMs = decodeMs;
    if (!(shownMs - this.#firstMs < MAX_TRACK_MS)) throw invalidMp4(`the ${kind} track lasts over ${MAX_TRACK_MS} ms`);
    this.#decodedMs = decodeMs;
    this.#shownMs = Math.max(this.#shownMs, shownMs);
    this.#endMs = decodeMs + Math.round(this.#frameMs);
    this.#mediaBytes += samples.sizeBytes(index);
    this.#samples.append({
      fileOffset: samples.fileOffset(index),
      sizeBytes: samples.sizeBytes(index),
      timeMs: decodeMs - this.#firstMs,
      compositionMs: shownMs - decodeMs,
      descriptionIndex: samples.descriptionIndex(index),
      isKeyframe: samples.isKeyframe(index),
    });
  }

  #decodeMs(index: number): number {
    return this.#track.startMs + this.#track.samples.timeMs(index);
  }

  #presentationMs(index: number): number {
    const { samples, kind, compositionLiftMs } = this.#track;
    return this.#decodeMs(index) + (kind === "video" ? samples.compositionMs(index) + compositionLiftMs : 0);
  }
}
