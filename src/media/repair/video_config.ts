import { equalBytes } from "../../base/bytes.ts";
import type { NalSyntax, ParameterSet } from "../codecs/common/nal_syntax.ts";
import { LENGTH_BYTES, splitAtStartCodes } from "../codecs/nal.ts";
import type { Track } from "../packet.ts";
import type { Report } from "./findings.ts";
import { findUnits } from "./framing.ts";
import { isBlank, type Learned } from "./track_repair.ts";

/** For all the sets of a track together. It is also the most that a record can hold in one. Real sets are tiny. */
const MAX_SETS_BYTES = 0xffff;
/** H.264 has 32 ids for its SPS and 256 for its PPS. */
const MAX_SETS = 288;

/** Keeps the parameter sets of an H.264 or HEVC track, from its sequence headers and from its frames. */
export class VideoConfig {
  /** The track that frames go out on. It is `undefined` until there is a set of each type. */
  track: Track | undefined;
  learned: Learned | undefined;
  /** The size of the length fields that come in, by the sequence header or else by the latest frame. */
  lengthBytes = LENGTH_BYTES;
  /** The sets that are in force but not in the config of `track`. A viewer who joins needs them with the keyframe. */
  unannounced: readonly ParameterSet[] = [];
  readonly #syntax: NalSyntax;
  readonly #report: Report;
  #sets: readonly ParameterSet[] = [];
  #announced: readonly ParameterSet[] = [];
  /** The publisher's latest usable config. */
  #declared: Uint8Array | undefined;
  #hasPictureSinceHeader = false;

  constructor(syntax: NalSyntax, report: Report) {
    this.#syntax = syntax;
    this.#report = report;
  }

