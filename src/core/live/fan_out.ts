import { setImmediate } from "node:timers";
import type { Delay } from "../../config/delay.ts";
import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";
import { ExtraVideoTracks } from "./extra_video_tracks.ts";
import { GopCache } from "./gop_cache.ts";
import { load } from "./load.ts";
import { Meter } from "./meter.ts";
import { SendQueue } from "./send_queue.ts";
import { StreamHeaders } from "./stream_headers.ts";

export interface Subscriber {
  /** Bytes that it has been given and has not passed on. */
  readonly backlogBytes: number;
  send(batch: Batch): void;
  /** Told of messages that it missed by being slow. */
  dropped?(packets: readonly Packet[]): void;
}

/** Past either of these a viewer gets nothing until its backlog is gone, and then starts again at a keyframe. */
export const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const MAX_BACKLOG_MS = 10_000;
/** How long audio waits for a video frame to share a write with. */
const MAX_RIDE_MS = 50;
/** After so many writes, commands and joiners get a turn. */
const WRITES_PER_TURN = 128;

interface Subscription {
  readonly subscriber: Subscriber;
  state: "flowing" | "awaiting-keyframe" | "congested";
  /** How far it has been served, in `SendQueue`. */
  position: number;
  /** The cached pictures that it joined with, which do not count against it until it has caught up once. */
  allowanceBytes: number;
  caughtUpAtMs: number;
  servedAtMs: number;
  extraVideoTracks?: ExtraVideoTracks;
}

/**
 * Hands one stream's packets to all of its subscribers. The cost is in the writes, so under load each is served only
 * once in a window. They take turns, a share of them at each frame, and so the work is even and no wait is longer.
 */
export class FanOut {
  headers: StreamHeaders = new StreamHeaders();
  hasVideo = false;
  /** The longest time from one keyframe to the next that the present source has shown; 0 before its second. */
  longestGopMs = 0;
  readonly meter: Meter = new Meter();
  readonly #delay: Delay;
  /** In the order that they were last served in, which is the order of their turns. */
  readonly #subscriptions = new Map<Subscriber, Subscription>();
  readonly #cache = new GopCache();
  readonly #queue = new SendQueue();
  /** How many subscribers may be served now. */
  #turns = 0;
  #windowMs = 0;
  #tickedAtMs = performance.now();
  #isTickQueued = false;
  #isResting = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #opening: Batch | undefined;
  #lastMs = 0;
  #keyframeMs: number | undefined;

  constructor(delay: Delay) {
    this.#delay = delay;
  }

  /** The cached pictures are sent only if they start after `afterMs`, so that a viewer who returns sees no time twice. */
  subscribe(subscriber: Subscriber, afterMs = -1): void {
    const startMs = this.#cache.startMs ?? -Infinity;
    const useCache = startMs > afterMs;
    // ffmpeg takes metadata with any time but 0 for a subtitle track.
    const opening = useCache
      ? this.#opening ??= new Batch([...this.headers.packets(0, startMs), ...this.#cache.frames])
      : new Batch(this.headers.packets(0, this.#lastMs));
    const subscription: Subscription = {
      subscriber,
      state: useCache ? "flowing" : "awaiting-keyframe",
      position: this.#queue.end,
      allowanceBytes: 0,
      caughtUpAtMs: performance.now(),
      servedAtMs: performance.now(),
    };
    this.unsubscribe(subscriber);
    this.#subscriptions.set(subscriber, subscription);
    load.subscribers++;
    this.#send(subscription, opening);
    subscription.allowanceBytes = subscriber.backlogBytes;
  }

  unsubscribe(subscriber: Subscriber): void {
    if (this.#subscriptions.delete(subscriber)) load.subscribers--;
  }

  write(packet: Packet): void {
    if (packet.startsGop) {
      this.longestGopMs = Math.max(this.longestGopMs, packet.timeMs - (this.#keyframeMs ?? packet.timeMs));
      this.#keyframeMs = packet.timeMs;
    }
    this.#queue.add(packet);
    this.meter.count(packet);
    this.hasVideo ||= packet.track.kind === "video";
    if (this.#isTickQueued) return;
    if (packet.track.kind === "audio" && packet.role === "frame" && this.hasVideo) {
      this.#timer ??= setTimeout(this.#tick, MAX_RIDE_MS);
    } else {
      // Everything from one read of the publisher's socket shares a write.
      this.#isTickQueued = true;
      queueMicrotask(this.#tick);
    }
  }

  /** To be called after changing the headers. Frames cached under an old codec header are of no use with the new one. */
  headersChanged(dropPictures: boolean): void {
    this.#release();
    this.#opening = undefined;
    if (dropPictures) this.#cache.clear();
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

  readonly #tick = (): void => {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isTickQueued = false;
    this.#release();
    const nowMs = performance.now();
    const windowMs = this.#windowMs = load.writeWindowMs(this.#delay, nowMs);
    const { size } = this.#subscriptions;
    this.#turns = windowMs === 0 ? 0 : Math.min(size, this.#turns + size * (nowMs - this.#tickedAtMs) / windowMs);
    this.#tickedAtMs = nowMs;
    if (!this.#isResting) this.#takeTurns();
  };

  readonly #takeTurns = (): void => {
    const left = this.#serve(WRITES_PER_TURN, this.#windowMs);
    this.#isResting = left === "due";
    if (this.#isResting) setImmediate(this.#takeTurns);
    // The next frame brings more turns, but there may never be one.
    else if (left === "waiting") this.#timer ??= setTimeout(this.#tick, Math.min(this.#windowMs, MAX_RIDE_MS));
  };

  #release(): void {
    const batch = this.#queue.release();
    if (batch === undefined) return;
    this.#cache.add(batch.frames);
    this.#opening = undefined;
    this.#lastMs = batch.frames.at(-1)?.timeMs ?? this.#lastMs;
  }

  /** Serves those who have a turn, and any who has gone a whole window without. Says what kind of subscriber is left. */
  #serve(most: number, windowMs: number): "due" | "waiting" | "none" {
    const nowMs = performance.now();
    for (const subscription of this.#subscriptions.values()) {
      if (subscription.position === this.#queue.end) break;
      const isDue = this.#turns >= 0.5 || nowMs - subscription.servedAtMs >= windowMs;
      if (!isDue || most-- === 0) {
        this.#queue.dropBefore(subscription.position);
        return isDue ? "due" : "waiting";
      }
      this.#turns = Math.max(-0.5, this.#turns - 1);
      subscription.servedAtMs = nowMs;
      this.#subscriptions.delete(subscription.subscriber);
      this.#subscriptions.set(subscription.subscriber, subscription);
      this.#deliver(subscription, nowMs);
    }
    this.#queue.dropBefore(this.#queue.end);
    return "none";
  }

  #deliver(subscription: Subscription, nowMs: number): void {
    const { subscriber, position } = subscription;
    const { backlogBytes } = subscriber;
    const unsent = this.#queue;
    subscription.position = unsent.end;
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
    const [before, rest] = [unsent.between(position, keyframe).withoutVideoFrames(), unsent.since(keyframe)];
    this.#send(subscription, before);
    if (this.#subscriptions.get(subscriber) === subscription) this.#send(subscription, rest);
  }

  #send(subscription: Subscription, batch: Batch): void {
    if (batch.hasExtraVideo) batch = (subscription.extraVideoTracks ??= new ExtraVideoTracks()).pass(batch);
    if (batch.content.length > 0) subscription.subscriber.send(batch);
  }
}
