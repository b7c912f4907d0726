import { setImmediate } from "node:timers";
import type { MemoryHolder } from "../../base/memory_budget.ts";
import { BEAT_MS, nextBeat } from "../../base/timers.ts";
import type { Delay } from "../../config/delay.ts";
import type { Packet } from "../../media/packet.ts";
import { LeadingPictures } from "../../media/repair/leading_pictures.ts";
import { Batch } from "./batch.ts";
import { ExtraVideoTracks } from "./extra_video_tracks.ts";
import { GopCache } from "./gop_cache.ts";
import { load } from "./load.ts";
import { Meter } from "./meter.ts";
import { SendQueue } from "./send_queue.ts";
import { StreamHeaders } from "./stream_headers.ts";
import { type InTurn, TurnOrder } from "./turn_order.ts";

export interface Subscriber {
  /** Bytes that it has been given and has not passed on. */
  readonly backlogBytes: number;
  send(batch: Batch): void;
  /** Told of packets that it missed by being slow. */
  dropped?(packets: readonly Packet[]): void;
  /** What follows is from another publisher or a fallback, which may have other tracks. It must not throw. */
  restarted?(): void;
  /**
   * It has thrown this error, which has been logged, and is no longer subscribed. It should end its connection or job.
   */
  failed(error: Error): void;
}

/** Logs what a subscriber or a watcher has thrown, and passes that on to `tell`. It never throws. */
export type FailureHandler = (thrown: unknown, tell: (error: Error) => void) => void;

/** Past either of these a viewer gets nothing until its backlog is gone, and then starts again at a keyframe. */
export const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const MAX_BACKLOG_MS = 10_000;
/** How long audio waits for a video frame to share a write with. */
const MAX_AUDIO_WAIT_MS = 50;
const MANY_STREAMS = 12;
/** After this many writes the event loop gets a turn, so that commands and new viewers are not held up. */
const WRITES_PER_TURN = 128;

/** `queueMicrotask` calls into the runtime, which costs several times what `then` does. */
const SETTLED = Promise.resolve();

/** Its times are whole milliseconds, which V8 keeps in the object itself. A fraction would be one more cache miss. */
interface Subscription extends InTurn<Subscription> {
  readonly subscriber: Subscriber;
  state: "flowing" | "awaiting-keyframe" | "congested";
  /** The position in the `SendQueue` up to which it has been served. */
  position: number;
  /** The size of the cached GOP that it joined with. This much backlog is excused until it first catches up. */
  allowanceBytes: number;
  caughtUpAtMs: number;
  servedAtMs: number;
  extraVideoTracks?: ExtraVideoTracks;
  /** Set for a few frames after it has started at a keyframe. */
  leadingPictures: LeadingPictures | undefined;
}

/**
 * Hands one stream's packets to all of its subscribers. Socket writes are the main cost, so under load each subscriber is
 * served only once per write window (see `Load`). A share of them is served at each frame, which spreads the work evenly.
 */
export class FanOut implements MemoryHolder {
  readonly memoryKind = "streams";
  headers: StreamHeaders = new StreamHeaders();
  hasVideo = false;
  /** The longest time from one keyframe to the next that the present source has shown; 0 before its second. */
  longestGopMs = 0;
  readonly meter: Meter = new Meter();
  readonly #delay: Delay;
  readonly #onFailure: FailureHandler;
  readonly #subscriptions = new Map<Subscriber, Subscription>();
  /** The one that was served longest ago is first. */
  readonly #order = new TurnOrder<Subscription>();
  readonly #cache = new GopCache();
  readonly #queue = new SendQueue();
  /** How many subscribers may be served before their window is over. */
  #turns = 0;
  #windowMs = 0;
  #tickedAtMs = performance.now();
  #isTickQueued = false;
  #isYielding = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The queue's end when audio last began to wait for a beat. It has been released if the end has moved since. */
  #awaitedPosition = -1;
  #joinBatch: Batch | undefined;
  #lastMs = 0;
  #keyframeMs: number | undefined;

  constructor(delay: Delay, onFailure: FailureHandler) {
    this.#onFailure = onFailure;
    this.#delay = delay;
  }

  get heldBytes(): number {
    // The batch for joiners is a copy of the cache, and lasts until the next frame.
    const copies = this.#joinBatch === undefined ? 1 : 2;
    return copies * this.#cache.sizeBytes + this.#queue.sizeBytes + this.headers.sizeBytes;
  }