  /**
   * Takes the config that the publisher states. An `opaque` one cannot be read, but there is nothing better to put in its
   * place.
   */
  declare(track: Track): "taken" | "ignored" | "opaque" {
    const { config } = track;
    if (config === undefined) return "opaque";
    if (this.track !== undefined && equalBytes(config, this.#declared)) {
      // A repeat must not undo what the frames have shown.
      if (this.track.config === this.#declared) this.#use(track, this.#declared = config);
      return "taken";
    }
    const syntax = this.#syntax;
    // Start codes and lengths begin with a zero. So do the hvcC records of some old encoders, which is why this goes first.
    const bare = config[0] === 0 ? this.#setsIn(findUnits(syntax, config)?.units ?? []) : [];
    const record = bare.length > 0 ? undefined : syntax.parseRecord(config);
    const sets = record ? this.#setsIn(record.units.flatMap((unit) => splitAtStartCodes(unit) ?? [])) : bare;
    const isRecord = record?.units.every((unit) => syntax.kindAt(unit, 0) !== "invalid");
    if (sets.length === 0) {
      const isEmpty = isBlank(config) || record?.units.length === 0;
      if (!isEmpty && this.track === undefined) return "opaque";
      // A record without sets is right for a stream that has them in its frames, and still gives the length size.
      if (record !== undefined && this.track === undefined && !isBlank(config)) this.lengthBytes = record.lengthBytes;
      else this.#report("empty-header");
      return "ignored";
    }
    const isWhole = this.#isComplete(sets);
    this.#sets = merged(isWhole ? [] : this.#sets, sets);
    this.lengthBytes = isRecord ? record!.lengthBytes : LENGTH_BYTES;
    this.#hasPictureSinceHeader = false;
    if (!this.#isComplete(this.#sets)) return "ignored";
    this.#declared = config;
    if (!isRecord || !isWhole) {
      this.#report("malformed-header");
      this.#announce(track, syntax.encodeRecord(this.#sets));
    } else if (this.lengthBytes !== LENGTH_BYTES) {
      this.#report("length-size");
      this.#announce(track, config.with(syntax.lengthSizeAt, config[syntax.lengthSizeAt] | 3));
    } else this.#announce(track, config);
    return "taken";
  }

  /** Whether `bytes[at, end)` is one of the sets in force. */
  has(bytes: Uint8Array, at: number, end: number): boolean {
    const unit = bytes.subarray(at, end);
    return this.#sets.some((set) => equalBytes(set.bytes, unit));
  }

  /**
   * Takes the sets among a picture's units, and says whether `track` has changed. Broadcast encoders change small things
   * in their sets all the time, and a new header costs each player a restart of its decoder. So after the first picture,
   * only another format gets one.
   */
  takeFromPicture(units: readonly Uint8Array[], incoming: Track): boolean {
    const isFirst = !this.#hasPictureSinceHeader;
    this.#hasPictureSinceHeader = true;
    const sets = this.#setsIn(units);
    const fresh = sets.filter((set) => !includes(this.#sets, set));
    if (fresh.length === 0) return false;
    const isOtherFormat = this.track !== undefined &&
      fresh.some(({ format }) => format !== undefined && !this.#announced.some((set) => set.format === format));
    const isContradicted = isFirst && fresh.some((set) => this.#announced.some((old) => isSameSlot(old, set)));
    const kept = isOtherFormat ? this.#sets.filter((old) => !sets.some(({ type }) => type === old.type)) : this.#sets;
    this.#sets = merged(kept, sets);
    if (!this.#isComplete(this.#sets)) return false;
    if (this.track !== undefined && !isOtherFormat && !isContradicted) {
      this.resume({ track: this.track, sets: this.#sets });
      return false;
    }
    this.#report(this.track === undefined ? "missing-header" : "stale-header");
    this.#announce(incoming, this.#syntax.encodeRecord(this.#sets));
    return true;
  }

  /** A keyframe's units with every set in force, unless it has all those that the config lacks. */
  completed(units: readonly Uint8Array[]): readonly Uint8Array[] {
    const own = this.#setsIn(units);
    if (this.unannounced.every((set) => includes(own, set))) return units;
    const syntax = this.#syntax;
    // A decoder reads a PPS by the SPS before it, so all the sets go in, in their order.
    const sets = syntax.setTypes.flatMap((type) => this.#sets.filter((set) => set.type === type));
    const others = units.filter((unit) => syntax.kindAt(unit, 0) !== "parameter-set");
    return others.toSpliced(syntax.kindAt(others[0], 0) === "delimiter" ? 1 : 0, 0, ...sets.map(({ bytes }) => bytes));
  }

  resume(learned: Learned): void {
    if (learned.track !== this.track) {
      this.#announced = this.#setsIn(this.#syntax.parseRecord(learned.track.config!)!.units);
    }
    this.learned = learned;
    this.track = learned.track;
    this.#sets = learned.sets!;
    this.unannounced = this.#sets.filter((set) => !includes(this.#announced, set));
    this.#hasPictureSinceHeader = true;
  }

  #announce(incoming: Track, config: Uint8Array): void {
    this.#use(incoming, config);
    this.#announced = this.#sets;
    this.unannounced = [];
    this.learned = config === incoming.config ? undefined : { track: this.track!, sets: this.#sets };
  }

  #use(incoming: Track, config: Uint8Array): void {
    this.track = config === incoming.config ? incoming : { ...incoming, config };
  }

  #setsIn(units: readonly Uint8Array[]): ParameterSet[] {
    const syntax = this.#syntax;
    return units.filter((unit) => syntax.kindAt(unit, 0) === "parameter-set" && unit.length <= MAX_SETS_BYTES)
      .slice(0, MAX_SETS)
      // The copy lets go of the frame, and of any zeros that pad the set.
      .flatMap((unit) => syntax.parseSet(unit.slice(0, unit.findLastIndex((byte) => byte !== 0) + 1)) ?? []);
  }

  #isComplete(sets: readonly ParameterSet[]): boolean {
    return this.#syntax.setTypes.every((type) => sets.some((set) => set.type === type));
  }
}

function isSameSlot(a: ParameterSet, b: ParameterSet): boolean {
  return a.type === b.type && a.id === b.id;
}

function includes(sets: readonly ParameterSet[], set: ParameterSet): boolean {
  return sets.some((other) => isSameSlot(other, set) && equalBytes(other.bytes, set.bytes));
}

/** Each new set replaces the old one in its slot. Past the limit, the oldest sets are forgotten. */
function merged(old: readonly ParameterSet[], fresh: readonly ParameterSet[]): ParameterSet[] {
  const sets = [...new Map([...old, ...fresh].map((set) => [`${set.type}${set.id}`, set])).values()];
  let sizeBytes = sets.reduce((sum, { bytes }) => sum + bytes.length, 0);
  while (sizeBytes > MAX_SETS_BYTES) sizeBytes -= sets.shift()!.bytes.length;
  return sets;
}
