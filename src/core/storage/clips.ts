import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { ecmaArray } from "../../base/amf/values.ts";
import { memory, type MemoryHolder } from "../../base/memory_budget.ts";
import { demuxData, METADATA, metadataOf } from "../../media/flv/data_message.ts";
import { openFlv } from "../../media/flv/flv_file.ts";
import { isFlv } from "../../media/flv/tags.ts";
import { type ByteSource, type MediaCursor, MediaError, type MediaFile } from "../../media/media_file.ts";
import { readId3 } from "../../media/mp3/id3.ts";
import { openMp3 } from "../../media/mp3/mp3_file.ts";
import { openMp4 } from "../../media/mp4/demuxer/mp4_file.ts";
import { RepairedFile } from "../../media/repair/repaired_file.ts";
import type { Format } from "../access/address.ts";
import { Notices } from "../live/notices.ts";

interface Opened {
  readonly file: MediaFile;
  readonly durationMs: number;
  /** The `onMetaData` message. */
  readonly metadata: Uint8Array | undefined;
}

/** What all the viewers of a file share. */
interface Indexed extends Opened {
  readonly repaired: RepairedFile;
  readonly notices: Notices;
}

/** One viewer's open file. */
export interface Clip extends AsyncDisposable {
  /** Stays the same until the file changes. It holds the path, so clients must not see it. */
  readonly identity: string;
  readonly durationMs: number;
  readonly metadata: Uint8Array | undefined;
  /** What the operator should know about the file. An edge has none, since its origin reads the file. */
  readonly notices?: Notices;
  /** Whether a recording is still adding to it. */
  isGrowing(): boolean;
  seek(timeMs: number): Promise<MediaCursor>;
  /** Logs a problem with the file, under the name by which it was opened. */
  readonly warn: (problem: string) => void;
}

/** Where a file's bytes are: on a disk, or on a web server. */
export interface FileOrigin {
  /** The same for all who play that file. On a disk it is the real path. */
  readonly id: string;
  open(): Promise<{
    readonly source: ByteSource;
    /** Changes when the bytes do. */
    readonly version: string;
    close(): Promise<void>;
  }>;
}

export interface ClipOptions {
  readonly format: Format;
  isGrowing(): boolean;
  warn(problem: string): void;
}

const MAX_CACHE_BYTES = 128 * 1024 * 1024;
const MAX_CACHED_FILES = 4096;
/**
 * A file's own duration is kept if it is this near to what its frames say, since its muxer knew the last frame's
 * length.
 */
const DURATION_TOLERANCE_MS = 250;
const MP4_BOXES = /^(ftyp|moov|mdat|free|skip|wide|styp)$/;

/** Opens files, and keeps the indexes of those most recently used. */
export class ClipCache implements MemoryHolder {
  readonly memoryKind = "files";
  readonly #entries = new Map<
    string,
    { readonly version: string; readonly indexed: Promise<Indexed>; ready?: Indexed }
  >();
  /** How many clips are open on each index. Forgetting such an index would free nothing. */
  readonly #users = new Map<Indexed, number>();
  readonly #limitBytes: number;

  constructor(limitBytes: number = MAX_CACHE_BYTES) {
    this.#limitBytes = limitBytes;
    memory.add(this);
  }

