import type { Packet } from "./packet.ts";

/** A longer step between frames is a pause in the media, not a frame's length. */
const MAX_FRAME_MS = 1000;
const ASSUMED_FRAME_MS = 40;

/**
 * Follows frames, to tell when the last of them has been shown: a file's duration, or where the next item may start.
 */
export class EndTime {
  readonly #audio = { lastMs: -Infinity, shownMs: -Infinity, frameMs: ASSUMED_FRAME_MS };
  readonly #video = { lastMs: -Infinity, shownMs: -Infinity, frameMs: ASSUMED_FRAME_MS };

  /** This runs for every frame of every viewer. */
  add({ track: { kind, id }, timeMs, dtsUs, ptsUs }: Packet): void {
    if (kind === "data") return;
    const track = kind === "video" ? this.#video : this.#audio;
    if (id === 0) {
      const stepMs = timeMs - track.lastMs;
      if (stepMs > 0 && stepMs <= MAX_FRAME_MS) track.frameMs = stepMs;
      track.lastMs = timeMs;
    }
    const shownMs = ptsUs > dtsUs ? timeMs + Math.min(Math.ceil((ptsUs - dtsUs) / 1000), MAX_FRAME_MS) : timeMs;
    if (shownMs > track.shownMs) track.shownMs = shownMs;
  }

  /** 0 until there has been a frame. */
  get ms(): number {
    const [audio, video] = [this.#audio, this.#video];
    return Math.max(0, audio.shownMs + audio.frameMs, video.shownMs + video.frameMs);
  }
}
