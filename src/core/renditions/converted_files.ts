import { type FileHandle, open, rm } from "node:fs/promises";
import { Refusal } from "../../base/refusal.ts";
import { withDeadline } from "../../base/timers.ts";
import { messageOf } from "../../log/log.ts";
import { fitsMp4 } from "../../media/codecs/describe.ts";
import { encodeFileHeader, encodeTags } from "../../media/flv/tags.ts";
import type { MediaKind, Track } from "../../media/packet.ts";
import type { Clip, ClipCache } from "../storage/clips.ts";
import { byteSource, writeAt } from "../storage/disk.ts";
import { convertClip } from "./convert_clip.ts";
import type { Target, Transcoder } from "./transcoder.ts";

/** What all the copies may take on disk. The one that was used longest ago makes room. */
const MAX_CACHE_BYTES = 2 * 1024 ** 3;
const MAX_COPIES = 256;
const MAX_KNOWN_FILES = 4096;
/** Files are converted one at a time, and this many may wait. */
const MAX_WAITING = 16;
/** Shorter than hls.js waits for a playlist. */
const PATIENCE_MS = 15_000;
const RETRY_AFTER_MS = 60_000;
/** How many blocks at the start of a file are read to learn its codecs. */
const PROBED_READS = 4;

type Opener = () => Promise<Clip>;

interface Copy {
  readonly id: string;
  readonly file: FileHandle;
  sizeBytes: number;
}

interface Entry {
  /** The default tracks that browsers cannot play in HLS. */
  readonly unfit: Promise<Track[]>;
  copying?: Promise<Copy | undefined>;
  copy?: Copy;
}

/** Copies of the files that are in FMS's older codecs, as H.264 and AAC. They are temporary files that have no name. */
export class ConvertedFiles {
  readonly #transcoder: Transcoder;
  readonly #clips: ClipCache;
  readonly #limitBytes: number;
  /** By the file's identity, with the one that was used longest ago first. */
  readonly #entries = new Map<string, Entry>();
  #turn: Promise<unknown> = Promise.resolve();
  #waitingCount = 0;
  #isClosed = false;

  constructor(transcoder: Transcoder, clips: ClipCache, limitBytes = MAX_CACHE_BYTES) {
    this.#transcoder = transcoder;
    this.#clips = clips;
    this.#limitBytes = limitBytes;
  }

  /**
   * Gives the way to open a file's copy, or the file itself if it needs none or cannot have one. Rejects with a `Refusal`
   * while a copy that is needed takes long.
   */
  async playable(original: Opener): Promise<Opener> {
    if (!this.#transcoder.isAvailable) return original;
    await using clip = await original();
    if (clip.isGrowing()) return original;
    const { identity, warn } = clip;
    const entry = this.#entries.get(identity) ?? { unfit: unfitTracksOf(clip) };
    this.#use(identity, entry);
    const unfit = await entry.unfit;
    if (unfit.length === 0) return original;
    if (entry.copying === undefined && this.#waitingCount >= MAX_WAITING) throw notYet();
    entry.copying ??= this.#inTurn(() => this.#convert(original, entry, unfit)).catch((error) => {
      if (!this.#isClosed) warn(`it cannot be converted for HLS: ${messageOf(error)}`);
      Deno.unrefTimer(setTimeout(() => entry.copying = undefined, RETRY_AFTER_MS));
      return undefined;
    });
    // MP3 plays in some players as it is, which is better than an error.
    const copy = await withDeadline(entry.copying, PATIENCE_MS, notYet)
      .catch((error) => unfit.every(fitsMp4) ? undefined : Promise.reject(error));
    if (copy === undefined) return original;
    return () => {
      if (entry.copy !== copy) return Promise.reject(new Refusal("not-found", "The file must be loaded again."));
      this.#use(identity, entry);
      const opened = { source: byteSource(copy.file, copy.sizeBytes), version: "", close: () => Promise.resolve() };
      const origin = { id: copy.id, open: () => Promise.resolve(opened) };
      return this.#clips.open(origin, { format: "flv", isGrowing: () => false, warn });
    };
  }

  close(): void {
    this.#isClosed = true;
    for (const entry of this.#entries.values()) drop(entry);
  }

  #use(identity: string, entry: Entry): void {
    this.#entries.delete(identity);
    this.#entries.set(identity, entry);
    if (this.#entries.size <= MAX_KNOWN_FILES) return;
    const [oldest] = this.#entries.entries().find(([, { copying }]) => copying === undefined) ?? [];
    if (oldest !== undefined) this.#entries.delete(oldest);
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.#waitingCount++;
    const result = this.#turn.then(work).finally(() => this.#waitingCount--);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #convert(original: Opener, entry: Entry, unfit: readonly Track[]): Promise<Copy> {
    await using clip = await original();
    const path = await Deno.makeTempFile({ prefix: "afterglow-" });
    const file = await open(path, "r+").finally(() => rm(path));
    const copy: Copy = { id: crypto.randomUUID(), file, sizeBytes: 0 };
    const append = async (bytes: Uint8Array) => {
      if (this.#isClosed) throw new Refusal("failed", "The server is stopping.");
      this.#makeRoom(copy.sizeBytes + bytes.length);
      await writeAt(file, copy.sizeBytes, bytes);
      copy.sizeBytes += bytes.length;
    };
    const targets = new Map(
      unfit.map(({ kind }): [MediaKind, Target] => [kind as MediaKind, { codec: kind === "video" ? "avc1" : "mp4a" }]),
    );
    try {
      await append(encodeFileHeader(true, true));
      await convertClip(clip, targets, this.#transcoder, (packets) => append(encodeTags(packets)));
    } catch (error) {
      await file.close();
      throw error;
    }
    return entry.copy = copy;
  }

  /** Drops copies until a new one of this size fits beside the rest. */
  #makeRoom(newBytes: number): void {
    if (newBytes > this.#limitBytes) throw new Refusal("limit", `its copy would pass ${this.#limitBytes} bytes`);
    const kept = [...this.#entries.values()].filter(({ copy }) => copy !== undefined);
    let totalBytes = kept.reduce((sum, { copy }) => sum + copy!.sizeBytes, newBytes);
    while (totalBytes > this.#limitBytes || kept.length >= MAX_COPIES) {
      totalBytes -= kept[0].copy!.sizeBytes;
      drop(kept.shift()!);
    }
  }
}

function drop(entry: Entry): void {
  entry.copy?.file.close().catch(() => {});
  entry.copy = entry.copying = undefined;
}

/** A file that cannot be read has none, so that its error comes from playing it. */
async function unfitTracksOf(clip: Clip): Promise<Track[]> {
  const tracks = new Map<string, Track>();
  try {
    const cursor = await clip.seek(0);
    for (let count = 0; count < PROBED_READS && tracks.size < 2; count++) {
      for (const { track, role } of await (cursor.skim?.() ?? cursor.read())) {
        if (role === "frame" && track.id === 0) tracks.set(track.kind, track);
      }
    }
  } catch {
    return [];
  }
  return [...tracks.values()].filter((track) => !fitsMp4(track) || track.codec === ".mp3");
}

function notYet(): Refusal {
  return new Refusal("limit", "The file is being converted for HLS. Try again in a moment.");
}
