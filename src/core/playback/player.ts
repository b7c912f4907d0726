import { Refusal } from "../../base/refusal.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { FileFeed, type FileRange, nextEntryMs } from "./file_feed.ts";
import { LiveFeed } from "./live_feed.ts";
import { PlayOutput } from "./output.ts";
import { Pace, type Pacing } from "./pace.ts";
import {
  type FileItem,
  type Item,
  type LiveItem,
  makeItem,
  nameOf,
  Playlist,
  type PlayRequest,
  type PlaySource,
  type PlayStep,
} from "./playlist.ts";
import type { Viewer } from "./viewer.ts";

export interface PlayerOptions {
  readonly viewer: Viewer;
  readonly pacing: Pacing;
  /** Whether the last item also ends when its publisher leaves. By default it waits for the next publisher. */
  readonly endsWithPublisher?: boolean;
  /** Passes the gates, or throws a `Refusal`. */
  resolve(request: PlayRequest): Promise<PlaySource>;
  /**
   * Resolves when no command is pending. The player waits for it, since a short item can end before the next has been
   * added.
   */
  settled(): Promise<void>;
}

/** A viewer this far past the start of an item has an empty buffer. Pacing starts afresh, with no burst to catch up. */
const MAX_LATENESS_MS = 1000;

/** Plays a list of files and live streams to one viewer, on one timeline. Each command must finish before the next. */
export class Player {
  readonly #options: PlayerOptions;
  readonly #viewer: Viewer;
  readonly #output: PlayOutput;
  readonly #pace: Pace;
  #list = new Playlist();
  #feed: FileFeed | LiveFeed | undefined;
  /** Another rendition of the live item, which takes over at its next keyframe. */
  #standby: LiveFeed | undefined;
  #filesClosed: Promise<unknown> = Promise.resolve();
  /** The viewer has not sought since it paused, so it may still have all that it was sent. */
  #isPausedInPlace = false;
  /** The item whose `play` has been reported, and its `stop` not yet. */
  #reported: { readonly item: Item; readonly startMs: number } | undefined;
  #state: "empty" | "playing" | "paused" | "complete" | "closed" = "empty";

  constructor(options: PlayerOptions) {
    this.#options = options;
    this.#viewer = options.viewer;
    this.#output = new PlayOutput(options.viewer);
    this.#pace = new Pace(options.pacing);
  }