  get heldBytes(): number {
    let totalBytes = 0;
    for (const indexed of this.#users.keys()) totalBytes += sizeOf(indexed);
    for (const { ready } of this.#entries.values()) if (ready && !this.#users.has(ready)) totalBytes += sizeOf(ready);
    return totalBytes;
  }

  trim(wantedBytes: number): void {
    for (const [key, { ready }] of this.#entries) {
      if (wantedBytes <= 0) return;
      if (ready === undefined || this.#users.has(ready)) continue;
      wantedBytes -= sizeOf(ready);
      this.#entries.delete(key);
    }
  }

  close(): void {
    memory.remove(this);
  }

  async open(origin: FileOrigin, { format, isGrowing, warn }: ClipOptions): Promise<Clip> {
    const { source, version, ...handle } = await origin.open();
    try {
      const indexed = await this.#lookUp(
        `${format}:${origin.id}`,
        version,
        async () => {
          const opened = await index(source, format);
          const notices = new Notices(warn);
          return { ...opened, notices, repaired: new RepairedFile(opened.file, notices.add) };
        },
      );
      const { repaired, notices, durationMs, metadata } = indexed;
      const release = this.#use(indexed);
      const close = async () => {
        release();
        // An index grows as its file is sought.
        this.#keepLimits();
        await handle.close();
      };
      return {
        identity: `${format}:${origin.id} ${version}`,
        durationMs,
        metadata,
        notices,
        isGrowing,
        warn,
        seek: (timeMs) => repaired.seek(source, timeMs),
        [Symbol.asyncDispose]: close,
      };
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  /** The returned function is safe to call twice. */
  #use(indexed: Indexed): () => void {
    const users = this.#users;
    users.set(indexed, (users.get(indexed) ?? 0) + 1);
    let isOpen = true;
    return () => {
      if (isOpen) users.set(indexed, users.get(indexed)! - 1);
      if (users.get(indexed) === 0) users.delete(indexed);
      isOpen = false;
    };
  }

  async #lookUp(key: string, version: string, build: () => Promise<Indexed>): Promise<Indexed> {
    let entry = this.#entries.get(key);
    if (entry?.version !== version) entry = { version, indexed: build() };
    // A map keeps insertion order, so inserting again puts the least recently used entry first.
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    try {
      entry.ready = await entry.indexed;
    } catch (error) {
      if (this.#entries.get(key) === entry) this.#entries.delete(key);
      throw error;
    }
    this.#keepLimits();
    return entry.ready;
  }

  #keepLimits(): void {
    let totalBytes = 0;
    for (const { ready } of this.#entries.values()) totalBytes += sizeOf(ready);
    for (const [key, { ready }] of this.#entries) {
      if (totalBytes <= this.#limitBytes && this.#entries.size <= MAX_CACHED_FILES) return;
      totalBytes -= sizeOf(ready);
      this.#entries.delete(key);
    }
  }
}

function sizeOf(indexed: Indexed | undefined): number {
  return (indexed?.file.indexBytes ?? 0) + (indexed?.metadata?.length ?? 0);
}

/** The content decides the format, not the name: people rename MP4 files to `.flv` for old players. */
async function index(source: ByteSource, format: Format): Promise<Opened> {
  if (source.sizeBytes === 0) throw new MediaError("invalid-structure", "it is empty");
  if (format === "id3") {
    return { file: singleMessage(encodeAmf0(["onId3", await readId3(source)])), durationMs: 0, metadata: undefined };
  }
  const head = await source.read(0, 8);
  const actual = isFlv(head) ? "flv" : MP4_BOXES.test(String.fromCharCode(...head.subarray(4))) ? "mp4" : format;
  if (actual !== "flv") {
    const file = await (actual === "mp4" ? openMp4(source) : openMp3(source));
    return { file, durationMs: file.durationMs, metadata: encodeAmf0([METADATA, ecmaArray(file.metadata)]) };
  }
  const file = await openFlv(source);
  const fields = file.leadingData.map(metadataOf).find(Boolean) ?? {};
  const statedMs = typeof fields.duration === "number" ? Math.round(fields.duration * 1000) : 0;
  const durationMs = statedMs > 0 && Math.abs(statedMs - file.durationMs) <= DURATION_TOLERANCE_MS
    ? statedMs
    : file.durationMs;
  return { file, durationMs, metadata: encodeAmf0([METADATA, ecmaArray({ ...fields, duration: durationMs / 1000 })]) };
}

function singleMessage(payload: Uint8Array): MediaFile {
  return {
    durationMs: 0,
    metadata: {},
    indexBytes: payload.length,
    seek() {
      const left = [demuxData(payload, 0)];
      return Promise.resolve({ startMs: 0, headers: [], read: () => Promise.resolve(left.splice(0)) });
    },
  };
}
