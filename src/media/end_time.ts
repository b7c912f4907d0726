import type { Packet } from "./packet.ts";

/** A longer step between frames is a pause in the media, not a frame's length. */
const MAX_FRAME_MS = 1000;
const ASSUMED_FRAME_MS = 40;

/** Stands for "no frame yet". It is a small integer, which V8 keeps in the object itself, unlike `-Infinity`. */
const NEVER_MS = -(2 ** 30);

/**
 * Follows frames, to tell when the last of them has been shown: a file's duration, or where the next item may start.
 * Each live viewer has one that sees every frame, so it is one flat object.
 */
export class EndTime {
  #audioLastMs = NEVER_MS;
  #audioShownMs = NEVER_MS;
  #audioFrameMs = ASSUMED_FRAME_MS;
  #videoLastMs = NEVER_MS;
  #videoShownMs = NEVER_MS;
  #videoFrameMs = ASSUMED_FRAME_MS;

  add({ track: { kind, id }, timeMs, dtsUs, ptsUs }: Packet): void {
    const shownMs = timeMs + Math.min(Math.max(0, Math.ceil((ptsUs - dtsUs) / 1000)), MAX_FRAME_MS);
    if (kind === "audio") {
      this.#audioShownMs = Math.max(this.#audioShownMs, shownMs);
      if (id !== 0) return;
      if (isFrameLength(timeMs - this.#audioLastMs)) this.#audioFrameMs = timeMs - this.#audioLastMs;
      this.#audioLastMs = timeMs;
    } else if (kind === "video") {
      this.#videoShownMs = Math.max(this.#videoShownMs, shownMs);
      if (id !== 0) return;
      if (isFrameLength(timeMs - this.#videoLastMs)) this.#videoFrameMs = timeMs - this.#videoLastMs;
      this.#videoLastMs = timeMs;
    }
  }

  /** 0 until there has been a frame. */
  get ms(): number {
    return Math.max(0, this.#audioShownMs + this.#audioFrameMs, this.#videoShownMs + this.#videoFrameMs);
  }
}

function isFrameLength(stepMs: number): boolean {
  return stepMs > 0 && stepMs <= MAX_FRAME_MS;
}
