import { describeTrack, fitsMp4 } from "../../../media/codecs/describe.ts";
import type { Format } from "../../../media/codecs/format.ts";
import { carriesCaptions } from "../../../media/codecs/sei.ts";
import { type Formats, headerOf, listOf, Muxer } from "../../../media/mp4/muxer/muxer.ts";
import { isSameFormat, type MediaKind, type Packet } from "../../../media/packet.ts";
import { type FormatSpan, readSections, type Seekable, type Survey } from "../../../media/survey.ts";
import { nothingToCarry, type Notify, notifyLeftOut } from "./notices.ts";
import { END_LINE, OPENING_LINES, type PlaylistText, seconds, textOf, uri, type Variant } from "./playlist_text.ts";
import { addTimedMetadata, isTimedMetadata } from "./timed_metadata.ts";

/** A segment ends at the first keyframe after this long. */
const MIN_SEGMENT_MS = 4000;
/** Fragments are numbered from the segment's own number times this, so that the numbers rise through the file. */
const FRAGMENTS_PER_SEGMENT = 4096;
/** The memory that one segment takes: its plan and its lines in the playlist. */
const SEGMENT_BYTES = 192;
const KINDS = ["video", "audio"] as const;

/** A run of segments that have the same formats, and so one movie header. */
interface Period {
  readonly sectionIndex: number;
  readonly spans: Partial<Record<MediaKind, FormatSpan>>;
  readonly formats: Formats;
}

interface Segment {
  readonly periodIndex: number;
  /** Its sections, up to but not including `to`. */
  readonly from: number;
  readonly to: number;
  readonly durationMs: number;
}

/** What the first section of a span shows. */
interface Description {
  /** `undefined` if HLS cannot carry the track. */
  readonly format: Format | undefined;
  readonly hasCaptions: boolean;
}

export interface FileSegment {
  readonly startMs: number;
  readonly endMs: number;
  /** A fragment at a time, however long the segment is. */
  read(file: Seekable, notify: Notify): AsyncIterable<Uint8Array>;
}

/** A file as HLS. It holds the plan alone: a segment is made from the file each time that it is asked for. */
export class FilePresentation {
  readonly text: PlaylistText;
  readonly variant: Variant;
  readonly memoryBytes: number;
  readonly #token: string;
  readonly #survey: Survey;
  readonly #periods: readonly Period[];
  readonly #segments: readonly Segment[];

  private constructor(
    survey: Survey,
    periods: readonly Period[],
    durationMs: number,
    token: string,
    hasCaptions: boolean,
  ) {
    this.#token = token;
    this.#survey = survey;
    this.#periods = periods;
    this.#segments = planSegments(survey, periods, durationMs);
    this.text = textOf(this.#lines());
    this.memoryBytes = survey.memoryBytes + this.#segments.length * SEGMENT_BYTES;
    const offsetOf = (index: number) => survey.sections[index]?.offset ?? survey.sizeBytes;
    const peakBitsPerSecond = this.#segments.reduce(
      (most, { from, to, durationMs }) =>
        Math.max(most, 8000 * (offsetOf(to) - offsetOf(from)) / Math.max(durationMs, 1000)),
      0,
    );
    const { sections, frameRate } = survey;
    const startsWithKeyframe = ({ periodIndex, from }: Segment) =>
      periods[periodIndex].formats.video === undefined || sections[Math.max(from, 1)]?.kind === "video";
    this.variant = {
      formats: periods.map(({ formats }) => formats),
      peakBitsPerSecond,
      averageBitsPerSecond: 8000 * survey.sizeBytes / Math.max(durationMs, 1000),
      frameRate,
      hasIndependentSegments: this.#segments.every(startsWithKeyframe),
      hasCaptions,
    };
  }

  /**
   * `token` starts the name of each segment.
   *
   * @throws {MediaError} If HLS can carry none of the file's tracks.
   */
  static async plan(
    file: Seekable,
    survey: Survey,
    durationMs: number,
    token: string,
    notify: Notify,
  ): Promise<FilePresentation> {
    const descriptions = new Map<FormatSpan | undefined, Description>();
    for (const kind of KINDS) {
      for (const span of survey.spans[kind]) descriptions.set(span, await describeSpan(file, survey, kind, span));
    }
    // A track's first format holds from the start, even if its frames begin later.
    const changes = KINDS.flatMap((kind) => survey.spans[kind].slice(1).map(({ sectionIndex }) => sectionIndex));
    const periods = [...new Set([0, ...changes])].sort((a, b) => a - b).map((sectionIndex): Period => {
      const [video, audio] = KINDS.map((kind) =>
        survey.spans[kind].findLast((span, at) => at === 0 || span.sectionIndex <= sectionIndex)
      );
      const formats = { video: descriptions.get(video)?.format, audio: descriptions.get(audio)?.format };
      return { sectionIndex, spans: { video, audio }, formats };
    });
    const leftOut = [...descriptions].filter(([, { format }]) => format === undefined).map(([span]) => span!.track);
    if (periods.some(({ formats }) => listOf(formats).length === 0)) {
      throw nothingToCarry(leftOut.slice(0, KINDS.length));
    }
    for (const track of leftOut) notifyLeftOut(notify, track);
    const hasCaptions = descriptions.values().some((description) => description.hasCaptions);
    return new FilePresentation(survey, periods, durationMs, token, hasCaptions);
  }

