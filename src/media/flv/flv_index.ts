import type { ByteSource } from "../media_file.ts";
import { headerKey, isHeader, type Packet } from "../packet.ts";
import { FlvDemuxer } from "./demuxer.ts";
import { type Tag, TagReader } from "./tags.ts";

/** A place from which the file decodes. */
export interface EntryPoint {
  readonly timeMs: number;
  readonly fileOffset: number;
  /** The file offsets of the sequence headers in force there, by `headerKey`. */
  readonly headerOffsets: ReadonlyMap<string, number>;
}

export const SCAN_BLOCK_BYTES = 1024 * 1024;
/** Audio, and video made only of keyframes, could be entered anywhere; a few points each second are enough. */
const MIN_POINT_GAP_MS = 200;
/** A week with a keyframe each second. Later times are reached from the last point. */
const MAX_POINTS = 600_000;
const MAX_HEADERS = 32;
const POINT_BYTES = 80;

/**
 * Entry points, found by walking the file only as far as someone has sought. The `keyframes` table that some files carry
 * is not used: it is often stale, and it cannot tell where a sequence header changes.
 */
export class FlvIndex {
  readonly #points: EntryPoint[];
  readonly #timeOf: (tag: Tag) => number;
  #headerOffsets: ReadonlyMap<string, number> = new Map();
  #hasVideo = false;
  #scannedOffset: number;
  #scannedMs = 0;
  #scan: Promise<unknown> = Promise.resolve();

  /** `timeOf` places a tag on the timeline that the file is played by. */
  constructor(firstOffset: number, timeOf: (tag: Tag) => number) {
    this.#points = [{ timeMs: 0, fileOffset: firstOffset, headerOffsets: new Map() }];
    this.#scannedOffset = firstOffset;
    this.#timeOf = timeOf;
  }

  get sizeBytes(): number {
    return this.#points.length * POINT_BYTES;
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
    const demuxer = new FlvDemuxer();
    for (const tag of tags) {
      if (tag.kind === undefined) continue;
      for (const packet of demuxer.demux(tag.kind, this.#timeOf(tag), tag.payload)) this.#add(packet, tag.fileOffset);
    }
    this.#scannedOffset = reader.fileOffset;
    return tags.length > 0;
  }

  #add(packet: Packet, fileOffset: number): void {
    const { track: { kind, id }, role, timeMs, isKeyframe } = packet;
    const key = isHeader(packet) ? headerKey(packet) : undefined;
    if (key !== undefined && (this.#headerOffsets.size < MAX_HEADERS || this.#headerOffsets.has(key))) {
      this.#headerOffsets = new Map(this.#headerOffsets).set(key, fileOffset);
    }
    if (role !== "frame" || id !== 0) return;
    this.#hasVideo ||= kind === "video";
    // Audio may run ahead in the file, so only the track that gives the points says how far the scan has come.
    if (kind === "audio" && this.#hasVideo) return;
    this.#scannedMs = Math.max(this.#scannedMs, timeMs);
    if (isKeyframe && timeMs >= this.#points.at(-1)!.timeMs + MIN_POINT_GAP_MS && this.#points.length < MAX_POINTS) {
      this.#points.push({ timeMs, fileOffset, headerOffsets: this.#headerOffsets });
    }
  }
}
