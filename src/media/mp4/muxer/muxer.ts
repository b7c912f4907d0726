import type { Format } from "../../codecs/format.ts";
import type { MediaKind, Packet } from "../../packet.ts";
import { encodeFragment, encodeMovieHeader, ticksPerSecond, type TrackRun } from "./movie_writer.ts";

export type Formats = Readonly<Partial<Record<MediaKind, Format>>>;

export interface Fragment {
  readonly bytes: Uint8Array;
  /** It decodes with nothing before it. */
  readonly isIndependent: boolean;
}

/**
 * FLV rounds times to the millisecond, so audio is timed by counting its samples for as long as the two agree this
 * well.
 */
const MAX_AUDIO_DRIFT_MS = 30;
const ASSUMED_FRAME_MS = 40;
/** What a sample's duration and its composition offset can hold. */
const MAX_SAMPLE_TICKS = 2 ** 31 - 1;

interface Queued {
  readonly timeMs: number;
  readonly ticks: number;
  readonly data: Uint8Array;
  readonly compositionTicks: number;
  readonly isKeyframe: boolean;
  durationTicks: number;
}

/** One track's samples, from when they arrive until they are in a fragment. */
class SampleQueue {
  samples: Queued[] = [];
  last: Queued | undefined;

  constructor(readonly format: Format, readonly trackNumber: number) {}

  toTicks(timeMs: number): number {
    return Math.round(timeMs * (ticksPerSecond(this.format) / 1000));
  }

  /** MP4 needs rising decode times, so a time that does not rise is moved forward. */
  push(sample: Queued): void {
    const { last } = this;
    const ticks = Math.max(sample.ticks, (last?.ticks ?? -1) + 1);
    if (last !== undefined) last.durationTicks = Math.min(ticks - last.ticks, MAX_SAMPLE_TICKS);
    this.samples.push(this.last = { ...sample, ticks });
  }

  take(beforeMs: number, keepsLast: boolean): TrackRun | undefined {
    let count = 0;
    while (count < this.samples.length - Number(keepsLast) && this.samples[count].timeMs < beforeMs) count++;
    const samples = this.samples.splice(0, count);
    return count === 0 ? undefined : { trackNumber: this.trackNumber, startTicks: samples[0].ticks, samples };
  }
}

/** Turns frames into MP4 fragments, for as long as the tracks keep their formats. */
export class Muxer {
  readonly formats: Formats;
  /** The bytes of the frames that are in no fragment yet. */
  heldBytes = 0;
  readonly #queues: Partial<Record<MediaKind, SampleQueue>> = {};
  #repeatsConfig: boolean;
  #sequenceNumber: number;

  /** `followsAnother` says that a player may come here from media of other formats. */
  constructor(formats: Formats, followsAnother: boolean, firstSequenceNumber: number) {
    this.formats = formats;
    this.#repeatsConfig = followsAnother;
    this.#sequenceNumber = firstSequenceNumber;
    listOf(formats).forEach((format, at) => this.#queues[format.kind] = new SampleQueue(format, at + 1));
  }

  get nextSequenceNumber(): number {
    return this.#sequenceNumber;
  }

  add(frame: Packet): void {
    const queue = this.#queues[frame.track.kind as MediaKind];
    const body = frame.data;
    if (queue === undefined || body.length === 0) return;
    const { format, last } = queue;
    const { timeMs, dtsUs, ptsUs, isKeyframe } = frame;
    let ticks = queue.toTicks(dtsUs / 1000);
    this.heldBytes += body.length;
    if (format.kind === "audio") {
      const countedTicks = last === undefined ? ticks : last.ticks + last.durationTicks;
      if (Math.abs(countedTicks - ticks) <= queue.toTicks(MAX_AUDIO_DRIFT_MS)) ticks = countedTicks;
      for (const { data, durationTicks } of format.toSamples(body)) {
        queue.push({ timeMs, ticks, data, durationTicks, compositionTicks: 0, isKeyframe: true });
        ticks += durationTicks;
      }
      return;
    }
    let data = format.toSample(body);
    if (data.length === 0) return;
    if (isKeyframe && this.#repeatsConfig) {
      // ffmpeg reads only the first movie header, and would decode the new pictures by the old configuration.
      data = format.withConfig?.(data) ?? data;
      this.#repeatsConfig = false;
    }
    const durationTicks = last === undefined ? queue.toTicks(ASSUMED_FRAME_MS) : Math.max(1, ticks - last.ticks);
    const compositionTicks = queue.toTicks(ptsUs / 1000) - ticks;
    queue.push({
      timeMs,
      ticks,
      data,
      durationTicks: Math.min(durationTicks, MAX_SAMPLE_TICKS),
      compositionTicks,
      isKeyframe,
    });
  }

  /**
   * Takes the frames before a time. The latest video frame stays, since its duration is not known until the next one
   * comes.
   */
  take(beforeMs: number): Fragment | undefined {
    return this.#fragment(this.#queues.video?.take(beforeMs, true), this.#queues.audio?.take(beforeMs, false));
  }

  /** All the frames. The latest picture lasts until `nextPictureMs`, or else as long as the one before it. */
  takeAll(nextPictureMs?: number): Fragment | undefined {
    const { video, audio } = this.#queues;
    if (video?.last !== undefined && nextPictureMs !== undefined) {
      video.last.durationTicks = Math.min(
        Math.max(1, video.toTicks(nextPictureMs) - video.last.ticks),
        MAX_SAMPLE_TICKS,
      );
    }
    return this.#fragment(video?.take(Infinity, false), audio?.take(Infinity, false));
  }

  #fragment(video: TrackRun | undefined, audio: TrackRun | undefined): Fragment | undefined {
    const runs = [video, audio].filter((run) => run !== undefined);
    if (runs.length === 0) return undefined;
    this.heldBytes = Object.values(this.#queues).flatMap(({ samples }) => samples).reduce(
      (sum, { data }) => sum + data.length,
      0,
    );
    const isIndependent = this.formats.video === undefined || video?.samples[0].isKeyframe === true;
    return { bytes: encodeFragment(this.#sequenceNumber++, runs), isIndependent };
  }
}

export function headerOf(formats: Formats): Uint8Array {
  return encodeMovieHeader(listOf(formats));
}

export function listOf({ video, audio }: Formats): Format[] {
  return [video, audio].filter((format) => format !== undefined);
}
