import type { Packet } from "./packet.ts";

/** A longer step between frames is a pause in the media, not a frame's length. */
const MAX_FRAME_MS = 1000;
const ASSUMED_FRAME_MS = 40;

/**
 * Follows frames, to tell when the last of them has been shown: a file's duration, or where the next item may start.
 */
export class EndTime {
  readonly #tracks = {
    audio: { lastMs: -Infinity, shownMs: -Infinity, frameMs: ASSUMED_FRAME_MS },
    video: { lastMs: -Infinity, shownMs: -Infinity, frameMs: ASSUMED_FRAME_MS },
  };

  add(frame: Packet): void {
    if (frame.track.kind === "data") return;
    const track = this.#tracks[frame.track.kind];
    if (frame.track.id === 0) {
      const stepMs = frame.timeMs - track.lastMs;
      if (stepMs > 0 && stepMs <= MAX_FRAME_MS) track.frameMs = stepMs;
      track.lastMs = frame.timeMs;
    }
    const offsetMs = Math.min(Math.max(0, Math.ceil((frame.ptsUs - frame.dtsUs) / 1000)), MAX_FRAME_MS);
    track.shownMs = Math.max(track.shownMs, frame.timeMs + offsetMs);
  }

  /** 0 until there has been a frame. */
  get ms(): number {
    const { audio, video } = this.#tracks;
    return Math.max(0, audio.shownMs + audio.frameMs, video.shownMs + video.frameMs);
  }
}
