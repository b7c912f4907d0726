import { trackIdOf } from "../../media/flv/enhanced.ts";
import { standsAlone } from "../../media/flv/tag_body.ts";
import type { Packet } from "../../media/packet.ts";

export const MAX_CACHE_BYTES = 16 * 1024 * 1024;
/** For all the video tracks besides the default one, together. */
const MAX_EXTRA_BYTES = 32 * 1024 * 1024;
const MAX_CACHE_FRAMES = 16_384;
const MAX_CACHE_MS = 60_000;

interface Group {
  readonly frames: Packet[];
  /** A frame can be part of a larger buffer, and it is these that take up memory. */
  readonly buffers: Set<ArrayBufferLike>;
  sizeBytes: number;
}

/** The frames since the last keyframe. Past a limit it holds nothing, since part of a group of pictures does not decode. */
export class GopCache {
  /** By video track, as each has keyframes of its own. All the audio is with the default one. */
  readonly #groups = new Map<number, Group>();
  readonly #extra = { sizeBytes: 0, frameCount: 0 };

  /** The time of the default track's keyframe, if there is one to start from. */
  get startMs(): number | undefined {
    return this.#groups.get(0)?.frames[0].timeMs;
  }

  get frames(): Packet[] {
    const main = this.#groups.get(0)?.frames ?? [];
    if (this.#extra.frameCount === 0) return main;
    const extra = [...this.#groups].flatMap(([trackId, { frames }]) => trackId === 0 ? [] : frames);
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
      const trackId = frame.track === "video" ? trackIdOf(frame) : 0;
      if (frame.track === "video" && standsAlone(frame)) {
        this.#drop(trackId);
        this.#groups.set(trackId, { frames: [], buffers: new Set(), sizeBytes: 0 });
      }
      const group = this.#groups.get(trackId);
      if (group === undefined) continue;
      group.frames.push(frame);
      const { buffer } = frame.payload;
      const addedBytes = group.buffers.has(buffer) ? 0 : buffer.byteLength;
      group.buffers.add(buffer);
      group.sizeBytes += addedBytes;
      if (trackId !== 0) {
        this.#extra.sizeBytes += addedBytes;
        this.#extra.frameCount++;
      }
      const isFull = trackId === 0
        ? group.sizeBytes > MAX_CACHE_BYTES || group.frames.length > MAX_CACHE_FRAMES
        : this.#extra.sizeBytes > MAX_EXTRA_BYTES || this.#extra.frameCount > MAX_CACHE_FRAMES;
      if (isFull || frame.timeMs - group.frames[0].timeMs > MAX_CACHE_MS) this.#drop(trackId);
      if (trackId === 0 && group.frames.length === 1) this.#dropEnded(frame.timeMs);
    }
  }

  clear(): void {
    for (const trackId of this.#groups.keys()) this.#drop(trackId);
  }

  /** A track that has stopped would otherwise give every joiner its last pictures for ever. */
  #dropEnded(nowMs: number): void {
    for (const [trackId, { frames }] of this.#groups) {
      if (nowMs - frames[0].timeMs > MAX_CACHE_MS) this.#drop(trackId);
    }
  }

  #drop(trackId: number): void {
    const group = this.#groups.get(trackId);
    this.#groups.delete(trackId);
    if (group === undefined || trackId === 0) return;
    this.#extra.sizeBytes -= group.sizeBytes;
    this.#extra.frameCount -= group.frames.length;
  }
}
