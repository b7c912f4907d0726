import { type Formats, type Fragment, headerOf } from "../../../media/mp4/muxer/muxer.ts";
import {
  END_LINE,
  newToken,
  OPENING_LINES,
  type PlaylistText,
  seconds,
  textOf,
  uri,
  type Variant,
} from "./playlist_text.ts";

/** All that one stream keeps. Past this its oldest segments go early. */
export const MAX_WINDOW_BYTES = 192 * 1024 * 1024;
const MAX_KEPT_SEGMENTS = 512;
/** In target durations. RFC 8216 wants at least three listed, and a segment kept for a playlist's length after that. */
const LISTED_TARGETS = 6;
const PARTS_LISTED_TARGETS = 3;
/** In part targets; the second edition asks for at least three. */
const HOLD_BACK_PARTS = 3;
const ADVANCE_PARTS = 3;
/** The first viewer knows the bit rate of only a few segments. */
const BANDWIDTH_MARGIN = 1.1;
/** Chromium's own player and GStreamer's playbin3 fail on a live playlist that has fewer segments than this. */
export const MIN_STARTING_SEGMENTS = 3;

/** The media sequence number and the discontinuity sequence number of a segment, or what is added to each. */
export interface Numbering {
  readonly sequence: number;
  readonly discontinuity: number;
}

/** A run of segments that have the same formats, and so one movie header. */
interface Period {
  readonly number: number;
  readonly token: string;
  readonly formats: Formats;
  readonly header: Uint8Array;
}

interface Part {
  readonly durationMs: number;
  readonly fragment: Fragment;
}

class Segment {
  readonly token = newToken();
  readonly parts: Part[] = [];
  /** Set with its first part. */
  period: Period | undefined;
  isDiscontinuity = false;
  /** How long the publisher had been away, in all, before this segment. */
  pausedMs = 0;
  durationMs = 0;
  sizeBytes = 0;

  /** `startMs` counts from the first segment. */
  constructor(readonly sequence: number, readonly startMs: number) {}

  get endMs(): number {
    return this.startMs + this.durationMs;
  }
}

/** The latest segments of a live stream, and their playlist. */
export class LiveWindow {
  /** Neither may change once there is a playlist. */
  targetMs = 0;
  partTargetMs = 0;
  /** The time of day at which the first segment starts. */
  startDateMs = 0;
  /** How long the publisher has been away in all. The media runs on across a pause, and only the dates show it. */
  pausedMs = 0;
  sizeBytes = 0;
  hasEnded = false;
  /** Rises with each change to the playlist. */
  revision = 0;
  readonly #kept: Segment[] = [];
  #open = new Segment(0, 0);
  #firstListed = 0;
  #period: Period | undefined;
  #text: PlaylistText | undefined;

  /** Players take a playlist with no whole segment for an error. */
  get hasPlaylist(): boolean {
    return this.#kept.length > 0;
  }

  /** The numbers of the first segment that is listed. */
  get firstNumbers(): Numbering {
    const [{ sequence, period, isDiscontinuity }] = this.#listed();
    return { sequence, discontinuity: period!.number - Number(isDiscontinuity) };
  }