  /** A movie header's bytes, or a segment. */
  find(fileName: string): Uint8Array | FileSegment | undefined {
    const [, token, number, extension] = /^(\w+)-(\d+)\.(mp4|m4s)$/.exec(fileName) ?? [];
    const index = Number(number);
    if (token !== this.#token) return undefined;
    if (extension === "mp4") return this.#periods[index] && headerOf(this.#periods[index].formats);
    const segment: Segment | undefined = this.#segments[index];
    if (segment === undefined) return undefined;
    const startMs = this.#survey.sections[segment.from].timeMs;
    return {
      startMs,
      endMs: startMs + segment.durationMs,
      read: (file, notify) => this.#fragments(file, index, notify),
    };
  }

  async *#fragments(file: Seekable, index: number, notify: Notify): AsyncGenerator<Uint8Array> {
    const { periodIndex, from, to, durationMs } = this.#segments[index];
    const { formats, spans } = this.#periods[periodIndex];
    const muxer = new Muxer(formats, this.#periods.length > 1, 1 + index * FRAGMENTS_PER_SEGMENT);
    // A track is left out until its keyframe, and while it has a format that belongs to the next period.
    const isFlowing = { audio: false, video: false };
    const admits = ({ track, isKeyframe }: Packet): boolean => {
      const kind = track.kind as MediaKind;
      return isFlowing[kind] = isSameFormat(track, spans[kind]?.track) && (isFlowing[kind] || isKeyframe);
    };
    // Browsers play only the times for which both tracks have frames, so silence stands in for audio that is missing.
    const startMs = this.#survey.sections[from].timeMs;
    const endMs = startMs + durationMs;
    const silences = this.#survey.silences.filter(({ fromMs, toMs }) => fromMs < endMs && toMs > startMs);
    const fillUntil = (timeMs: number) => {
      while (silences.length > 0 && silences[0].fromMs < timeMs) {
        const { fromMs, toMs } = silences.shift()!;
        muxer.addSilence(Math.max(fromMs, startMs), Math.min(toMs, endMs));
      }
    };
    for await (const packets of readSections(file, this.#survey, from, to)) {
      const fragment = muxer.take(Infinity);
      if (fragment !== undefined) yield fragment.bytes;
      for (const packet of packets) {
        if (isTimedMetadata(packet)) addTimedMetadata(muxer, packet, notify);
        if (packet.role !== "frame" || !admits(packet)) continue;
        if (packet.track.kind === "audio") fillUntil(packet.timeMs);
        muxer.add(packet);
      }
    }
    fillUntil(endMs);
    const last = muxer.takeAll(this.#survey.sections[to]?.timeMs);
    if (last !== undefined) yield last.bytes;
  }

  #lines(): string[] {
    const longestMs = this.#segments.reduce((most, { durationMs }) => Math.max(most, durationMs), 1000);
    return [
      ...OPENING_LINES,
      `#EXT-X-TARGETDURATION:${Math.round(longestMs / 1000)}`,
      "#EXT-X-PLAYLIST-TYPE:VOD",
      ...this.#segments.flatMap(({ periodIndex, durationMs }, index) => {
        const opensPeriod = periodIndex !== this.#segments[index - 1]?.periodIndex;
        return [
          ...opensPeriod && index > 0 ? ["#EXT-X-DISCONTINUITY"] : [],
          ...opensPeriod ? [`#EXT-X-MAP:URI="${uri(`${this.#token}-${periodIndex}.mp4`)}"`] : [],
          `#EXTINF:${seconds(durationMs)},`,
          uri(`${this.#token}-${index}.m4s`),
        ];
      }),
      END_LINE,
    ];
  }
}

async function describeSpan(
  file: Seekable,
  survey: Survey,
  kind: MediaKind,
  span: FormatSpan,
): Promise<Description> {
  let format: Format | undefined;
  let hasCaptions = false;
  if (!fitsMp4(span.track)) return { format, hasCaptions };
  for await (const packets of readSections(file, survey, span.sectionIndex, span.sectionIndex + 1)) {
    const frames = packets.filter(({ track, role }) => track.kind === kind && role === "frame");
    const keyframe = frames.find(({ isKeyframe }) => isKeyframe);
    format ??= keyframe && describeTrack(span.track, keyframe);
    hasCaptions ||= frames.some(carriesCaptions);
    if (format !== undefined && (kind === "audio" || hasCaptions)) break;
  }
  return { format, hasCaptions };
}

function planSegments({ sections }: Survey, periods: readonly Period[], fileMs: number): Segment[] {
  const timeOf = (index: number) => sections[index]?.timeMs ?? fileMs;
  return periods.flatMap(({ sectionIndex }, periodIndex) => {
    const end = periods[periodIndex + 1]?.sectionIndex ?? sections.length;
    const segments: Segment[] = [];
    for (let from = sectionIndex, to = from; from < end; from = to) {
      // The first section has no frame of its own.
      do to++; while (to < end && (to === 1 || timeOf(to) - timeOf(from) < MIN_SEGMENT_MS));
      segments.push({ periodIndex, from, to, durationMs: Math.max(1, timeOf(to) - timeOf(from)) });
    }
    return segments;
  });
}
