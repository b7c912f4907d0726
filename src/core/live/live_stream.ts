import { Emitter } from "../../base/emitter.ts";
import { memory } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import type { LiveSettings } from "../../config/settings/application_settings.ts";
import { type Log, messageOf, quote, stackOf } from "../../log/log.ts";
import type { TrackInfo } from "../../media/codecs/describe.ts";
import { demuxLiveData } from "../../media/flv/data_message.ts";
import type { Packet } from "../../media/packet.ts";
import type { Transcoder } from "../renditions/transcoder.ts";
import { type FailureHandler, FanOut, type Subscriber } from "./fan_out.ts";
import { type Output, Source } from "./input/source.ts";
import { load } from "./load.ts";
import type { Meter } from "./meter.ts";
import { Notices } from "./notices.ts";
import { StreamHeaders } from "./stream_headers.ts";
import { Timeline } from "./timeline.ts";

export interface Publisher {
  /** The server's own feeds take a name from any client, and never lose it to one. */
  readonly isServer: boolean;
  /** Set if it is a client. */
  readonly clientId?: string;
  /** Another has taken the name. The publication is already over. */
  displaced(): void;
}

/** The right to write a stream. Once it has ended, its methods do nothing. */
export interface Publication {
  /** Times are the publisher's own, and may start anywhere. */
  write(packet: Packet): void;
  /** Tells the operator, once for each `key`, of something that the publisher sent and the protocol has left out. */
  notice(key: string, text: string): void;
  /** After `lost`, viewers wait out the grace period for a publisher to return. */
  end(how: "stopped" | "lost"): void;
}

/** Starts what plays while the publisher is away, and returns the function that stops it. */
export type Fallback = (write: Publication["write"]) => () => void;

/**
 * `publisher-gone` follows a deliberate stop, or the end of the grace period. A fallback keeps the stream on air after
 * it.
 */
export type StreamEvent = "on-air" | "publisher-gone" | "off-air";
export type StreamWatcher = (event: StreamEvent) => void;

/** Called when a watcher has thrown. The error has been logged, and the watcher has been removed. */
type Failed = (error: Error) => void;

/** How long a connected publisher may be silent before the fallback stands in. */
const FALLBACK_AFTER_MS = 2000;
const SILENCE_CHECK_MS = 250;

/** Passes on what becomes a `LiveStreamEvent` of the core. */
type Announce = (change: "live" | "offline" | "changed") => void;

export interface StreamExtras {
  readonly transcoder?: Transcoder;
  /** Set for a stream that `derive` makes. */
  readonly parent?: LiveStream;
}

interface Holder {
  readonly publisher: Publisher;
  readonly source: Source;
  heardAtMs: number;
}

/** A live stream, which outlives its publishers: it decides whose packets the subscribers get. */
export class LiveStream {
  readonly key: string;
  isOnAir = false;
  onAirSince: Date | undefined;
  /** A broadcast is under way: the stream has a publisher, or is waiting out the grace period for one that was lost. */
  isLive = false;
  /** How many pulls will connect for it once it is watched. Its viewers then wait longer for it to go on the air. */
  pullsOnDemand = 0;
  /** How many of those pulls lead to a job that pulls on demand, whose source may take many seconds to start. */
  jobsOnDemand = 0;
  /** What the operator should know about the present broadcast. Any output may add to it. */
  readonly notices: Notices;
  readonly transcoder: Transcoder | undefined;
  readonly #parent: LiveStream | undefined;
  readonly #settings: LiveSettings;
  readonly #log: Log;
  readonly #onUnused: () => void;
  readonly #announce: Announce;
  readonly #output: Output;

  readonly #watchers = new Map<StreamWatcher, Failed | undefined>();
  /** The watchers that only keep the stream open, and want none of its media. */
  readonly #holds = new Set<StreamWatcher>();
  readonly #demandChanges = new Emitter<void>((error) => this.#warn(messageOf(error)));
  /** Publishers that want the name, and wait to see whether its holder is still sending. */
  readonly #challengers = new Set<() => void>();
  #tracks: readonly TrackInfo[] = [];
  #holder: Holder | undefined;
  /** The source that subscribers are getting: the publisher's or the fallback's. */
  #shown: Source | undefined;
  #graceTimer: ReturnType<typeof setTimeout> | undefined;
  #fallback: { readonly start: Fallback; readonly timer: ReturnType<typeof setInterval> } | undefined;
  #stopFallback: (() => void) | undefined;

