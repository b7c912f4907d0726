import { MAX_PAYLOAD_BYTES } from "../../media_file.ts";
import type { MediaKind } from "../../packet.ts";
import { invalidMp4 } from "../box.ts";
import type { Codec } from "./codecs.ts";
import type { TrackHeader } from "./movie.ts";
import { MAX_TRACK_MS, SampleIndex } from "./sample_index.ts";

/** Over 38 hours at 60 frames a second, in 128 MiB of index. */
export const MAX_TRACK_SAMPLES = 8 * 1024 * 1024;

/** A few bytes of table can claim millions of samples. This keeps the index in proportion to the file. */
const MIN_FILE_BYTES_PER_SAMPLE = 4;

/** Half the range of FLV's signed 24 bits, which leaves room for a track's `compositionLiftMs`. */
const MAX_COMPOSITION_MS = 2 ** 22 - 1;

/** The sound kept from before an edit's start, for the decoder to settle on. It covers an encoder's delay. */
const AUDIO_PREROLL_SECONDS = 0.05;

/** A track that is ready to play. */
export interface IndexedTrack {
  readonly kind: MediaKind;
  readonly trackId: number;
  readonly codecs: readonly Codec[];
  readonly samples: SampleIndex;
  /** The decode time of the first sample, from which the index counts. */
  readonly startMs: number;
  readonly durationMs: number;
  /**
   * Added to every composition offset, and already taken from `startMs`. Pictures keep their times and no offset is
   * negative: ffmpeg distrusts every decode time of an FLV stream once it meets one.
   */
  readonly compositionLiftMs: number;
  readonly mediaBytes: number;
}

/** A sample as the tables or a fragment give it. */
export interface StoredSample {
  readonly fileOffset: number;
  readonly sizeBytes: number;
  readonly durationTicks: number;
  readonly compositionTicks: number;
  /** Counted from 1, as in the file. */
  readonly descriptionNumber: number;
  readonly isSync: boolean;
}

/** Takes a track's samples in decode order, applies its edit, and indexes those that can be played. */
export class TrackBuilder {
  /** The decode time of the next sample. A fragment may set it. */
  decodeTicks = 0;
  readonly header: TrackHeader;
  readonly #fileBytes: number;
  readonly #prerollTicks: number;
  readonly #editEndTicks: number;
  readonly #samples = new SampleIndex();
  #claimedCount = 0;
  #hasKeyframe = false;
  #hasEnded = false;
  #isCutOff = false;
  #firstMs = 0;
  #lastMs = 0;
  #endTicks = 0;
  #lowestCompositionMs = 0;
  #mediaBytes = 0;

  constructor(header: TrackHeader, fileBytes: number, isFragmented: boolean) {
    const { edit, kind, ticksPerSecond } = header;
    this.header = header;
    this.#fileBytes = fileBytes;
    this.#prerollTicks = edit.startTicks - (kind === "audio" ? AUDIO_PREROLL_SECONDS * ticksPerSecond : 0);
    // The edit of a fragmented file is written before its length is known.
    this.#editEndTicks = isFragmented ? Infinity : edit.startTicks + edit.durationMs * ticksPerSecond / 1000;
  }

  /** Whether the track's start is final, so that no later sample can make it drop the earlier ones. */
  get isSettled(): boolean {
    return this.#hasKeyframe && this.decodeTicks > this.header.edit.startTicks + this.header.ticksPerSecond;
  }

  /** Whether it has samples that lie past the end of the file. */
  get isCutOff(): boolean {
    return this.#isCutOff;
  }

