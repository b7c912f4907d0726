import { nalSyntaxOf } from "../codecs/common/nal_codecs.ts";
import type { NalSyntax } from "../codecs/common/nal_syntax.ts";
import { joinNalUnits, LENGTH_BYTES, splitAtStartCodes } from "../codecs/nal.ts";
import { makeFrame, makeTrack, type Track } from "../packet.ts";
import { entryOf } from "../repair/framing.ts";
import { ByteQueue } from "./byte_queue.ts";
import type { DemuxerHost } from "./host.ts";
import type { ElementaryStream, PesTimes } from "./pes.ts";

const MAX_FRAME_BYTES = 8 * 1024 * 1024;
const MAX_SETS = 31;
const MAX_SET_BYTES = 4096;
/** A stream that is joined in the middle has none until its next keyframe. */
const MAX_FRAMES_WITHOUT_SETS = 600;
/** Timestamps may be 0.7 s apart. A longer interval is a pause, and says nothing about the frames' own spacing. */
const MAX_TIMESTAMP_INTERVAL_US = 1_000_000;

/**
 * Makes frames of H.264 or HEVC. A picture may be spread over several PES packets, and a PES packet need not state its
 * length, so a picture is complete only when the next timestamp arrives.
 */
export class VideoStream implements ElementaryStream {
  readonly #codec: string;
  readonly #id: number;
  readonly #host: DemuxerHost;
  readonly #syntax: NalSyntax;
  readonly #held = new ByteQueue();
  /** Of what is held. Without them, bytes are discarded. */
  #times: PesTimes | undefined;
  #spacingUs = 0;
  #track: Track | undefined;
  #format: string | undefined;
  #framesWithoutSets = 0;
  #hasMarkedEntry = false;

  constructor(codec: string, id: number, host: DemuxerHost) {
    this.#codec = codec;
    this.#id = id;
    this.#host = host;
    this.#syntax = nalSyntaxOf(codec)!;
  }

  get heldBytes(): number {
    return this.#held.capacityBytes;
  }

  begin(times: PesTimes | undefined): void {
    if (times === undefined || times.ptsUs === this.#times?.ptsUs) return;
    this.flush(times.dtsUs);
    this.#times = times;
  }

  append(bytes: Uint8Array): void {
    if (this.#times === undefined) return;
    if (this.#held.sizeBytes + bytes.length <= MAX_FRAME_BYTES) return this.#held.append(bytes);
    this.#host.notice(
      "ts-large-frame",
      `${this.#syntax.name} frames of over ${MAX_FRAME_BYTES} bytes are left out`,
    );
    this.lose();
  }

  lose(): void {
    this.#held.discard(this.#held.sizeBytes);
    this.#times = undefined;
  }

  flush(nextDtsUs = Infinity): void {
    const times = this.#times;
    if (times === undefined) return;
    const pictures = picturesOf(this.#syntax, splitAtStartCodes(this.#held.bytes) ?? []);
    const intervalUs = nextDtsUs - times.dtsUs;
    if (intervalUs > 0 && intervalUs <= MAX_TIMESTAMP_INTERVAL_US) this.#spacingUs = intervalUs / pictures.length;
    for (const [index, units] of pictures.entries()) {
      const afterUs = Math.round(index * this.#spacingUs);
      this.#write(units, times.dtsUs + afterUs, times.ptsUs + afterUs);
    }
    this.lose();
  }

  #write(units: readonly Uint8Array[], dtsUs: number, ptsUs: number): void {
    this.#learnFormat(units);
    const entry = entryOf(this.#syntax, units);
    if (this.#track === undefined) {
      if (++this.#framesWithoutSets !== MAX_FRAMES_WITHOUT_SETS) return;
      return this.#host.notice(
        "ts-no-sets",
        `the ${this.#syntax.name} video has no parameter sets, and is left out. Have the encoder repeat its headers`,
      );
    }
    // Some encoders mark no picture as a place to start, and then their I pictures have to do.
    const isKeyframe = entry !== undefined && entry !== "none" && (entry !== "intra" || !this.#hasMarkedEntry);
    this.#hasMarkedEntry ||= isKeyframe && entry !== "intra";
    if (units.length > 0) {
      this.#host.write(makeFrame(this.#track, joinNalUnits(units, LENGTH_BYTES), { dtsUs, ptsUs, isKeyframe }));
    }
  }

  /** The parameter sets stay in the frames too, so only another profile or size needs a new track. */
  #learnFormat(units: readonly Uint8Array[]): void {
    const syntax = this.#syntax;
    const sets = units.filter((unit) => syntax.kindAt(unit, 0) === "parameter-set" && unit.length <= MAX_SET_BYTES)
      .slice(0, MAX_SETS).flatMap((unit) => syntax.parseSet(unit) ?? []);
    const format = sets.find(({ type }) => type === "sps")?.format;
    if (format === this.#format || !syntax.setTypes.every((type) => sets.some((set) => set.type === type))) return;
    this.#format = format;
    this.#track = makeTrack("video", this.#codec, syntax.encodeRecord(sets), this.#id);
  }
}

/** Only every few pictures need have a timestamp. Those between are found by their access unit delimiters. */
function picturesOf(syntax: NalSyntax, units: readonly Uint8Array[]): Uint8Array[][] {
  const pictures: Uint8Array[][] = [[]];
  let hasSlice = false;
  for (const unit of units) {
    const kind = syntax.kindAt(unit, 0);
    if (kind === "delimiter" && hasSlice) pictures.push([]);
    hasSlice = kind === "slice" || (hasSlice && kind !== "delimiter");
    if (kind !== "delimiter" && kind !== "invalid") pictures.at(-1)!.push(unit);
  }
  return pictures;
}
