import { type Entry, type NalSyntax, startsPicture } from "../codecs/common/nal_syntax.ts";
import { joinNalUnits, LENGTH_BYTES, lengthBefore, MAX_UNITS } from "../codecs/nal.ts";
import { hasRecoveryPoint } from "../codecs/sei.ts";
import { MAX_PREFIX_BYTES } from "../flv/muxer.ts";
import { MAX_PAYLOAD_BYTES } from "../media_file.ts";
import { makeFrame, type Packet, type Track } from "../packet.ts";
import type { Report } from "./findings.ts";
import { entryOf, findUnits, type Framed } from "./framing.ts";
import { KeyframeJudge } from "./keyframe_judge.ts";
import { headerFor, type Learned, MAX_FRAMES_WITHOUT_CONFIG, rewritten, type TrackRepair } from "./track_repair.ts";
import { VideoConfig } from "./video_config.ts";

/** The limit for units that wait for their picture. Past it the oldest are left out. */
const MAX_WAITING_BYTES = 256 * 1024;
const MAX_WAITING_UNITS = 512;
/** A delimiter is a header and one byte. A longer one hides other units behind start codes. */
const MAX_DELIMITER_BYTES = 3;

/**
 * Gives H.264 or HEVC frames that have 4-byte length fields, a true keyframe flag and a config that matches them. A frame
 * that is right already costs one look at the header of each NAL unit, and passes as the same object.
 */
export class VideoRepair implements TrackRepair {
  readonly codec: string;
  part: TrackRepair["part"];
  readonly #syntax: NalSyntax;
  readonly #report: Report;
  readonly #config: VideoConfig;
  readonly #judge: KeyframeJudge;
  /** The track of the latest packet that came in. */
  #incoming: Track | undefined;
  /** The same track, but without a config that has been ignored. Frames go out on it until there is a better one. */
  #provisional: Track | undefined;
  /** Units that came without a slice, and belong to the next picture. */
  #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  /** Only a search of every byte finds start codes inside a unit. It is made for the first picture after a header. */
  #isFirstPicture = true;
  /** Once there have been start codes, every frame is searched. */
  #hasStartCodes = false;
  #framesWithoutConfig = 0;

  constructor(codec: string, syntax: NalSyntax, report: Report, isLive: boolean) {
    this.codec = codec;
    this.#syntax = syntax;
    this.#report = report;
    this.#config = new VideoConfig(syntax, report);
    this.#judge = new KeyframeJudge(report, isLive);
  }

  get learned(): Learned | undefined {
    return this.#config.learned;
  }

