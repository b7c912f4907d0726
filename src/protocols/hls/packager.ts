import { memory } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Batch } from "../../core/live/batch.ts";
import type { Subscriber } from "../../core/live/fan_out.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { getLog, stackOf } from "../../log/log.ts";
import { MediaError } from "../../media/media_file.ts";
import { expectPublisher, notOnAir } from "../common/on_air.ts";
import { LiveSegmenter } from "./packaging/live_segmenter.ts";
import type { LiveWindow } from "./packaging/live_window.ts";
import type { Variant } from "./packaging/playlist_text.ts";
import { WindowMemory } from "./window_memory.ts";

/** With this much in the windows of all streams, no further stream is packaged. */
const MAX_TOTAL_BYTES = 1024 * 1024 * 1024;
const STALL_CHECK_MS = 250;
/** After this long with no frames, viewers are given the playlist as it is, however few segments it has. */
const STALL_MS = 2000;

/** Packages one live stream for all of its HLS viewers, from when the first comes until the stream ends. */
export class Packager implements Subscriber {
  readonly backlogBytes = 0;
  /** Tells one packager from the next, without keeping its window in memory. */
  readonly id: symbol = Symbol();
  viewerCount = 0;
  /** Why it has ended, unless the publisher stopped. */
  failure: Refusal | undefined;
  readonly #segmenter: LiveSegmenter;
  readonly memory: WindowMemory = new WindowMemory(this);
  readonly #stopped = new AbortController();
  readonly #waiters = new Set<() => void>();
  #heardAtMs = performance.now();

  constructor(readonly stream: LiveStream) {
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
    this.#change(() => this.#segmenter.add(content, Date.now()));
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

/** The packagers that have viewers. */
export class Packagers {
  readonly #all = new Set<Packager>();
  readonly #latest = new Map<LiveStream, Packager>();

  /** Throws a `Refusal`. Each call needs its `release`. */
  hold(stream: LiveStream): Packager {
    let packager = this.#latest.get(stream);
    if (packager === undefined || packager.window.hasEnded || packager.isSuperseded) {
      if (this.#all.values().reduce((sum, { window }) => sum + window.sizeBytes, 0) > MAX_TOTAL_BYTES) {
        // Watching it for a moment lets the core forget a stream that was opened for this viewer alone.
        stream.watch(() => {})();
        throw new Refusal("limit", `HLS already holds its limit of ${MAX_TOTAL_BYTES} bytes.`);
      }
      this.#all.add(packager = new Packager(stream));
      this.#latest.set(stream, packager);
      memory.add(packager.memory);
    }
    packager.viewerCount++;
    return packager;
  }

  release(packager: Packager): void {
    if (--packager.viewerCount > 0) return;
    packager.stop();
    this.#all.delete(packager);
    memory.remove(packager.memory);
    if (this.#latest.get(packager.stream) === packager) this.#latest.delete(packager.stream);
  }
}