  /** Empties the GOP cache, so those who join before the next keyframe wait for it. */
  trim(): void {
    this.#joinBatch = undefined;
    this.#cache.clear();
  }

  get gopStartMs(): number | undefined {
    return this.#cache.startMs;
  }

  /** The cached GOP is sent only if it starts after `afterMs`, so that a viewer who returns sees no time twice. */
  subscribe(subscriber: Subscriber, afterMs = -1): void {
    const startMs = this.#cache.startMs ?? -Infinity;
    const useCache = startMs > afterMs;
    // ffmpeg takes metadata with any time but 0 for a subtitle track.
    const opening = useCache
      ? this.#joinBatch ?? new Batch([...this.headers.packets(0, startMs), ...this.#cache.copyFrames()])
      : new Batch(this.headers.packets(0, this.#lastMs));
    // It is a copy of the whole GOP, so it is kept for further joiners only where there may well be some.
    if (useCache && this.#subscriptions.size > 0) this.#joinBatch = opening;
    const subscription: Subscription = {
      subscriber,
      state: useCache ? "flowing" : "awaiting-keyframe",
      position: this.#queue.end,
      allowanceBytes: 0,
      caughtUpAtMs: wholeNowMs(),
      servedAtMs: wholeNowMs(),
      extraVideoTracks: undefined,
      leadingPictures: useCache ? new LeadingPictures() : undefined,
      previous: undefined,
      next: undefined,
    };
    this.unsubscribe(subscriber);
    this.#subscriptions.set(subscriber, subscription);
    this.#order.add(subscription);
    load.subscribers++;
    load.joins++;
    try {
      this.#send(subscription, opening);
      subscription.allowanceBytes = subscriber.backlogBytes;
    } catch (error) {
      this.#drop(subscriber, error);
    }
  }

  unsubscribe(subscriber: Subscriber): void {
    const subscription = this.#subscriptions.get(subscriber);
    if (subscription === undefined) return;
    this.#subscriptions.delete(subscriber);
    this.#order.remove(subscription);
    load.subscribers--;
  }

  write(packet: Packet): void {
    if (packet.startsGop) {
      this.longestGopMs = Math.max(this.longestGopMs, packet.timeMs - (this.#keyframeMs ?? packet.timeMs));
      this.#keyframeMs = packet.timeMs;
    }
    this.#queue.add(packet);
    this.meter.count(packet);
    this.hasVideo ||= packet.track.kind === "video";
    if (this.#queue.isFull) return this.flush();
    if (this.#isTickQueued) return;
    if (packet.track.kind === "audio" && packet.role === "frame" && this.hasVideo) {
      this.#awaitVideo();
    } else {
      // Everything from one read of the publisher's socket shares a write.
      this.#isTickQueued = true;
      SETTLED.then(this.#tick);
    }
  }

  /**
   * To be called after changing the headers. Frames cached under an old sequence header do not decode with the new one.
   */
  headersChanged(clearsGopCache: boolean): void {
    this.#release();
    this.#joinBatch = undefined;
    if (clearsGopCache) this.#cache.clear();
  }

  /** What follows is from another source, and does not decode with anything before it. */
  restart(headers: StreamHeaders, timeMs: number): void {
    this.flush();
    this.headersChanged(true);
    this.headers = headers;
    this.hasVideo = false;
    this.longestGopMs = 0;
    this.#keyframeMs = undefined;
    this.#lastMs = timeMs;
    for (const subscription of this.#subscriptions.values()) {
      if (subscription.state === "flowing") subscription.state = "awaiting-keyframe";
      subscription.extraVideoTracks = undefined;
      subscription.subscriber.restarted?.();
    }
    for (const packet of headers.packets(timeMs, timeMs)) this.#queue.add(packet);
    this.flush();
  }

  /** Sends everything now, as it must be before the viewers are told of an event. */
  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#release();
    this.#serve(Infinity, 0);
  }

  /** A timer for each audio frame would be a fifth of all that a stream allocates, so many streams share the beats. */
  #awaitVideo(): void {
    if (load.streams < MANY_STREAMS) this.#timer ??= setTimeout(this.#tick, MAX_AUDIO_WAIT_MS);
    else if (this.#awaitedPosition !== this.#queue.end) {
      const position = this.#awaitedPosition = this.#queue.end;
      nextBeat(MAX_AUDIO_WAIT_MS - BEAT_MS / 2).then(() => position === this.#queue.end && this.#tick());
    }
  }

  readonly #tick = (): void => {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isTickQueued = false;
    this.#release();
    const nowMs = performance.now();
    const windowMs = this.#windowMs = load.writeWindowMs(this.#delay, nowMs);
    const { size } = this.#subscriptions;
    this.#turns = windowMs === 0 ? 0 : Math.min(size, this.#turns + size * (nowMs - this.#tickedAtMs) / windowMs);
    this.#tickedAtMs = nowMs;
    if (!this.#isYielding) this.#takeTurns();
  };

  readonly #takeTurns = (): void => {
    const left = this.#serve(WRITES_PER_TURN, this.#windowMs);
    this.#isYielding = left === "due";
    if (this.#isYielding) setImmediate(this.#takeTurns);
    // The next frame would serve the rest, but the publisher may never send one.
    else if (left === "waiting") this.#timer ??= setTimeout(this.#tick, Math.min(this.#windowMs, MAX_AUDIO_WAIT_MS));
  };

  #release(): void {
    const batch = this.#queue.release();
    if (batch === undefined) return;
    for (const frame of batch.frames) this.#cache.add(frame);
    this.#joinBatch = undefined;
    this.#lastMs = batch.frames.at(-1)?.timeMs ?? this.#lastMs;
  }

  /** Serves up to `most` subscribers whose turn it is or who have waited a whole window. Says whether any are left. */
  #serve(most: number, windowMs: number): "due" | "waiting" | "none" {
    const nowMs = wholeNowMs();
    for (let subscription; (subscription = this.#order.first) && subscription.position !== this.#queue.end;) {
      const isDue = this.#turns >= 0.5 || nowMs - subscription.servedAtMs >= windowMs;
      if (!isDue || most-- === 0) {
        this.#queue.dropBefore(subscription.position);
        return isDue ? "due" : "waiting";
      }
      this.#turns = Math.max(-0.5, this.#turns - 1);
      subscription.servedAtMs = nowMs;
      this.#order.rotate();
      try {
        this.#deliver(subscription, nowMs);
      } catch (error) {
        this.#drop(subscription.subscriber, error);
      }
    }
    this.#queue.dropBefore(this.#queue.end);
    return "none";
  }

  #drop(subscriber: Subscriber, thrown: unknown): void {
    this.unsubscribe(subscriber);
    this.#onFailure(thrown, (error) => subscriber.failed(error));
  }

  #deliver(subscription: Subscription, nowMs: number): void {
    const { subscriber, position } = subscription;
    const unsent = this.#queue;
    subscription.position = unsent.end;
    const { backlogBytes } = subscriber;
    if (backlogBytes === 0) {
      subscription.caughtUpAtMs = nowMs;
      subscription.allowanceBytes = 0;
    } else if (
      backlogBytes > MAX_BACKLOG_BYTES + subscription.allowanceBytes ||
      nowMs - subscription.caughtUpAtMs > MAX_BACKLOG_MS
    ) {
      subscription.state = "congested";
    }
    if (subscription.state === "flowing") return this.#send(subscription, unsent.since(position));
    if (subscription.state === "congested") {
      const { content } = unsent.since(position);
      this.meter.droppedMessages += content.length;
      subscriber.dropped?.(content);
      if (backlogBytes > 0) return;
      subscription.state = "awaiting-keyframe";
      subscription.extraVideoTracks = undefined;
      // A header may have changed while it was not being sent anything.
      return subscriber.send(new Batch(this.headers.packets(this.#lastMs, this.#lastMs)));
    }
    const keyframe = unsent.keyframeSince(position);
    if (keyframe === undefined) return this.#send(subscription, unsent.since(position).withoutVideoFrames());
    subscription.state = "flowing";
    subscription.leadingPictures = new LeadingPictures();
    const [before, rest] = [
      unsent.between(position, keyframe).withoutVideoFrames(),
      unsent.since(keyframe),
    ];
    this.#send(subscription, before);
    if (this.#subscriptions.get(subscriber) === subscription) this.#send(subscription, rest);
  }

  #send(subscription: Subscription, batch: Batch): void {
    const leading = subscription.leadingPictures;
    if (leading !== undefined) {
      const admitted = batch.content.filter((packet) => leading.admits(packet));
      if (admitted.length < batch.content.length) batch = new Batch(admitted);
      if (leading.isOver) subscription.leadingPictures = undefined;
    }
    if (batch.hasExtraVideo) batch = (subscription.extraVideoTracks ??= new ExtraVideoTracks()).pass(batch);
    if (batch.content.length > 0) subscription.subscriber.send(batch);
  }
}

function wholeNowMs(): number {
  return Math.floor(performance.now());
}
