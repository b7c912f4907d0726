import type { Packet } from "../../media/packet.ts";

export const MAX_CACHE_BYTES = 16 * 1024 * 1024;
const MAX_CACHE_FRAMES = 16_384;
const MAX_CACHE_MS = 60_000;

/** The frames since the last keyframe. Past a limit it holds nothing, since part of a group of pictures does not decode. */
export class PictureCache {
  frames: Packet[] = [];
  #sizeBytes = 0;

  add(frames: readonly Packet[], startsWithKeyframe: boolean): void {
    if (startsWithKeyframe) this.clear();
    else if (this.frames.length === 0) return;
    for (const frame of frames) {
      this.frames.push(frame);
      this.#sizeBytes += frame.payload.length;
    }
    const spanMs = this.frames.at(-1)!.timeMs - this.frames[0].timeMs;
    if (this.#sizeBytes > MAX_CACHE_BYTES || this.frames.length > MAX_CACHE_FRAMES || spanMs > MAX_CACHE_MS) {
      this.clear();
    }
  }

  clear(): void {
    this.frames = [];
    this.#sizeBytes = 0;
  }
}
