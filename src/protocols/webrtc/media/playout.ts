import type { Packet } from "../../../media/packet.ts";

/** How much faster than real time the cached pictures are sent. At once, they would overflow a peer's network. */
const CATCH_UP_SPEED = 4;
/** A frame this late means that the stream has paused. One this early would leave the viewer behind for ever. */
const [MAX_LATE_MS, MAX_EARLY_MS] = [1000, 100];
/** Sound this far behind the picture is left out, or the browser would hold the picture back for it. */
const MAX_SOUND_LAG_MS = 500;
/** Past this, the oldest are sent at once. */
const MAX_QUEUED_FRAMES = 4096;

/**
 * Gives each frame of one viewer the time at which it is shown, on the server's clock.
 *
 * A joiner gets the pictures since the last keyframe. With their own times the browser would play them at their own pace,
 * and stay that far behind for ever. So they are sent faster, stamped with the time of sending, until they reach the
 * present. There is no sound until then.
 */
export class Playout {
  readonly #send: (frame: Packet, timeMs: number) => void;
  #queue: Packet[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** What is added to a frame's time. It is set by the first live frame. */
  #offsetMs: number | undefined;
  readonly #lastMs = { audio: -Infinity, video: -Infinity };

  constructor(send: (frame: Packet, timeMs: number) => void) {
    this.#send = send;
  }

  /** Starts from pictures that are past, the first of which is a keyframe. */
  catchUp(pictures: readonly Packet[]): void {
    this.stop();
    this.#queue = [...pictures];
    this.#offsetMs = undefined;
    if (pictures.length > 0) this.#sendQueued(pictures[0].ptsUs, performance.now());
  }

  add(frame: Packet, nowMs: number): void {
    const kind = frame.track.kind === "video" ? "video" : "audio";
    if (this.#queue.length > 0) return void (kind === "video" && this.#queue.push(frame));
    const ptsMs = frame.ptsUs / 1000;
    // Where there are pictures they set the clock, and sound that is converted on its way may well lag behind them.
    const leads = kind === "video" || nowMs - this.#lastMs.video > MAX_LATE_MS;
    const lateMs = nowMs - ptsMs - (this.#offsetMs ??= nowMs - ptsMs);
    if (leads && (lateMs > MAX_LATE_MS || lateMs < -MAX_EARLY_MS)) this.#offsetMs = nowMs - ptsMs;
    const timeMs = ptsMs + this.#offsetMs;
    if (kind === "audio" && timeMs <= Math.max(this.#lastMs.audio, this.#lastMs.video - MAX_SOUND_LAG_MS)) return;
    this.#stamp(kind, frame, timeMs);
  }

  /** Drops the pictures that wait. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#queue = [];
  }

  #sendQueued(startUs: number, startMs: number): void {
    const nowMs = performance.now();
    const dueMs = ({ ptsUs }: Packet) => startMs + (ptsUs - startUs) / 1000 / CATCH_UP_SPEED;
    // A gap in the stream is not sat out.
    if (this.#queue.length > 0 && dueMs(this.#queue[0]) > nowMs + MAX_LATE_MS) {
      [startUs, startMs] = [this.#queue[0].ptsUs, nowMs];
    }
    while (this.#queue.length > 0 && (dueMs(this.#queue[0]) <= nowMs || this.#queue.length > MAX_QUEUED_FRAMES)) {
      const frame = this.#queue.shift()!;
      this.#stamp("video", frame, Math.min(nowMs, dueMs(frame)));
    }
    if (this.#queue.length === 0) return;
    this.#timer = setTimeout(
      () => this.#sendQueued(startUs, startMs),
      Math.min(dueMs(this.#queue[0]) - nowMs, MAX_LATE_MS),
    );
  }

  /** A receiver takes packets with the same timestamp for one frame, and drops a frame that is older than the last. */
  #stamp(kind: "audio" | "video", frame: Packet, timeMs: number): void {
    this.#send(frame, this.#lastMs[kind] = Math.max(timeMs, this.#lastMs[kind] + 1));
  }
}