  header(header: Packet): Packet[] {
    const outcome = this.#declare(header.track);
    const { track } = this.#config;
    if (outcome === "ignored") return [];
    if (outcome === "opaque" || track === header.track) return [header];
    // Some encoders send their first buffer as the header, with the first picture in it.
    const units = header.data[0] === 0 ? findUnits(this.#syntax, header.data)?.units ?? [] : [];
    const picture = entryOf(this.#syntax, units) === undefined
      ? []
      : this.frame(makeFrame(header.track, header.data, { dtsUs: header.dtsUs, isKeyframe: true }));
    return [headerFor(track!, header), ...picture];
  }

  frame(frame: Packet): Packet[] {
    if (frame.track !== this.#incoming) this.#declare(frame.track);
    const entry = this.#entryIfWellFormed(frame);
    if (entry === undefined) return this.#rebuild(frame);
    this.part = "start";
    return [this.#relabelled(frame, this.#judge.isKeyframe(frame, entry))];
  }

  resume(learned: Learned): void {
    this.#config.resume(learned);
  }

  #declare(track: Track): ReturnType<VideoConfig["declare"]> {
    this.#isFirstPicture ||= track !== this.#incoming;
    this.#incoming = track;
    const outcome = this.#config.declare(track);
    this.#provisional = outcome === "ignored" ? { ...track, config: undefined } : track;
    return outcome;
  }

  /** The fast path. Gives `undefined` for a frame that needs a closer look. */
  #entryIfWellFormed({ payload: { bytes, dataAt } }: Packet): Entry | undefined {
    const syntax = this.#syntax;
    const config = this.#config;
    if (this.#isFirstPicture || this.#hasStartCodes || this.#waiting.length > 0) return undefined;
    if (config.track === undefined || config.lengthBytes !== LENGTH_BYTES) return undefined;
    let entry: Entry | undefined;
    let isRecoveryPoint = false;
    for (let end = dataAt, count = 0; end < bytes.length; count++) {
      const at = end + LENGTH_BYTES;
      end = at + lengthBefore(bytes, at);
      if (end > bytes.length || end < at + syntax.headerBytes || count === MAX_UNITS) return undefined;
      const kind = syntax.kindAt(bytes, at);
      if (kind === "slice") {
        if (entry === undefined && !startsPicture(syntax, bytes, at)) return undefined;
        entry ??= syntax.entryAt(bytes, at, isRecoveryPoint);
      } else if (kind === "sei") isRecoveryPoint ||= hasRecoveryPoint(bytes, at + syntax.headerBytes, end);
      else if (kind === "parameter-set" ? !config.has(bytes, at, end) : kind === "invalid") return undefined;
      else if (kind === "delimiter" && end - at > MAX_DELIMITER_BYTES) return undefined;
    }
    return entry === "none" || config.unannounced.length === 0 ? entry : undefined;
  }

  #rebuild(frame: Packet): Packet[] {
    const syntax = this.#syntax;
    const config = this.#config;
    this.part = undefined;
    if (config.track === undefined && ++this.#framesWithoutConfig === MAX_FRAMES_WITHOUT_CONFIG) {
      this.#report("no-config");
    }
    const framed = findUnits(syntax, frame.data, config.lengthBytes);
    if (framed === undefined || (config.track === undefined && !this.#isConvincing(framed))) {
      if (config.track !== undefined) this.#report("damaged-frames");
      return [this.#relabelled(frame, frame.isKeyframe)];
    }
    let isIntact = this.#noteFraming(framed);
    let { units } = framed;
    if (units.length === 0) return [];
    const kinds = units.map((unit) => syntax.kindAt(unit, 0));
    if (!kinds.includes("slice") && kinds.some((kind) => kind !== "suffix")) {
      this.#keepForNextPicture(units);
      return [];
    }
    if (this.#waiting.length > 0) {
      units = withDelimiterFirst(syntax, [...this.#waiting.splice(0), ...units]);
      this.#waitingBytes = 0;
      isIntact = false;
    }

    const entry = entryOf(syntax, units);
    this.part = entry !== undefined ? "start" : kinds.includes("slice") ? "slices" : "suffix";
    if (this.part === "slices") this.#report("split-pictures");
    if (entry !== undefined) this.#isFirstPicture = false;
    const headers = config.takeFromPicture(units, frame.track) ? [headerFor(config.track!, frame)] : [];
    const isKeyframe = entry !== undefined && this.#judge.isKeyframe(frame, entry);
    if (isKeyframe && config.unannounced.length > 0) {
      const completed = config.completed(units);
      if (completed !== units) this.#report("changed-sets");
      isIntact &&= completed === units;
      units = completed;
    }
    if (isIntact) return [...headers, this.#relabelled(frame, isKeyframe)];
    const data = joinNalUnits(units, LENGTH_BYTES);
    if (data.length + Math.max(MAX_PREFIX_BYTES, frame.payload.dataAt) <= MAX_PAYLOAD_BYTES) {
      return [...headers, rewritten(frame, config.track ?? this.#provisional!, data, isKeyframe)];
    }
    this.#report("oversized-frames");
    return headers;
  }

  /** With no config to go by, short length fields could be a chance reading of bytes in some other form. */
  #isConvincing({ units, lengthBytes = LENGTH_BYTES }: Framed): boolean {
    const syntax = this.#syntax;
    if (units.length === 0) return false;
    if (lengthBytes === LENGTH_BYTES || lengthBytes === this.#config.lengthBytes || this.#waiting.length > 0) {
      return true;
    }
    const sets = units.filter((unit) => syntax.kindAt(unit, 0) === "parameter-set").map(syntax.parseSet);
    return sets.some((set) => set?.type === "sps") && sets.some((set) => set?.type === "pps");
  }

  /** Reports what is wrong with the framing, and says whether it can stay as it is. */
  #noteFraming({ units, lengthBytes = LENGTH_BYTES, hasStartCodes, hasEmptyUnits }: Framed): boolean {
    if (hasStartCodes) this.#report("start-codes");
    else if (lengthBytes !== LENGTH_BYTES) this.#report("length-size");
    if (hasEmptyUnits || units.length === 0) this.#report("empty-units");
    this.#hasStartCodes ||= hasStartCodes;
    if (units.length > 0) this.#config.lengthBytes = lengthBytes;
    return !hasStartCodes && !hasEmptyUnits && lengthBytes === LENGTH_BYTES;
  }

  #keepForNextPicture(units: readonly Uint8Array[]): void {
    this.#report("loose-units");
    for (const unit of units) {
      this.#waiting.push(unit.slice());
      this.#waitingBytes += unit.length;
      while (this.#waitingBytes > MAX_WAITING_BYTES || this.#waiting.length > MAX_WAITING_UNITS) {
        this.#waitingBytes -= this.#waiting.shift()!.length;
      }
    }
  }

  #relabelled(frame: Packet, isKeyframe: boolean): Packet {
    const track = this.#config.track ?? this.#provisional!;
    if (isKeyframe !== frame.isKeyframe) return rewritten(frame, track, frame.data, isKeyframe);
    return track === frame.track ? frame : frame.with({ track });
  }
}

/** A picture has at most one delimiter, which must be its first unit. */
function withDelimiterFirst(syntax: NalSyntax, units: readonly Uint8Array[]): Uint8Array[] {
  const isDelimiter = (unit: Uint8Array) => syntax.kindAt(unit, 0) === "delimiter";
  return [...units.filter(isDelimiter).slice(-1), ...units.filter((unit) => !isDelimiter(unit))];
}
