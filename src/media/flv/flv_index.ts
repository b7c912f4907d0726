import { Intake } from "../intake.ts";
import type { ByteSource } from "../media_file.ts";
import { headerKey, isHeader, type Packet } from "../packet.ts";
import type { Learned } from "../repair/track_repair.ts";
import { FlvDemuxer } from "./demuxer.ts";
import { type Tag, TagReader } from "./tags.ts";

/** A place from which the file decodes. */
export interface EntryPoint {
  readonly timeMs: number;
  readonly fileOffset: number;
  /** The file offsets of the sequence headers in force there, by `headerKey`. */
  readonly headerOffsets: ReadonlyMap<string, number>;
  /** What the frames up to there have shown that those headers do not say. */
  readonly learned: readonly Learned[];
}

export const SCAN_BLOCK_BYTES = 1024 * 1024;
/** Audio, and video made only of keyframes, could be entered anywhere; a few points each second are enough. */
const MIN_POINT_GAP_MS = 200;
/** A week with a keyframe each second. Later times are reached from the last point. */
const MAX_POINTS = 600_000;
const MAX_HEADERS = 32;
const POINT_BYTES = 88;
/** Past this, later points keep what was learned before. */
const MAX_LEARNED_BYTES = 8 * 1024 * 1024;
const LEARNED_SET_BYTES = 200;

/**
 * Entry points, found by walking the file only as far as someone has sought. The `keyframes` table that some files carry
 * is not used: it is often stale, and it cannot tell where a sequence header changes. Keyframe flags can be wrong
 * too, so the tags pass through an `Intake`, as they will when they are played.
 */
export class FlvIndex {
  readonly #points: EntryPoint[];
  readonly #timeOf: (tag: Tag) => number;
  #headerOffsets: ReadonlyMap<string, number> = new Map();
  readonly #demuxer = new FlvDemuxer();
  readonly #intake = new Intake("index");
  /** The offset of the first tag that belongs to the next picture, such as one that holds its parameter sets. */
  #pictureOffset: number | undefined;
  #learnedBytes = 0;
  #hasVideo = false;
  #scannedOffset: number;
  #scannedMs = 0;
  #scan: Promise<unknown> = Promise.resolve();

  /** `timeOf` places a tag on the timeline that the file is played by. */
  constructor(firstOffset: number, timeOf: (tag: Tag) => number) {
    this.#points = [{ timeMs: 0, fileOffset: firstOffset, headerOffsets: new Map(), learned: [] }];
    this.#scannedOffset = firstOffset;
    this.#timeOf = timeOf;
  }

  get sizeBytes(): number {
    return this.#points.length * POINT_BYTES + this.#learnedBytes;
  }

  async find(source: ByteSource, timeMs: number): Promise<EntryPoint> {
    while (timeMs > 0 && this.#scannedMs <= timeMs) {
      // Viewers take turns, a block each, and each reads through its own open file.
      const turn = this.#scan.then(() => this.#scannedMs > timeMs || this.#scanBlock(source));
      this.#scan = turn.catch(() => {});
      if (!await turn) break;
    }
    return this.#points.findLast((point) => point.timeMs <= timeMs) ?? this.#points[0];
  }

  async #scanBlock(source: ByteSource): Promise<boolean> {
    const reader = new TagReader(source, this.#scannedOffset, SCAN_BLOCK_BYTES);
    const tags = await reader.read();
    for (const tag of tags) {
      if (tag.kind === undefined) continue;
      for (const packet of this.#demuxer.demux(tag.kind, this.#timeOf(tag), tag.payload)) {
        this.#add(packet, tag.fileOffset);
      }
    }
    this.#scannedOffset = reader.fileOffset;
    return tags.length > 0;
  }

  #add(packet: Packet, fileOffset: number): void {
    const { track: { kind, id }, role, timeMs } = packet;
    const accepted = this.#intake.accept(packet);
    // An empty header is not passed on, and must not take the place of the one before it.
    const key = isHeader(packet) && accepted.length > 0 ? headerKey(packet) : undefined;
    if (key !== undefined && (this.#headerOffsets.size < MAX_HEADERS || this.#headerOffsets.has(key))) {
      this.#headerOffsets = new Map(this.#headerOffsets).set(key, fileOffset);
    }
    if (role !== "frame" || id !== 0) return;
    this.#hasVideo ||= kind === "video";
    // Audio may run ahead in the file, so only the track that gives the points says how far the scan has come.
    if (kind === "audio" && this.#hasVideo) return;
    this.#scannedMs = Math.max(this.#scannedMs, timeMs);
    if (kind === "video") {
      fileOffset = this.#pictureOffset ?? fileOffset;
      this.#pictureOffset = accepted.length === 0 ? fileOffset : undefined;
    }
    const isKeyframe = accepted.some((one) => one.isKeyframe);
    if (isKeyframe && timeMs >= this.#points.at(-1)!.timeMs + MIN_POINT_GAP_MS && this.#points.length < MAX_POINTS) {
      this.#points.push({ timeMs, fileOffset, headerOffsets: this.#headerOffsets, learned: this.#learned() });
    }
  }

  /** Points share one list for as long as it stays the same. */
  #learned(): readonly Learned[] {
    const before = this.#points.at(-1)!.learned;
    const now = this.#intake.learned;
    const isSame = now.length === before.length && now.every((one, at) => one === before[at]);
    if (isSame || this.#learnedBytes > MAX_LEARNED_BYTES) return before;
    for (const { track, sets = [] } of now) {
      this.#learnedBytes += sets.reduce(
        (sum, { bytes }) => sum + bytes.length + LEARNED_SET_BYTES,
        track.config!.length,
      );
    }
    return now;
  }
}