  set bufferMs(bufferMs: number) {
    this.#pace.bufferMs = bufferMs;
    if (this.#feed instanceof FileFeed) this.#feed.wake();
  }

  /** Adds an item to the list, or with `isReset` replaces the list. */
  async play(request: PlayRequest, isReset: boolean): Promise<void> {
    if (isReset) this.stop();
    await this.#withItem(request, (item) => {
      this.#list.add(item);
      if (this.#state === "empty") this.#pace.positionMs = 0;
      if (this.#state === "empty" || this.#state === "complete") this.#begin(this.#list.items.length - 1, isReset);
    });
  }

  /**
   * Changes to another rendition of the current item, at its first keyframe that is not sent yet and not before `atMs`.
   */
  async switchTo(request: PlayRequest, atMs: number | undefined): Promise<void> {
    const current = this.#list.current;
    if (current === undefined) return await this.play(request, true);
    await this.#withItem({ ...request, from: current.kind === "live" ? "live" : 0 }, async (next) => {
      const old = this.#list.current!;
      if (old.kind === "live" && next.kind === "live") {
        return this.#switchLive({ ...old, name: next.name, open: next.open, report: next.report });
      }
      if (old.kind !== "file" || next.kind !== "file") {
        throw new Refusal("not-found", `Failed to play ${next.name}; stream not found.`);
      }
      if (atMs !== undefined && this.#state === "playing" && atMs < this.#pace.positionMs) {
        throw new Refusal("failed", `Failed to switch to ${next.name}; that time has been played.`);
      }
      const { name, open, refusalFor, report } = next;
      await this.#switchFile({ ...old, name, open, refusalFor, report }, atMs ?? 0);
    });
  }

  /** Replaces an item that has not started. For the current one it is a switch. */
  async swap(oldName: string, request: PlayRequest): Promise<void> {
    const find = () =>
      this.#list.items.findIndex(({ name }, index) => index > this.#list.index && name === nameOf({ name: oldName }));
    if (find() < 0) return await this.switchTo(request, undefined);
    await this.#withItem(request, (item) => {
      if (find() < 0) throw new Refusal("failed", `Failed to swap in ${item.name}; the item has started.`);
      this.#list.items[find()] = item;
      this.#viewer.notify({ kind: "transition", name: item.name });
    });
  }

  async seek(timeMs: number): Promise<void> {
    const list = this.#list;
    if (timeMs > list.endMs) await list.remeasure();
    if (list !== this.#list) return;
    this.#isPausedInPlace = false;
    const index = list.indexAt(timeMs);
    const item: Item | undefined = list.items[index];
    if (item?.kind !== "file") return this.#viewer.notify({ kind: "seek-failed", name: item?.name ?? "" });
    if (timeMs > list.endMs) return this.#viewer.notify({ kind: "seek-past-end", name: item.name, lastMs: list.endMs });
    this.#halt();
    this.#viewer.notify({ kind: "seek", name: item.name, timeMs, isRecorded: true });
    this.#enter(index, timeMs);
    this.#report("seek", timeMs);
  }

  pause(): void {
    const item = this.#list.current;
    if (item === undefined || this.#state === "paused") return;
    this.#halt();
    this.#isPausedInPlace = true;
    this.#state = "paused";
    this.#output.headers.forget();
    this.#viewer.notify({ kind: "pause", name: item.name });
    this.#report("pause");
  }

  /** `timeMs` is where the viewer is, which is behind what it was sent if it has dropped its buffer. */
  resume(timeMs: number): void {
    const list = this.#list;
    if (this.#state !== "paused") return;
    const wanted = list.indexAt(timeMs);
    const index = list.current!.kind === "file" && list.items[wanted].kind === "file" ? wanted : list.index;
    this.#state = "playing";
    this.#viewer.notify({
      kind: "resume",
      name: list.items[index].name,
      isRecorded: list.items[index].kind === "file",
    });
    this.#report("unpause", timeMs);
    const item = list.current!;
    const keptMs = this.#output.trackMs;
    const reachedMs = Math.min(...Object.values(keptMs));
    const startMs = list.startOf(list.index);
    const hasKeptAll = this.#isPausedInPlace && reachedMs >= startMs && timeMs >= reachedMs &&
      timeMs <= this.#output.endMs;
    if (item.kind === "live" || !hasKeptAll) return this.#enter(index, timeMs);
    this.#pace.positionMs = timeMs;
    this.#playFile(item, { fromMs: item.originMs + reachedMs - startMs, keptMs });
  }

  /** A track that is turned back on needs its header and a keyframe, so the item is entered again. */
  receive(track: "audio" | "video", isWanted: boolean): void | Promise<void> {
    const flag = track === "audio" ? "receivesAudio" : "receivesVideo";
    const wasOff = !this.#output[flag];
    this.#output[flag] = isWanted;
    const item = this.#list.current;
    if (!isWanted || !wasOff || item === undefined || this.#state !== "playing") return;
    if (item.kind === "file") {
      return this.seek(Math.floor(Math.min(this.#pace.positionMs, this.#output.nowMs, this.#list.endMs)));
    }
    this.#halt();
    this.#output.headers.forget();
    this.#viewer.notify({ kind: "seek", name: item.name, timeMs: this.#output.nowMs, isRecorded: false });
    this.#playLive(item);
  }

  /** Empties the list. */
  stop(): void {
    this.#halt();
    this.#reportStop();
    this.#list = new Playlist();
    this.#output.moveTo(0);
    this.#output.sentBytes = 0;
    if (this.#state !== "closed") this.#state = "empty";
  }

  close(): void {
    this.#state = "closed";
    this.stop();
  }

  async #withItem(request: PlayRequest, use: (item: Item) => void | Promise<void>): Promise<void> {
    if (this.#isClosed()) return;
    try {
      const item = await makeItem(request, await this.#options.resolve(request));
      if (!this.#isClosed()) await use(item);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#viewer.notify({ kind: "refused", name: nameOf(request), refusal: error });
    }
  }

  #isClosed(): boolean {
    return this.#state === "closed";
  }

  #begin(index: number, isReset: boolean): void {
    const list = this.#list;
    const item = list.items[index];
    const startMs = list.startOf(index);
    const isFirst = this.#state === "empty";
    if (list.current!.kind === "live" || this.#pace.positionMs > startMs + MAX_LATENESS_MS) {
      this.#pace.positionMs = startMs;
    }
    list.index = index;
    this.#state = "playing";
    this.#reportPlay(startMs);
    this.#viewer.notify({ kind: "start", name: item.name, isRecorded: item.kind === "file", isReset });
    if (item.kind === "file") return this.#playFile(item, { fromMs: item.originMs, isStill: item.lengthMs === 0 });
    item.shiftMs = isFirst ? 0 : undefined;
    this.#playLive(item);
  }

  #enter(index: number, timeMs: number): void {
    const list = this.#list;
    const item = list.items[index];
    this.#halt();
    list.index = index;
    this.#reportPlay(timeMs);
    if (item.kind === "live") return this.#playLive(item);
    const startMs = list.startOf(index);
    this.#output.moveTo(startMs);
    this.#pace.positionMs = timeMs;
    // A paused viewer that seeks gets one picture of the new position.
    const isStill = this.#state === "paused" || item.lengthMs === 0;
    if (this.#state !== "paused") this.#state = "playing";
    this.#playFile(item, { fromMs: item.originMs + Math.max(0, timeMs - startMs), isStill });
  }

  #playFile(item: FileItem, entry: Pick<FileRange, "fromMs" | "isStill" | "isExact" | "keptMs">): void {
    const shiftMs = this.#list.startOf(this.#list.index) - item.originMs;
    const range = { ...entry, untilMs: item.untilMs, shiftMs, isUnpaced: item.isUnpaced };
    // The last file closes before the next opens, so that a burst of seeks does not take a file descriptor each.
    const before = this.#filesClosed;
    const open = () => before.then(() => this.#feed === feed ? item.open() : undefined);
    const feed: FileFeed = new FileFeed(open, range, this.#output, this.#pace, {
      tooSlow: () => this.#viewer.notify({ kind: "too-slow", name: item.name }),
      ended: (error) => {
        const current = this.#list.current!;
        if (error !== undefined) {
          this.#viewer.notify({
            kind: "refused",
            name: item.name,
            refusal: error instanceof Refusal ? error : item.refusalFor(error),
          });
        } else if (feed.untilMs < item.untilMs && current.kind === "file") {
          this.#viewer.notify({ kind: "transition-complete", name: current.name });
          return this.#playFile(current, { fromMs: feed.untilMs, isExact: true });
        }
        if (this.#state === "playing") this.#advance();
      },
    });
    this.#feed = feed;
    this.#filesClosed = feed.done;
  }

  #playLive(item: LiveItem, onTakeOver?: () => void): void {
    let feed: LiveFeed;
    let stream: LiveStream;
    try {
      stream = item.open();
      feed = new LiveFeed(stream, this.#output, {
        shiftMs: item.shiftMs,
        lengthMs: item.lengthMs,
        onTakeOver,
        onEnd: () => this.#advance(),
        onFailure: () => {
          if (feed === this.#feed) this.#advance();
          else feed.stop();
          const refusal = new Refusal("failed", `Failed to play ${item.name}; the server's log says why.`);
          this.#viewer.notify({ kind: "refused", name: item.name, refusal });
        },
        onEvent: (event) => {
          if (event === "publisher-gone" || feed !== this.#feed) return;
          const isLast = this.#list.index + 1 === this.#list.items.length;
          if (event === "off-air" && (!isLast || this.#options.endsWithPublisher)) return this.#advance();
          if (event === "off-air") this.#output.headers.forget();
          this.#viewer.notify({ kind: event === "on-air" ? "published" : "unpublished", name: item.name });
        },
      });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return this.#viewer.notify({ kind: "refused", name: item.name, refusal: error });
    }
    if (onTakeOver === undefined) this.#feed = feed;
    else this.#standby = feed;
    if (stream.startsOnDemand && !stream.isOnAir) this.#viewer.notify({ kind: "pulling", name: item.name });
    feed.start();
  }

  async #switchFile(item: FileItem, atMs: number): Promise<void> {
    const list = this.#list;
    const { index } = list;
    const feed = this.#feed;
    if (feed instanceof FileFeed && this.#state === "playing") {
      await using clip = await item.open();
      const shiftMs = list.startOf(index) - item.originMs;
      let entryMs: number | undefined;
      // The old file plays on during the search, and may pass the keyframe that it finds.
      do {
        entryMs = await nextEntryMs(clip, Math.max(atMs - shiftMs, feed.sentMs + 1)).catch((error) =>
          Promise.reject(item.refusalFor(error))
        );
      } while (entryMs !== undefined && entryMs <= feed.sentMs);
      feed.untilMs = Math.min(feed.untilMs, entryMs ?? Infinity);
    }
    list.items[index] = Object.assign(item, { spanMs: list.items[index].spanMs });
    if (this.#reported !== undefined) this.#reportPlay();
    this.#viewer.notify({ kind: "transition", name: item.name });
  }

  #switchLive(item: LiveItem): void {
    const feed = this.#feed;
    this.#list.items[this.#list.index] = item;
    if (this.#reported !== undefined) this.#reportPlay();
    this.#viewer.notify({ kind: "transition", name: item.name });
    if (!(feed instanceof LiveFeed)) return;
    this.#standby?.stop();
    item.shiftMs = feed.shiftMs;
    this.#playLive(item, () => {
      feed.stop();
      [this.#feed, this.#standby] = [this.#standby, undefined];
      this.#viewer.notify({ kind: "transition-complete", name: item.name });
    });
  }

  /** The current item is over. */
  async #advance(): Promise<void> {
    const list = this.#list;
    const { index } = list;
    const item = list.current!;
    this.#halt();
    const playedMs = this.#output.endMs - list.startOf(index);
    item.spanMs = Math.max(item.kind === "live" ? 0 : item.spanMs, playedMs);
    await this.#options.settled();
    // A command that came meanwhile may have moved on.
    if (list !== this.#list || index !== list.index || this.#feed !== undefined || this.#state !== "playing") return;
    if (index + 1 < list.items.length) {
      this.#viewer.notify({ kind: "switch", name: item.name });
      return this.#begin(index + 1, false);
    }
    this.#state = "complete";
    this.#reportStop();
    this.#output.headers.forget();
    this.#viewer.notify({
      kind: "complete",
      name: item.name,
      durationMs: list.endMs,
      sentBytes: this.#output.sentBytes,
    });
  }

  /** Does nothing if the current item is the one that was reported. */
  #reportPlay(timeMs?: number): void {
    const list = this.#list;
    if (this.#reported?.item === list.current) return;
    this.#reportStop();
    this.#reported = { item: list.current!, startMs: list.startOf(list.index) };
    this.#report("play", timeMs);
  }

  #reportStop(): void {
    this.#report("stop");
    this.#reported = undefined;
  }

  /** `timeMs` is on the viewer's timeline. */
  #report(step: PlayStep, timeMs = this.#output.nowMs): void {
    if (this.#reported === undefined) return;
    const { item, startMs } = this.#reported;
    item.report?.(step, item.kind === "file" ? item.originMs + Math.max(0, timeMs - startMs) : undefined);
  }

  #halt(): void {
    const item = this.#list.current;
    if (item?.kind === "live" && this.#feed instanceof LiveFeed) item.shiftMs = this.#feed.shiftMs;
    this.#feed?.stop();
    this.#standby?.stop();
    this.#feed = this.#standby = undefined;
  }
}
