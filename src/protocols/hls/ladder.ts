import { memory } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import type { LiveSource } from "../../core/playback/playlist.ts";
import { converted } from "../../core/renditions/conversions.ts";
import { type Alignment, Packager } from "./packager.ts";
import type { Numbering } from "./packaging/live_window.ts";
import { type Multivariant, playlistName, type PlaylistText, textOf, uri } from "./packaging/playlist_text.ts";

/** With this much in the windows of all streams, no further stream is packaged. */
const MAX_TOTAL_BYTES = 1024 * 1024 * 1024;

type Renditions = ReturnType<NonNullable<LiveSource["renditions"]>>;

/** The packagers of a stream and of its renditions. They start together, so that their segments have the same numbers. */
export class Ladder {
  /** The first is that of the stream itself. */
  readonly packagers: readonly Packager[];
  viewerCount = 0;
  readonly #renditions: Renditions;
  /** Each playlist with its reports. Viewers share it, and so its compressed form. */
  readonly #reported = new WeakMap<PlaylistText, PlaylistText>();

  constructor(readonly stream: LiveStream, renditions: Renditions) {
    const alignment: Alignment | undefined = renditions.length === 0 ? undefined : { fromMs: stream.gopStartMs };
    this.#renditions = renditions;
    this.packagers = [converted(stream, "aac"), ...renditions.map((rendition) => rendition.open("aac"))]
      .map((one) => new Packager(one, alignment));
  }

  get main(): Packager {
    return this.packagers[0];
  }

  /** A rendition that has no segment yet is left out. */
  get multivariant(): Multivariant {
    const ready = this.packagers.flatMap(({ window }, index) => window.hasPlaylist ? index : []);
    const isAudio = (index: number) => this.#renditions[index - 1]?.role === "alternative-audio";
    return {
      variants: ready.filter((index) => !isAudio(index)).map((index) => ({ ...this.packagers[index].variant, index })),
      alternativeAudio: ready.filter(isAudio),
    };
  }

  /** Whether a new viewer, for whom the stream has these renditions, can use it. */
  suits(renditions: Renditions): boolean {
    const namesOf = (list: Renditions) => JSON.stringify(list.map(({ name }) => name));
    return !this.main.isSuperseded && namesOf(renditions) === namesOf(this.#renditions);
  }

  /** A media playlist, with the latest part of each other rendition, which saves a player a request when it switches. */
  textOf(packager: Packager, offsets: Numbering | undefined): PlaylistText {
    const { window } = packager;
    const text = offsets === undefined ? window.text : window.renumbered(offsets);
    if (this.packagers.length === 1 || window.hasEnded) return text;
    let reported = this.#reported.get(text);
    if (reported !== undefined) return reported;
    const lines = this.packagers.flatMap((other, index) => {
      if (other === packager || !other.window.hasPlaylist) return [];
      const { sequence, partIndex } = other.window.lastPart;
      const last = `LAST-MSN=${sequence + (offsets?.sequence ?? 0)},LAST-PART=${partIndex}`;
      return `#EXT-X-RENDITION-REPORT:URI="${uri(playlistName(index))}",${last}`;
    });
    const [first, ...rest] = lines.length === 0 ? [""] : textOf(lines);
    this.#reported.set(text, reported = [...text.with(-1, text.at(-1) + first), ...rest]);
    return reported;
  }
}

/** The ladders that have viewers. */
export class Ladders {
  readonly #all = new Set<Ladder>();
  readonly #latest = new Map<LiveStream, Ladder>();

  /** Throws a `Refusal`. Each call needs its `release`. */
  hold(source: LiveSource): Ladder {
    const stream = source.open();
    const renditions = source.renditions?.() ?? [];
    let ladder = this.#latest.get(stream);
    if (ladder === undefined || ladder.main.window.hasEnded || !ladder.suits(renditions)) {
      const packagers = this.#all.values().flatMap(({ packagers }) => packagers);
      if (packagers.reduce((sum, { window }) => sum + window.sizeBytes, 0) > MAX_TOTAL_BYTES) {
        // Watching it for a moment lets the core forget a stream that was opened for this viewer alone.
        stream.watch(() => {})();
        throw new Refusal("limit", `HLS already holds its limit of ${MAX_TOTAL_BYTES} bytes.`);
      }
      this.#all.add(ladder = new Ladder(stream, renditions));
      this.#latest.set(stream, ladder);
      for (const packager of ladder.packagers) memory.add(packager.memory);
    }
    ladder.viewerCount++;
    return ladder;
  }

  release(ladder: Ladder): void {
    if (--ladder.viewerCount > 0) return;
    for (const packager of ladder.packagers) {
      packager.stop();
      memory.remove(packager.memory);
    }
    this.#all.delete(ladder);
    if (this.#latest.get(ladder.stream) === ladder) this.#latest.delete(ladder.stream);
  }
}
