import type { Meter } from "../../core/live/meter.ts";
import { tenths } from "./gauge.ts";

/** Enough to span a group of pictures or two, so that keyframes do not make the bit rate jump. */
const MAX_READINGS = 6;

type Reading = Pick<Meter, "bytes" | "videoFrames" | "videoMs" | "droppedMessages"> & { readonly atMs: number };

/** What a live stream or a relay has done over the last few samples. */
export class StreamRates {
  readonly #readings: Reading[] = [];

  read({ bytes = 0, videoFrames = 0, videoMs = 0, droppedMessages = 0 }: Partial<Meter>, atMs: number): void {
    if (this.#readings.push({ bytes, videoFrames, videoMs, droppedMessages, atMs }) > MAX_READINGS) {
      this.#readings.shift();
    }
  }

  get bitsPerSecond(): number | null {
    const spanMs = this.#change("atMs");
    return spanMs > 0 ? Math.round(8000 * this.#change("bytes") / spanMs) : null;
  }

  /** By the stream's own clock, which the network does not disturb. */
  get framesPerSecond(): number | null {
    const spanMs = this.#change("videoMs");
    return spanMs > 0 ? tenths(1000 * this.#change("videoFrames") / spanMs) : null;
  }

  get isDropping(): boolean {
    return this.#change("droppedMessages") > 0;
  }

  #change(name: keyof Reading): number {
    return this.#readings.length === 0 ? 0 : this.#readings.at(-1)![name] - this.#readings[0][name];
  }
}
