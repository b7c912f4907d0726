import { describeTrack } from "../../../media/codecs/describe.ts";
import type { Format } from "../../../media/codecs/format.ts";
import { MediaError } from "../../../media/media_file.ts";
import { type Formats, headerOf, Muxer } from "../../../media/mp4/muxer/muxer.ts";
import { isSameFormat, type MediaKind, type Packet } from "../../../media/packet.ts";
import { type FormatSpan, readSections, type Seekable, type Survey } from "../../../media/survey.ts";
import { OPENING_LINES, type PlaylistText, seconds, textOf, uri, type Variant } from "./playlist_text.ts";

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

export interface FileSegment {
  readonly startMs: number;
  readonly endMs: number;
  /** A fragment at a time, however long the segment is. */
  read(file: Seekable): AsyncIterable<Uint8Array>;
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

  private constructor(survey: Survey, periods: readonly Period[], durationMs: number, token: string) {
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
    this.variant = { formats: periods.map(({ formats }) => formats), peakBitsPerSecond };
  }

  /**
   * `token` starts the name of each segment.
   *
   * @throws {MediaError} If HLS cannot carry one of the file's codecs.
   */
  static async plan(file: Seekable, survey: Survey, durationMs: number, token: string): Promise<FilePresentation> {
    const formatBySpan = new Map<FormatSpan | undefined, Format | undefined>();
    for (const kind of KINDS) {
      for (const span of survey.spans[kind]) formatBySpan.set(span, await describeSpan(file, survey, kind, span));
    }
    // A track's first format holds from the start, even if its frames begin later.
    const changes = KINDS.flatMap((kind) => survey.spans[kind].slice(1).map(({ sectionIndex }) => sectionIndex));
    const periods = [...new Set([0, ...changes])].sort((a, b) => a - b).map((sectionIndex): Period => {
      const [video, audio] = KINDS.map((kind) =>
        survey.spans[kind].findLast((span, at) => at === 0 || span.sectionIndex <= sectionIndex)
      );
      const formats = { video: formatBySpan.get(video), audio: formatBySpan.get(audio) };
      return { sectionIndex, spans: { video, audio }, formats };
    });
    if (periods.some(({ formats }) => formats.video === undefined && formats.audio === undefined)) {
      throw new MediaError("no-supported-track", "HLS needs audio or video with a sequence header that can be read");
    }
    return new FilePresentation(survey, periods, durationMs, token);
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
    return { startMs, endMs: startMs + segment.durationMs, read: (file) => this.#fragments(file, index) };
  }

  async *#fragments(file: Seekable, index: number): AsyncGenerator<Uint8Array> {
    const { periodIndex, from, to } = this.#segments[index];
    const { formats, spans } = this.#periods[periodIndex];
    const muxer = new Muxer(formats, this.#periods.length > 1, 1 + index * FRAGMENTS_PER_SEGMENT);
    // A track is left out until its keyframe, and while it has a format that belongs to the next period.
    const isFlowing = { audio: false, video: false };
    const admits = ({ track, isKeyframe }: Packet): boolean => {
      const kind = track.kind as MediaKind;
      return isFlowing[kind] = isSameFormat(track, spans[kind]?.track) && (isFlowing[kind] || isKeyframe);
    };
    for await (const packets of readSections(file, this.#survey, from, to)) {
      const fragment = muxer.take(Infinity);
      if (fragment !== undefined) yield fragment.bytes;
      for (const packet of packets) if (packet.role === "frame" && admits(packet)) muxer.add(packet);
    }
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
      "#EXT-X-ENDLIST",
    ];
  }
}

async function describeSpan(
  file: Seekable,
  survey: Survey,
  kind: MediaKind,
  span: FormatSpan,
): Promise<Format | undefined> {
  for await (const packets of readSections(file, survey, span.sectionIndex, span.sectionIndex + 1)) {
    const frame = packets.find((packet) => packet.track.kind === kind && packet.isKeyframe);
    if (frame !== undefined) return describeTrack(span.track, frame);
  }
  return undefined;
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
