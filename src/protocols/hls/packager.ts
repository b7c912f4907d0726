import { Refusal } from "../../base/refusal.ts";
import type { Batch } from "../../core/live/batch.ts";
import type { Subscriber } from "../../core/live/fan_out.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { getLog, stackOf } from "../../log/log.ts";
import { MediaError } from "../../media/media_file.ts";
import type { Packet } from "../../media/packet.ts";
import { expectPublisher, notOnAir } from "../common/on_air.ts";
import { LiveSegmenter } from "./packaging/live_segmenter.ts";
import { type LiveWindow, MIN_STARTING_SEGMENTS } from "./packaging/live_window.ts";
import type { Variant } from "./packaging/playlist_text.ts";
import { WindowMemory } from "./window_memory.ts";

const STALL_CHECK_MS = 250;
/** After this long with no frames, viewers are given the playlist as it is, however few segments it has. */
const STALL_MS = 2000;

/** Renditions whose times differ by more than this are not on one timeline. */
const MAX_SKEW_MS = 15_000;

/** What the packagers of one stream's renditions share, so that their playlists match. */
export interface Alignment {
  /** The keyframe at which all of them start. A rendition that lags would otherwise start a GOP sooner. */
  readonly fromMs: number | undefined;
  /** The time of day that the first playlist gave to its first frame. */
  anchor?: { readonly dateMs: number; readonly mediaMs: number };
}

/** Packages one live stream for all of its HLS viewers, from when the first comes until the stream ends. */
export class Packager implements Subscriber {
  readonly backlogBytes = 0;
  /** Tells one packager from the next, without keeping its window in memory. */
  readonly id: symbol = Symbol();
  /** Why it has ended, unless the publisher stopped. */
  failure: Refusal | undefined;
  readonly #segmenter: LiveSegmenter;
  readonly memory: WindowMemory = new WindowMemory(this);
  readonly #stopped = new AbortController();
  readonly #waiters = new Set<() => void>();
  readonly #alignment: Alignment | undefined;
  #heardAtMs = performance.now();
  #firstMs: number | undefined;

  constructor(readonly stream: LiveStream, alignment?: Alignment) {
    this.#alignment = alignment;
    this.#segmenter = new LiveSegmenter(stream.longestGopMs, stream.notices.add);
    const { signal } = this.#stopped;
    const unwatch = stream.watch((event) => event === "off-air" && this.stop(), () => this.failed());
    const timer = setInterval(() => this.#checkForStall(), STALL_CHECK_MS);
    signal.addEventListener("abort", () => {
      clearInterval(timer);
      stream.unsubscribe(this);
      unwatch();
    });
    expectPublisher(stream, signal, () => this.stop(notOnAir()));
    stream.subscribe(this);
  }

  get window(): LiveWindow {
    return this.#segmenter.window;
  }

  get variant(): Variant {
    const { variant } = this.#segmenter;
    const hasVideo = variant.formats.some(({ video }) => video !== undefined);
    const hasCaptions = hasVideo && this.stream.tracks.some(({ id, hasCaptions }) => id === 0 && hasCaptions);
    return { ...variant, hasCaptions };
  }

  /** It goes on for the viewers that it has, and a new packager takes new ones. See `LiveSegmenter.missesAudio`. */
  get isSuperseded(): boolean {
    return this.#segmenter.missesAudio;
  }

  /** How long it has had no frames. */
  get quietMs(): number {
    return performance.now() - this.#heardAtMs;
  }

  get isStalled(): boolean {
    return this.quietMs >= STALL_MS;
  }

  /** See `LiveSegmenter.neededSegments`. */
  needSegments(count: number): void {
    this.#segmenter.neededSegments = Math.max(this.#segmenter.neededSegments, count);
  }

  send({ content, frames }: Batch): void {
    if (frames.some(({ track }) => track.id === 0)) this.#heardAtMs = performance.now();
    const alignment = this.#alignment;
    const isStarting = alignment !== undefined && this.window.open.sequence < MIN_STARTING_SEGMENTS;
    this.#change(() => isStarting ? this.#addAligned(content, alignment) : this.#segmenter.add(content, Date.now()));
  }

  failed(): void {
    this.stop(new Refusal("failed", "The stream cannot be packaged; the server's log says why."));
  }

  /**
   * Waits until `isReady` is true or the playlist ends, and resolves to true. Resolves to false on timeout or abort.
   */
  until(isReady: () => boolean, limitMs: number, signal: AbortSignal): Promise<boolean> {
    const isMet = () => this.window.hasEnded || isReady();
    if (isMet() || signal.aborted) return Promise.resolve(isMet());
    return new Promise((resolve) => {
      const finish = () => {
        clearTimeout(timer);
        this.#waiters.delete(look);
        signal.removeEventListener("abort", finish);
        resolve(isMet());
      };
      const look = () => isMet() && finish();
      const timer = setTimeout(finish, limitMs);
      this.#waiters.add(look);
      signal.addEventListener("abort", finish);
    });
  }

  /** Ends the playlist. What it lists can still be fetched. */
  stop(failure?: Refusal): void {
    if (this.#stopped.signal.aborted) return;
    this.#stopped.abort();
    this.failure = failure;
    this.#change(() => this.#segmenter.end(Date.now()));
    this.window.end();
    for (const look of this.#waiters) look();
  }

  /** The first segments may be cut short. Adding packets one by one makes that independent of how they were batched. */
  #addAligned(packets: readonly Packet[], alignment: Alignment): void {
    const { window } = this;
    const hadPlaylist = window.hasPlaylist;
    for (const packet of packets) {
      if (packet.role === "frame" && packet.track.id === 0 && this.#firstMs === undefined) {
        const earlyMs = (alignment.fromMs ?? -Infinity) - packet.timeMs;
        if (earlyMs > 0 && earlyMs < MAX_SKEW_MS) continue;
        this.#firstMs = packet.timeMs;
      }
      this.#segmenter.add([packet], Date.now());
    }
    if (hadPlaylist || !window.hasPlaylist) return;
    const startDateMs = Date.now() - window.durationMs - window.pausedMs;
    const { dateMs, mediaMs } = alignment.anchor ??= { dateMs: startDateMs, mediaMs: this.#firstMs! };
    const laterMs = this.#firstMs! - mediaMs;
    window.startDateMs = Math.abs(laterMs) < MAX_SKEW_MS ? dateMs + laterMs : startDateMs;
  }

  #checkForStall(): void {
    if (!this.isStalled) return;
    this.#change(() => this.#segmenter.stall(Date.now()));
    for (const look of this.#waiters) look();
  }

  /** Runs work on the segmenter, and wakes the requests that wait for the playlist. An error ends the playlist. */
  #change(work: () => void): void {
    const { revision } = this.window;
    try {
      work();
    } catch (error) {
      if (error instanceof MediaError) return this.stop(new Refusal(error.kind, `${error.message}.`));
      getLog("server").error(`Internal error: ${stackOf(error)}`);
      return this.failed();
    }
    if (this.window.revision !== revision) { for (const look of this.#waiters) look(); }
  }
}