  /** The numbers of the segment that parts are being added to. */
  get lastNumbers(): Numbering {
    return { sequence: this.#open.sequence, discontinuity: this.#period?.number ?? 0 };
  }

  /** The latest part, for a rendition report. There is one once there is a playlist. */
  get lastPart(): { readonly sequence: number; readonly partIndex: number } {
    const { sequence, parts } = this.#open.parts.length > 0 ? this.#open : this.#kept.at(-1)!;
    return { sequence, partIndex: parts.length - 1 };
  }

  /** The segment that parts are being added to. */
  get open(): Readonly<Pick<Segment, "sequence" | "durationMs" | "sizeBytes">> {
    return this.#open;
  }

  /** The total duration of all parts so far, including those that have left the window. */
  get durationMs(): number {
    return this.#open.endMs;
  }

  /** As much of the variant as the segments show. */
  get variant(): Omit<Variant, "frameRate" | "hasCaptions"> {
    const kept = this.#kept;
    const listed = this.#listed();
    // A short segment is mostly its keyframe, and RFC 8216 does not count it alone.
    const rateOf = (sizeBytes: number, durationMs: number) => 8000 * sizeBytes / Math.max(durationMs, 1000);
    const peak = Math.max(0, ...kept.map(({ sizeBytes, durationMs }) => rateOf(sizeBytes, durationMs)));
    return {
      formats: [...new Set(listed.toReversed().map(({ period }) => period!.formats))],
      peakBitsPerSecond: BANDWIDTH_MARGIN * peak,
      averageBitsPerSecond: rateOf(this.sizeBytes - this.#open.sizeBytes, this.#open.startMs - (kept[0]?.startMs ?? 0)),
      hasIndependentSegments: listed.every(({ parts }) => parts[0].fragment.isIndependent),
    };
  }

  get text(): PlaylistText {
    return this.#text ??= textOf(this.#lines());
  }

  /** The playlist with higher numbers, for a viewer who has come from an earlier window of the stream. */
  renumbered(offsets: Numbering): PlaylistText {
    const [head] = this.text;
    const first = this.firstNumbers;
    return this.text.with(0, head.replace(numberLines(first), numberLines(added(first, offsets))));
  }

  /** The next segment has these formats. */
  startPeriod(formats: Formats): void {
    const last = this.#kept.at(-1)?.period;
    this.#period = {
      number: last ? last.number + 1 : 0,
      token: newToken(),
      formats,
      header: headerOf(formats, "open"),
    };
  }

  addPart(durationMs: number, fragment: Fragment): void {
    const segment = this.#open;
    const sizeBytes = fragment.bytes.length;
    if (segment.parts.length === 0) segment.pausedMs = this.pausedMs;
    segment.period = this.#period;
    segment.isDiscontinuity = this.hasPlaylist && this.#kept.at(-1)!.period !== this.#period;
    segment.parts.push({ durationMs, fragment });
    segment.durationMs += durationMs;
    segment.sizeBytes += sizeBytes;
    this.sizeBytes += sizeBytes;
    this.#changed();
  }

  closeSegment(): void {
    const { sequence, endMs, parts } = this.#open;
    if (parts.length === 0) return;
    const kept = this.#kept;
    kept.push(this.#open);
    this.#open = new Segment(sequence + 1, endMs);
    const listedMs = LISTED_TARGETS * this.targetMs;
    this.#firstListed = (kept.findLast(({ startMs }) => endMs - startMs >= listedMs) ?? kept[0]).sequence;
    const isOver = () => this.sizeBytes > MAX_WINDOW_BYTES || kept.length > MAX_KEPT_SEGMENTS;
    while (kept.length > 1 && (endMs - kept[0].endMs > 2 * listedMs + 3 * this.targetMs || isOver())) {
      this.sizeBytes -= kept.shift()!.sizeBytes;
    }
    this.#changed();
  }

  /** Frees about `wantedBytes`, but keeps at least so many target durations, and one segment. */
  dropOldest(wantedBytes: number, keptTargets: number): void {
    const [kept, goalBytes] = [this.#kept, this.sizeBytes - wantedBytes];
    const isSpare = () => kept.length > 1 && this.#open.startMs - kept[0].endMs >= keptTargets * this.targetMs;
    while (this.sizeBytes > goalBytes && isSpare()) {
      this.sizeBytes -= kept.shift()!.sizeBytes;
      this.#changed();
    }
  }

  end(): void {
    this.closeSegment();
    this.hasEnded = true;
    this.#changed();
  }

  /** Whether the playlist has that segment, or that part of it, or has gone past it. */
  reaches(sequence: number, partIndex: number | undefined): boolean {
    const open = this.#open;
    if (partIndex === undefined || sequence > open.sequence) return sequence < open.sequence;
    if (sequence === open.sequence) return partIndex < open.parts.length;
    // A part past the end of a segment stands for the first of the next.
    return sequence < open.sequence - 1 || partIndex < this.#kept.at(-1)!.parts.length || open.parts.length > 0;
  }

  /** Whether a request to wait for that segment or part must be refused (second edition, 6.2.5.2). */
  isFarAhead(sequence: number, partIndex = 0): boolean {
    const open = this.#open;
    const limitParts = Math.max(ADVANCE_PARTS, ADVANCE_PARTS * 1000 / this.partTargetMs);
    return sequence > open.sequence + 1 || (sequence === open.sequence && partIndex >= open.parts.length + limitParts);
  }

  /** The bytes of a movie header, a segment or a part. `next` is the part that the playlist says to wait for. */
  find(fileName: string): readonly Uint8Array[] | "next" | undefined {
    const [, token, partIndex, extension] = /^(\w+)(?:-(\d+))?\.(mp4|m4s)$/.exec(fileName) ?? [];
    const segments = [...this.#kept, this.#open];
    if (extension === "mp4") {
      const period = segments.find(({ period }) => period?.token === token)?.period;
      return period && [period.header];
    }
    const segment = segments.find((candidate) => candidate.token === token);
    if (segment === undefined) return undefined;
    if (segment === this.#open && Number(partIndex) === segment.parts.length && !this.hasEnded) return "next";
    const whole = segment === this.#open ? [] : segment.parts;
    const parts = partIndex === undefined ? whole : segment.parts.slice(Number(partIndex), Number(partIndex) + 1);
    return parts.length === 0 ? undefined : parts.map(({ fragment }) => fragment.bytes);
  }

  /** Whether this result of `find` includes the latest part of the latest whole segment. */
  isLast(found: readonly Uint8Array[]): boolean {
    return found.at(-1) === this.#kept.at(-1)?.parts.at(-1)?.fragment.bytes;
  }

  #changed(): void {
    this.#text = undefined;
    this.revision++;
  }

  #listed(): Segment[] {
    return [...this.#kept, this.#open].filter(({ sequence, parts }) =>
      sequence >= this.#firstListed && parts.length > 0
    );
  }

  #lines(): string[] {
    const listed = this.#listed();
    const [first] = listed;
    const open = this.#open;
    const lines = [
      ...OPENING_LINES,
      `#EXT-X-TARGETDURATION:${this.targetMs / 1000}`,
      `#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=${seconds(HOLD_BACK_PARTS * this.partTargetMs + 1)}`,
      `#EXT-X-PART-INF:PART-TARGET=${seconds(this.partTargetMs)}`,
      numberLines(this.firstNumbers),
    ];
    for (const segment of listed) {
      const { token, period, isDiscontinuity, startMs, endMs, durationMs, pausedMs } = segment;
      if (isDiscontinuity) lines.push("#EXT-X-DISCONTINUITY");
      if (isDiscontinuity || segment === first) lines.push(`#EXT-X-MAP:URI="${uri(`${period!.token}.mp4`)}"`);
      lines.push(`#EXT-X-PROGRAM-DATE-TIME:${new Date(this.startDateMs + pausedMs + startMs).toISOString()}`);
      if (open.endMs - endMs < PARTS_LISTED_TARGETS * this.targetMs) lines.push(...partLines(segment));
      if (segment !== open) lines.push(`#EXTINF:${seconds(durationMs)},`, uri(`${token}.m4s`));
    }
    const hint = `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="${uri(`${open.token}-${open.parts.length}.m4s`)}"`;
    return [...lines, this.hasEnded ? END_LINE : hint];
  }
}

export function added(a: Numbering, b: Numbering): Numbering {
  return { sequence: a.sequence + b.sequence, discontinuity: a.discontinuity + b.discontinuity };
}

function numberLines({ sequence, discontinuity }: Numbering): string {
  return `#EXT-X-MEDIA-SEQUENCE:${sequence}\n#EXT-X-DISCONTINUITY-SEQUENCE:${discontinuity}`;
}

function partLines({ token, parts }: Segment): string[] {
  return parts.map(({ durationMs, fragment }, at) => {
    const mark = fragment.isIndependent ? ",INDEPENDENT=YES" : "";
    return `#EXT-X-PART:DURATION=${seconds(durationMs)},URI="${uri(`${token}-${at}.m4s`)}"${mark}`;
  });
}
