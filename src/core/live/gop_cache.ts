import type { Packet } from "../../media/packet.ts";

export const MAX_CACHE_BYTES = 16 * 1024 * 1024;
/** For all the video tracks besides the default one, together. */
const MAX_EXTRA_BYTES = 32 * 1024 * 1024;
const MAX_CACHE_FRAMES = 16_384;
const MAX_CACHE_MS = 60_000;

interface Gop {
  readonly frames: Packet[];
  /** A frame can be a view of a larger buffer, so memory is counted by buffers. */
  readonly buffers: Set<ArrayBufferLike>;
  sizeBytes: number;
}

/** The frames since the last keyframe. Past a limit it holds nothing, since part of a GOP does not decode. */
export class GopCache {
  /** By video track id, since each has its own keyframes. All audio frames go into the default track's GOP. */
  readonly #gops = new Map<number, Gop>();
  readonly #extra = { sizeBytes: 0, frameCount: 0 };

  /** The time of the default track's keyframe, if there is one to start from. */
  get startMs(): number | undefined {
    return this.#gops.get(0)?.frames[0].timeMs;
  }

  get frames(): Packet[] {
    const main = this.#gops.get(0)?.frames ?? [];
    if (this.#extra.frameCount === 0) return main;
    const extra = [...this.#gops].flatMap(([trackId, { frames }]) => trackId === 0 ? [] : frames);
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

  add(frames: readonly Packet[]): void {
    for (const frame of frames) {
      const trackId = frame.track.kind === "video" ? frame.track.id : 0;
      if (frame.track.kind === "video" && frame.isKeyframe) {
        this.#drop(trackId);
        this.#gops.set(trackId, { frames: [], buffers: new Set(), sizeBytes: 0 });
      }
      const gop = this.#gops.get(trackId);
      if (gop === undefined) continue;
      gop.frames.push(frame);
      const { buffer } = frame.payload.bytes;
      const addedBytes = gop.buffers.has(buffer) ? 0 : buffer.byteLength;
      gop.buffers.add(buffer);
      gop.sizeBytes += addedBytes;
      if (trackId !== 0) {
        this.#extra.sizeBytes += addedBytes;
        this.#extra.frameCount++;
      }
      const isFull = trackId === 0
        ? gop.sizeBytes > MAX_CACHE_BYTES || gop.frames.length > MAX_CACHE_FRAMES
        : this.#extra.sizeBytes > MAX_EXTRA_BYTES || this.#extra.frameCount > MAX_CACHE_FRAMES;
      if (isFull || frame.timeMs - gop.frames[0].timeMs > MAX_CACHE_MS) this.#drop(trackId);
      if (trackId === 0 && gop.frames.length === 1) this.#dropEnded(frame.timeMs);
    }
  }

  clear(): void {
    for (const trackId of this.#gops.keys()) this.#drop(trackId);
  }

  /** A track that has stopped would otherwise give every joiner its last GOP for ever. */
  #dropEnded(nowMs: number): void {
    for (const [trackId, { frames }] of this.#gops) {
      if (nowMs - frames[0].timeMs > MAX_CACHE_MS) this.#drop(trackId);
    }
  }

  #drop(trackId: number): void {
    const gop = this.#gops.get(trackId);
    this.#gops.delete(trackId);
    if (gop === undefined || trackId === 0) return;
    this.#extra.sizeBytes -= gop.sizeBytes;
    this.#extra.frameCount -= gop.frames.length;
  }
}