  /** Announces samples before they are added, so that an absurd count costs no work. */
  claim(sampleCount: number): void {
    this.#claimedCount += sampleCount;
    const limit = Math.min(MAX_TRACK_SAMPLES, Math.floor(this.#fileBytes / MIN_FILE_BYTES_PER_SAMPLE));
    if (this.#claimedCount > limit) {
      throw this.#invalid(`claims ${this.#claimedCount} samples and the limit for this file is ${limit}`);
    }
  }

  add(sample: StoredSample): void {
    const { fileOffset, sizeBytes } = sample;
    const decodeTicks = this.decodeTicks;
    const presentationTicks = decodeTicks + sample.compositionTicks;
    // Some writers step back in time with a duration that is negative as a signed number.
    if (sample.durationTicks < 2 ** 31) this.decodeTicks += sample.durationTicks;
    this.#isCutOff ||= !this.#hasEnded && fileOffset + sizeBytes > this.#fileBytes;
    this.#hasEnded ||= this.#isCutOff ||
      Math.min(decodeTicks, presentationTicks) > this.#editEndTicks;
    if (this.#hasEnded || sizeBytes === 0) return;
    this.#check(sample);

    const isKeyframe = sample.isSync || this.header.kind === "audio";
    // Whatever came before cannot be decoded, or is cut by the edit and not needed to decode the rest.
    if (isKeyframe && (!this.#hasKeyframe || presentationTicks <= this.#prerollTicks)) this.#samples.clear();
    this.#hasKeyframe ||= isKeyframe;
    const isFirst = this.#samples.count === 0;
    if (isFirst) {
      this.#firstMs = this.#lastMs = this.#toMs(decodeTicks);
      this.#mediaBytes = this.#lowestCompositionMs = 0;
    }

    const decodeMs = this.#toMs(decodeTicks);
    const compositionMs = this.#toMs(presentationTicks) - decodeMs;
    this.#lastMs = Math.max(this.#lastMs, decodeMs);
    const timeMs = this.#lastMs - this.#firstMs;
    if (timeMs > MAX_TRACK_MS) throw this.#invalid(`lasts over ${MAX_TRACK_MS} ms`);
    if (Math.abs(compositionMs) > MAX_COMPOSITION_MS) {
      throw this.#invalid(`has an offset of ${compositionMs} ms in time`);
    }
    this.#lowestCompositionMs = Math.min(this.#lowestCompositionMs, compositionMs);
    this.#endTicks = this.decodeTicks;
    this.#mediaBytes += sizeBytes;
    this.#samples.append({
      fileOffset,
      sizeBytes,
      timeMs,
      compositionMs,
      descriptionIndex: sample.descriptionNumber - 1,
      isKeyframe: isKeyframe || isFirst,
    });
  }

  /** Gives `undefined` if the track has no whole sample. Times are the movie's, so `startMs` may be negative. */
  finish(): IndexedTrack | undefined {
    if (this.#samples.count === 0) return undefined;
    return {
      kind: this.header.kind,
      trackId: this.header.trackId,
      codecs: this.header.codecs,
      samples: this.#samples,
      startMs: this.#firstMs + this.#lowestCompositionMs,
      durationMs: Math.max(this.#lastMs, this.#toMs(this.#endTicks)) - this.#firstMs,
      compositionLiftMs: -this.#lowestCompositionMs,
      mediaBytes: this.#mediaBytes,
    };
  }

  #check({ descriptionNumber, fileOffset, sizeBytes }: StoredSample): void {
    const codec: Codec | undefined = this.header.codecs[descriptionNumber - 1];
    if (!codec) throw this.#invalid(`uses sample description ${descriptionNumber}, which does not exist`);
    if (fileOffset < 0) throw this.#invalid("has a sample before the start of the file");
    if (codec.prefixBytes + sizeBytes > MAX_PAYLOAD_BYTES) {
      throw this.#invalid(`has a sample of ${sizeBytes} bytes, which no message can hold`);
    }
  }

  #toMs(ticks: number): number {
    const { edit, ticksPerSecond } = this.header;
    return Math.round((ticks - edit.startTicks) * 1000 / ticksPerSecond + edit.delayMs);
  }

  #invalid(cause: string): Error {
    return invalidMp4(`the ${this.header.kind} track ${cause}`);
  }
}
