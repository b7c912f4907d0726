import type { Packet } from "../../media/packet.ts";
import { FrameStore } from "./frame_store.ts";

export const MAX_CACHE_BYTES = 16 * 1024 * 1024;
/** For all the video tracks besides the default one, together. */
const MAX_EXTRA_BYTES = 32 * 1024 * 1024;
const MAX_CACHE_FRAMES = 16_384;
const MAX_CACHE_MS = 60_000;

/** A video track's frames from its last keyframe on. It is empty while the track has none to offer. */
class Gop extends FrameStore {
  startMs = 0;
}

/** The frames since the last keyframe. Past a limit it holds nothing, since part of a GOP does not decode. */
export class GopCache {
  /** The default video track's, which also has all the audio frames. */
  readonly #main = new Gop();
  /** By video track id, since each has its own keyframes. */
  readonly #extraGops = new Map<number, Gop>();
  readonly #extra = { sizeBytes: 0, frameCount: 0 };

  /** The time of the default track's keyframe, if there is one to start from. */
  get startMs(): number | undefined {
    return this.#main.count > 0 ? this.#main.startMs : undefined;
  }

  get sizeBytes(): number {
    return this.#main.sizeBytes + this.#extra.sizeBytes;
  }

  /** Copies all the frames, so the result is worth sharing. */
  copyFrames(): Packet[] {
    const main = this.#main.copy();
    if (this.#extra.frameCount === 0) return main;
    const extra = [...this.#extraGops.values()].flatMap((gop) => gop.copy());
    extra.sort((a, b) => a.timeMs - b.timeMs);
    // Merged, not sorted, so that the default tracks keep their order.
    const merged: Packet[] = [];
    let at = 0;
    for (const frame of main) {
      while (at < extra.length && extra[at].timeMs < frame.timeMs) merged.push(extra[at++]);
      merged.push(frame);
    }
    return merged.concat(extra.slice(at));
  }

  add(frame: Packet): void {
    if (frame.track.kind === "video" && frame.track.id !== 0) return this.#addExtra(frame);
    const gop = this.#main;
    if (frame.startsGop) {
      gop.clear();
      gop.startMs = frame.timeMs;
      this.#dropEnded(frame.timeMs);
    } else if (gop.count === 0) return;
    const isFull = gop.sizeBytes + frame.sizeBytes > MAX_CACHE_BYTES || gop.count === MAX_CACHE_FRAMES;
    if (isFull || frame.timeMs - gop.startMs > MAX_CACHE_MS) gop.clear();
    else gop.add(frame);
  }

  clear(): void {
    this.#main.clear();
    for (const trackId of this.#extraGops.keys()) this.#dropExtra(trackId);
  }

  #addExtra(frame: Packet): void {
    const { track: { id }, timeMs, sizeBytes } = frame;
    if (frame.isKeyframe) {
      this.#dropExtra(id);
      this.#extraGops.set(id, Object.assign(new Gop(), { startMs: timeMs }));
    }
    const gop = this.#extraGops.get(id);
    if (gop === undefined) return;
    const isFull = this.#extra.sizeBytes + sizeBytes > MAX_EXTRA_BYTES || this.#extra.frameCount === MAX_CACHE_FRAMES;
    if (isFull || timeMs - gop.startMs > MAX_CACHE_MS) return this.#dropExtra(id);
    gop.add(frame);
    this.#extra.sizeBytes += sizeBytes;
    this.#extra.frameCount++;
  }

  /** A track that has stopped would otherwise give every joiner its last GOP for ever. */
  #dropEnded(nowMs: number): void {
    for (const [trackId, { startMs }] of this.#extraGops) if (nowMs - startMs > MAX_CACHE_MS) this.#dropExtra(trackId);
  }

  #dropExtra(trackId: number): void {
    const gop = this.#extraGops.get(trackId);
    if (gop === undefined) return;
    this.#extraGops.delete(trackId);
    this.#extra.sizeBytes -= gop.sizeBytes;
    this.#extra.frameCount -= gop.count;
    gop.clear();
  }
}
