import type { Muxer } from "../../../media/mp4/muxer/muxer.ts";

/** Audio that is this much later than it has ever been before is taken to have stopped. */
const PATIENCE_MS = 1500;
/** Audio that is further behind the video than this comes too late to be used. */
const MAX_LAG_MS = 5000;
/** Players step over a shorter hole in the audio by themselves. */
const MIN_HOLE_MS = 200;

/**
 * Keeps a live muxer's audio track going with silence while only video comes. Players wait for every track that is
 * declared, and few of them survive a change in the number of tracks.
 */
export class SilenceFiller {
  /** The audio has stopped, or has not begun. */
  isFilling: boolean;
  readonly #muxer: Muxer;
  /** On the muxer's timeline, as all times here are. */
  #firstMs: number | undefined;
  #videoMs = -Infinity;
  /** The furthest that real audio has been behind the video. Silence stays as far behind, to leave room for it. */
  #lagMs = 0;
  #silenceEndMs = -Infinity;

  constructor(muxer: Muxer, hasAudioFrames: boolean) {
    this.#muxer = muxer;
    this.isFilling = !hasAudioFrames;
  }

  /** `quietMs` is how much of the stream's own time has passed since its last audio frame. */
  beforeVideo(timeMs: number, quietMs: number): void {
    this.#firstMs ??= timeMs;
    this.#videoMs = timeMs;
    this.isFilling ||= quietMs > this.#lagMs + PATIENCE_MS;
    if (!this.isFilling) return;
    this.#muxer.addSilence(this.#firstMs, timeMs - this.#lagMs);
    this.#silenceEndMs = this.#muxer.audioEndMs ?? -Infinity;
  }

  /** Gives false for a frame that must be dropped, because silence has already taken its place. */
  beforeAudio(timeMs: number): boolean {
    this.#firstMs ??= timeMs;
    this.#lagMs = Math.min(Math.max(this.#lagMs, this.#videoMs - timeMs), MAX_LAG_MS);
    if (timeMs < this.#silenceEndMs) return false;
    const holeMs = timeMs - (this.#muxer.audioEndMs ?? this.#firstMs);
    if (this.isFilling || holeMs > MIN_HOLE_MS) this.#muxer.addSilence(this.#firstMs, timeMs);
    this.isFilling = false;
    return true;
  }
}
