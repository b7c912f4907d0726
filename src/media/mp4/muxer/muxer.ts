import type { Format } from "../../codecs/format.ts";
import type { MediaKind, Packet } from "../../packet.ts";
import {
  encodeFragment,
  encodeMovieHeader,
  MAX_TAGS_PER_FRAGMENT,
  type MovieTrack,
  ticksPerSecond,
  type TimedTag,
  type TrackRun,
} from "./movie_writer.ts";

export type Formats = Readonly<Partial<Record<MediaKind, Format>>>;

/**
 * A `closed` movie has the tracks of its header and no others. An `open` one may be followed by a header with a track
 * more or less. ffmpeg ignores every header but the first, and takes the samples of a track that it has not heard of for
 * those of the track before. So an open movie keeps one id for each kind, and its header mentions both ids.
 */
export type TrackSet = "closed" | "open";

const OPEN_TRACK_IDS: Readonly<Record<MediaKind, number>> = { video: 1, audio: 2 };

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
/** No silence is added to a queue that is this long, which is over a minute of audio. */
const MAX_QUEUED_SILENCE = 4096;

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

  constructor(readonly format: Format, readonly trackId: number) {}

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

  /** Takes the samples at the front for which `isDue` holds. */
  take(isDue: (sample: Queued, next: Queued | undefined) => boolean): TrackRun | undefined {
    let count = 0;
    while (count < this.samples.length && isDue(this.samples[count], this.samples[count + 1])) count++;
    const samples = this.samples.splice(0, count);
    return count === 0 ? undefined : { trackId: this.trackId, startTicks: samples[0].ticks, samples };
  }
}

/** Turns frames into MP4 fragments, for as long as the tracks keep their formats. */
export class Muxer {
  readonly formats: Formats;
  /** The bytes of the frames that are in no fragment yet. */
  heldBytes = 0;
  readonly #queues: Partial<Record<MediaKind, SampleQueue>> = {};
  #tags: TimedTag[] = [];
  #repeatsConfig: boolean;
  #sequenceNumber: number;

  /** `followsAnother` says that a player may come here from media of other formats. */
  constructor(formats: Formats, followsAnother: boolean, firstSequenceNumber: number, trackSet: TrackSet = "closed") {
    this.formats = formats;
    this.#repeatsConfig = followsAnother;
    this.#sequenceNumber = firstSequenceNumber;
    for (const { id, format } of tracksOf(formats, trackSet)) this.#queues[format.kind] = new SampleQueue(format, id);
  }

  get nextSequenceNumber(): number {
    return this.#sequenceNumber;
  }

  /** Where the audio so far ends, or `undefined` if there has been none. */
  get audioEndMs(): number | undefined {
    const queue = this.#queues.audio;
    return queue?.last && 1000 * (queue.last.ticks + queue.last.durationTicks) / ticksPerSecond(queue.format);
  }

  /**
   * Adds as many silent frames as fit before `toMs`. They start where the audio so far ends, but not before `fromMs`.
   * It does nothing for a format that has no `silentFrame`.
   */
  addSilence(fromMs: number, toMs: number): void {
    const [queue, format] = [this.#queues.audio, this.formats.audio];
    if (queue === undefined || format?.kind !== "audio" || format.silentFrame === undefined) return;
    const [{ data, durationTicks }] = format.toSamples(format.silentFrame);
    let ticks = queue.toTicks(Math.max(fromMs, this.audioEndMs ?? 0));
    while (ticks + durationTicks <= queue.toTicks(toMs) && queue.samples.length < MAX_QUEUED_SILENCE) {
      const timeMs = 1000 * ticks / format.sampleRateHz;
      queue.push({ timeMs, ticks, data, durationTicks, compositionTicks: 0, isKeyframe: true });
      ticks += durationTicks;
    }
  }

  /** The tag goes out with the frames of its time. Gives false, and drops it, if too many are waiting for theirs. */
  addTag(tag: TimedTag): boolean {
    return this.#tags.length < MAX_TAGS_PER_FRAGMENT && this.#tags.push(tag) > 0;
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
   * comes. With no audio, so does a frame that lasts past that time, so that the next fragment is sure to have a frame.
   */
  take(beforeMs: number): Fragment | undefined {
    const { video, audio } = this.#queues;
    return this.#fragment(
      video?.take(({ timeMs }, next) =>
        next !== undefined && timeMs < beforeMs && (!!audio || next.timeMs <= beforeMs)
      ),
      audio?.take(({ timeMs }) => timeMs < beforeMs),
      beforeMs,
    );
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
    return this.#fragment(video?.take(() => true), audio?.take(() => true), Infinity);
  }

  #fragment(video: TrackRun | undefined, audio: TrackRun | undefined, beforeMs: number): Fragment | undefined {
    const runs = [video, audio].filter((run) => run !== undefined);
    if (runs.length === 0) return undefined;
    this.heldBytes = Object.values(this.#queues).flatMap(({ samples }) => samples).reduce(
      (sum, { data }) => sum + data.length,
      0,
    );
    const isIndependent = this.formats.video === undefined || video?.samples[0].isKeyframe === true;
    const tags = this.#tags.filter(({ timeMs }) => timeMs < beforeMs);
    this.#tags = this.#tags.filter(({ timeMs }) => timeMs >= beforeMs);
    return { bytes: encodeFragment(this.#sequenceNumber++, runs, tags), isIndependent };
  }
}

export function headerOf(formats: Formats, trackSet: TrackSet = "closed"): Uint8Array {
  const tracks = tracksOf(formats, trackSet);
  return encodeMovieHeader(tracks, trackSet === "open" ? Object.values(OPEN_TRACK_IDS) : tracks.map(({ id }) => id));
}

function tracksOf(formats: Formats, trackSet: TrackSet): MovieTrack[] {
  return listOf(formats).map((format, at) => ({
    id: trackSet === "open" ? OPEN_TRACK_IDS[format.kind] : at + 1,
    format,
  }));
}

export function listOf({ video, audio }: Formats): Format[] {
  return [video, audio].filter((format) => format !== undefined);
}