  constructor(
    key: string,
    settings: LiveSettings,
    log: Log,
    onUnused: () => void,
    announce: Announce = () => {},
    { transcoder, parent }: StreamExtras = {},
  ) {
    this.key = key;
    this.notices = parent?.notices ?? new Notices(this.#warn);
    this.transcoder = transcoder;
    this.#parent = parent;
    this.#settings = settings;
    this.#output = {
      timeline: new Timeline(parent !== undefined),
      fanOut: new FanOut(settings.delay, this.#reportFailure),
      tracksChanged: () => this.#updateTracks(),
    };
    this.#log = log;
    this.#onUnused = onUnused;
    this.#announce = announce;
  }

  get watcherCount(): number {
    return this.#watchers.size;
  }

  /** It, or the stream that it is derived from, is fed by a job that pulls on demand. */
  get startsOnDemand(): boolean {
    return this.jobsOnDemand > 0 || (this.#parent?.startsOnDemand ?? false);
  }

  /** Something wants its media: a viewer, another server, a recording, a push or a derived stream. */
  get isWanted(): boolean {
    return this.#watchers.keys().some((watcher) => !this.#holds.has(watcher));
  }

  /** The id of the client that is publishing, if one is. */
  get publisherId(): string | undefined {
    return this.#holder?.publisher.clientId;
  }

  get hasVideo(): boolean {
    return this.#output.fanOut.hasVideo;
  }

  /**
   * The audio and video tracks on air, video first. A track is listed from its first keyframe until its source goes.
   */
  get tracks(): readonly TrackInfo[] {
    return this.#tracks;
  }

  /** The time of its latest frame. */
  get nowMs(): number {
    return this.#output.timeline.nowMs;
  }

  /** The time of the keyframe that a new viewer would start at, if one is cached. */
  get gopStartMs(): number | undefined {
    return this.#output.fanOut.gopStartMs;
  }

  get meter(): Meter {
    return this.#output.fanOut.meter;
  }

  /** The data keyframes and sequence headers in force. */
  get headers(): Packet[] {
    return this.#output.fanOut.headers.packets(0, 0);
  }

  /** How long its publisher has been silent, or `undefined` while it has no publisher. */
  get silenceMs(): number | undefined {
    return this.#holder && performance.now() - this.#holder.heardAtMs;
  }

  get isShowingFallback(): boolean {
    return this.#stopFallback !== undefined;
  }

  /** See `FanOut.longestGopMs`. */
  get longestGopMs(): number {
    return Math.max(this.#output.fanOut.longestGopMs, this.#parent?.longestGopMs ?? 0);
  }

  /**
   * Makes a stream for another form of this one, such as a rendition. It is in no directory, shares this one's notices, and
   * keeps the times that it is given. `onUnused` is called when nobody watches it, from the end of this task on.
   */
  derive(settings: Partial<LiveSettings>, onUnused: () => void): LiveStream {
    const extras = { transcoder: this.transcoder, parent: this };
    const stream = new LiveStream(this.key, { ...this.#settings, ...settings }, this.#log, onUnused, undefined, extras);
    queueMicrotask(stream.watch(() => {}));
    return stream;
  }

  /** Tells the watchers of a derived stream that its source's publisher has gone, though a fallback may keep both on air. */
  relayPublisherGone(): void {
    this.#output.fanOut.flush();
    this.#tell("publisher-gone");
  }

  /** Keeps the stream in existence until the returned function is called. */
  watch(watcher: StreamWatcher, failed?: Failed): () => void {
    this.#watchers.set(watcher, failed);
    this.#demandChanges.emit();
    return () => {
      this.#watchers.delete(watcher);
      this.#holds.delete(watcher);
      this.#demandChanges.emit();
      this.#releaseIfUnused();
    };
  }

  /** As `watch`, but it does not make the stream wanted. */
  hold(watcher: StreamWatcher): () => void {
    this.#holds.add(watcher);
    return this.watch(watcher);
  }

  /** Calls `listener` whenever `isWanted` may have changed, until the returned function is called. */
  onDemandChange(listener: () => void): () => void {
    return this.#demandChanges.listen(listener);
  }

  /** A subscriber should also `watch`. See `FanOut.subscribe` for `afterMs`. */
  subscribe(subscriber: Subscriber, afterMs?: number): void {
    this.#output.fanOut.subscribe(subscriber, afterMs);
  }

  unsubscribe(subscriber: Subscriber): void {
    this.#output.fanOut.unsubscribe(subscriber);
  }

  /**
   * Takes the name if it is free, or if its holder stays silent for the takeover time. Else it rejects with a
   * `Refusal`.
   */
  async claim(publisher: Publisher): Promise<Publication> {
    const unwatch = this.watch(() => {});
    try {
      const holder = this.#holder;
      const isFree = holder === undefined || await this.#staysSilent(holder);
      if (!isFree || (this.#holder !== undefined && this.#holder !== holder)) {
        throw new Refusal("bad-name", "The stream is already being published.", { isTaken: true });
      }
      return this.seize(publisher);
    } finally {
      unwatch();
    }
  }

  /** Takes the name from whoever has it. */
  seize(publisher: Publisher): Publication {
    const former = this.#holder;
    if (!this.isLive && this.#parent === undefined) this.notices.clear();
    const holder: Holder = { publisher, source: new Source(this.notices.add), heardAtMs: performance.now() };
    this.#holder = holder;
    this.#cancelGrace();
    this.#wakeChallengers();
    if (this.#stopFallback === undefined) this.#show(holder.source);
    former?.publisher.displaced();
    this.#setLive(true);
    return {
      write: (packet) => {
        if (this.#holder !== holder) return;
        holder.heardAtMs = performance.now();
        if (this.#challengers.size > 0) this.#wakeChallengers();
        if (this.#shown !== holder.source) this.#show(holder.source);
        holder.source.write(packet);
      },
      notice: (key, text) => {
        if (this.#holder === holder) this.notices.add(key, text);
      },
      end: (how) => {
        if (this.#holder === holder) this.#end(how);
      },
    };
  }

  /** Sends an AMF0 data message from the server, which may set or clear a data keyframe as a publisher's can. */
  sendData(message: Uint8Array): void {
    const { timeline, fanOut } = this.#output;
    let packet: Packet | undefined;
    try {
      packet = demuxLiveData(message, timeline.nowMs);
    } catch (error) {
      this.#warn(`a data message from the server is left out: ${messageOf(error)}`);
    }
    if (packet !== undefined && this.#shown !== undefined) this.#shown.writeAt(packet, timeline.nowMs);
    else if (packet !== undefined && packet.role !== "data-clear") fanOut.write(packet);
    this.#releaseIfUnused();
  }

  /** Replaces any other fallback. The returned function removes this one. */
  setFallback(start: Fallback): () => void {
    this.#dropFallback();
    const fallback = { start, timer: setInterval(() => this.#playFallbackIfAway(), SILENCE_CHECK_MS) };
    this.#fallback = fallback;
    this.#playFallbackIfAway();
    return () => {
      if (this.#fallback !== fallback) return;
      this.#dropFallback();
      this.#settle();
    };
  }

  /** Ends the grace period now, because the application is stopping. */
  close(): void {
    this.#shown?.flush();
    this.#holder = undefined;
    this.#wakeChallengers();
    this.#dropFallback();
    this.#publisherGone();
  }

  #staysSilent(holder: Holder): Promise<boolean> | boolean {
    const { heardAtMs } = holder;
    const leftMs = heardAtMs + this.#settings.takeoverMs - performance.now();
    if (holder.publisher.isServer || leftMs === Infinity) return false;
    return leftMs <= 0 || new Promise((resolve) => {
      const decide = () => {
        clearTimeout(timer);
        this.#challengers.delete(decide);
        resolve(holder.heardAtMs === heardAtMs);
      };
      const timer = setTimeout(decide, leftMs);
      this.#challengers.add(decide);
    });
  }

  #wakeChallengers(): void {
    for (const decide of this.#challengers) decide();
  }

  #end(how: "stopped" | "lost"): void {
    this.#holder?.source.flush();
    this.#holder = undefined;
    this.#output.fanOut.flush();
    this.#wakeChallengers();
    if (how === "stopped") return this.#publisherGone();
    this.#graceTimer = setTimeout(() => {
      this.#log.info(`The publisher of ${quote(this.key)} did not return`);
      this.#publisherGone();
    }, this.#settings.graceMs);
    this.#playFallbackIfAway();
  }

  #publisherGone(): void {
    this.#cancelGrace();
    this.#output.fanOut.flush();
    this.#tell("publisher-gone");
    this.#playFallbackIfAway();
    this.#settle();
    this.#setLive(this.#holder !== undefined);
  }

  #setLive(isLive: boolean): void {
    if (isLive === this.isLive) return;
    this.isLive = isLive;
    this.#announce(isLive ? "live" : "offline");
  }

  #playFallbackIfAway(): void {
    if (this.#fallback === undefined || this.#stopFallback !== undefined) return;
    if (this.#holder !== undefined && performance.now() - this.#holder.heardAtMs < FALLBACK_AFTER_MS) return;
    const source = new Source(this.notices.add);
    this.#show(source);
    this.#stopFallback = this.#fallback.start((packet) => source.write(packet));
  }

  #dropFallback(): void {
    clearInterval(this.#fallback?.timer);
    this.#stopFallback?.();
    this.#fallback = this.#stopFallback = undefined;
  }

  #show(source: Source | undefined): void {
    this.#stopFallback?.();
    this.#stopFallback = undefined;
    this.#shown?.flush();
    if (this.#shown !== undefined) this.#shown.output = undefined;
    this.#shown = source;
    if (source !== undefined) source.output = this.#output;
    const { timeline, fanOut } = this.#output;
    timeline.restart();
    fanOut.restart(source?.headers ?? new StreamHeaders(), timeline.nowMs);
    if (this.isOnAir === (source !== undefined)) return this.#updateTracks();
    this.isOnAir = !this.isOnAir;
    if (this.#parent === undefined) load.streams += this.isOnAir ? 1 : -1;
    if (this.isOnAir) memory.add(fanOut);
    else memory.remove(fanOut);
    this.onAirSince = this.isOnAir ? new Date() : undefined;
    this.#tell(this.isOnAir ? "on-air" : "off-air");
    this.#announce("changed");
    this.#updateTracks();
  }

  #updateTracks(): void {
    const tracks = this.#shown?.tracks ?? [];
    if (JSON.stringify(tracks) === JSON.stringify(this.#tracks)) return;
    this.#tracks = tracks;
    this.#announce("changed");
  }

  readonly #warn = (problem: string): void => this.#log.warning(`Stream ${quote(this.key)}: ${problem}`);

  /** Goes off the air if nothing is left to show or to wait for. */
  #settle(): void {
    if (this.#holder === undefined && this.#graceTimer === undefined && this.#fallback === undefined) {
      this.#show(undefined);
    }
    this.#releaseIfUnused();
  }

  #cancelGrace(): void {
    clearTimeout(this.#graceTimer);
    this.#graceTimer = undefined;
  }

  #tell(event: StreamEvent): void {
    const watchers = this.#watchers;
    for (const [watcher, failed] of [...watchers]) {
      try {
        if (watchers.has(watcher)) watcher(event);
      } catch (thrown) {
        watchers.delete(watcher);
        this.#demandChanges.emit();
        this.#reportFailure(thrown, (error) => failed?.(error));
      }
    }
  }

  readonly #reportFailure: FailureHandler = (thrown, tell) => {
    this.#log.error(`A subscriber or watcher of ${quote(this.key)} has failed, and is dropped: ${stackOf(thrown)}`);
    try {
      tell(thrown instanceof Error ? thrown : new Error(String(thrown)));
    } catch (error) {
      this.#log.error(`It has failed again on being told so: ${stackOf(error)}`);
    }
  };

  #releaseIfUnused(): void {
    if ((!this.isOnAir || this.#parent !== undefined) && this.#watchers.size === 0) this.#onUnused();
  }
}
