import { type ByteSource, MediaError } from "../../media_file.ts";
import { Box } from "../box.ts";
import { BoxScanner } from "./box_scanner.ts";
import { indexFragments } from "./fragments.ts";
import { TrackBuilder } from "./track_builder.ts";

/** Each fragment costs a read, and a long recording has thousands. Only this many are indexed before it can play. */
const OPENING_FRAGMENTS = 64;
const FRAGMENTS_PER_TURN = 16;
const MFRO_BYTES = 16;

/** Indexes the rest of a fragmented file as viewers come to need it. */
export class FragmentWalk {
  readonly #mvex: Box;
  readonly #tracks: readonly TrackBuilder[];
  readonly #scanner: BoxScanner;
  #turn: Promise<void> = Promise.resolve();
  #isDone = false;

  /** `endMs` is when the file ends, on the movie's own timeline. */
  private constructor(mvex: Box, tracks: readonly TrackBuilder[], scanner: BoxScanner, readonly endMs: number) {
    this.#mvex = mvex;
    this.#tracks = tracks;
    this.#scanner = scanner;
  }

  /**
   * Gives `undefined` if it has indexed the whole file, because the file is short or has no other way to tell its
   * duration.
   */
  static async start(
    mvex: Box,
    tracks: readonly TrackBuilder[],
    scanner: BoxScanner,
  ): Promise<FragmentWalk | undefined> {
    if (await indexFragments(mvex, tracks, scanner, OPENING_FRAGMENTS)) return undefined;
    const endMs = tracks.every((track) => track.isSettled)
      ? await endByLastFragments(mvex, tracks, scanner.source)
      : -Infinity;
    if (endMs > endOf(tracks)) return new FragmentWalk(mvex, tracks, scanner, endMs);
    await indexFragments(mvex, tracks, scanner);
    return undefined;
  }

  /** Viewers take turns, and each reads through its own open file. After a failure, every later turn fails alike. */
  async until(source: ByteSource, isEnough: () => boolean): Promise<void> {
    while (!this.#isDone && !isEnough()) {
      await (this.#turn = this.#turn.then(async () => {
        this.#scanner.source = source;
        if (!this.#isDone && !isEnough()) {
          this.#isDone = await indexFragments(this.#mvex, this.#tracks, this.#scanner, FRAGMENTS_PER_TURN);
        }
      }));
    }
  }
}

function endOf(tracks: readonly TrackBuilder[]): number {
  return Math.max(
    ...tracks.flatMap((builder) => builder.finish() ?? []).map(({ startMs, durationMs }) => startMs + durationMs),
  );
}

/** A file that was finished ends with an mfra box, which says where its last fragments are (ISO 14496-12, 8.8.9). */
async function endByLastFragments(mvex: Box, tracks: readonly TrackBuilder[], source: ByteSource): Promise<number> {
  try {
    const mfro = new Box("mfro", await source.read(source.sizeBytes - MFRO_BYTES, MFRO_BYTES));
    if (mfro.fourCc(4) !== "mfro" || mfro.u32(12) > source.sizeBytes) return -Infinity;
    const scanner = new BoxScanner(source, source.sizeBytes - mfro.u32(12));
    const mfra = await scanner.next();
    if (mfra?.type !== "mfra") return -Infinity;
    const offset = Math.min(source.sizeBytes, ...(await scanner.load(mfra)).all("tfra").map(lastFragmentOffset));
    const tails = tracks.map(({ header }) => new TrackBuilder(header, source.sizeBytes, true));
    await indexFragments(mvex, tails, new BoxScanner(source, offset));
    return endOf(tails);
  } catch (error) {
    // The mfra box only saves time, so the file plays without it.
    if (error instanceof MediaError) return -Infinity;
    throw error;
  }
}

function lastFragmentOffset(tfra: Box): number {
  const fieldBytes = tfra.version === 1 ? 8 : 4;
  const widths = tfra.u32(8);
  const entryBytes = 2 * fieldBytes + (widths >> 4 & 3) + (widths >> 2 & 3) + (widths & 3) + 3;
  const count = tfra.entryCount(12, entryBytes);
  const at = 16 + (count - 1) * entryBytes + fieldBytes;
  return count === 0 ? Infinity : fieldBytes === 8 ? tfra.u64(at) : tfra.u32(at);
}
