/**
 * Scans a file's default tracks once. After that, any part can be found by its time, or by its byte offset when served
 * as FLV.
 */

import { Capabilities } from "./flv/capabilities.ts";
import { isMetadata } from "./flv/data_message.ts";
import { flvBodyOf } from "./flv/muxer.ts";
import { tagBytes } from "./flv/tags.ts";
import { FrameRateMeter } from "./frame_rate.ts";
import type { MediaCursor } from "./media_file.ts";
import { isSameFormat, type MediaKind, type Packet, type Track } from "./packet.ts";

export interface Seekable {
  seek(timeMs: number): Promise<MediaCursor>;
}

/** From one entry point to the next. The first section is all that comes before the first entry point. */
export interface Section {
  readonly timeMs: number;
  /** The kind of the frame that opens it. */
  readonly kind: MediaKind | undefined;
  /** Its byte offset when the file is served as FLV tags. */
  readonly offset: number;
}

/** From a section on, a track has this format. */
export interface FormatSpan {
  readonly sectionIndex: number;
  readonly track: Track;
}

/** A time in which a file that has an audio track has no audio frames. */
export interface Silence {
  readonly fromMs: number;
  /** `Infinity` if the audio does not come back. */
  readonly toMs: number;
}

export interface Survey {
  readonly sections: readonly Section[];
  /** None for a track that has no frames. */
  readonly spans: Readonly<Record<MediaKind, readonly FormatSpan[]>>;
  readonly silences: readonly Silence[];
  /** The highest rate of the video, in frames a second. */
  readonly frameRate: number | undefined;
  readonly sizeBytes: number;
  readonly memoryBytes: number;
}

/** mpegts.js stops at colour information and at a channel layout, and decoders find both in the frames as well. */
export const WEB_PLAYER: Capabilities = Capabilities.ASSUMED.with({ trackInfo: false });

const MIN_SECTION_MS = 1000;
/** Over two days, at a keyframe each second. The last section takes the rest. */
const MAX_SECTIONS = 200_000;
const SECTION_BYTES = 64;
/** Past either of these, a track stays with the config that it has. */
const MAX_FORMAT_SPANS = 1024;
const MAX_CONFIG_BYTES = 8 * 1024 * 1024;
/** Longer than any one audio message, and than the offset with which encoders start their tracks. */
const MIN_SILENCE_MS = 500;
/** Further silences are not listed. */
const MAX_SILENCES = 1024;

export async function surveyFile(file: Seekable): Promise<Survey> {
  const cursor = await file.seek(0);
  const surveyor = new Surveyor();
  const next = () => cursor.skim?.() ?? cursor.read();
  for (const header of cursor.headers) surveyor.add(header);
  for (let packets; (packets = await next()).length > 0;) for (const packet of packets) surveyor.add(packet);
  return surveyor.result;
}

/** Exactly the packets that the survey counted from section `from` up to section `to`, a block at a time. */
export async function* readSections(
  file: Seekable,
  { sections, sizeBytes }: Survey,
  from: number,
  to: number,
): AsyncGenerator<Packet[]> {
  const cursor = await file.seek(sections[from].timeMs);
  let hasStarted = from === 0;
  // The end is found by counting bytes, so that the last section stays the same even if the file has grown.
  let leftBytes = (sections[to]?.offset ?? sizeBytes) - sections[from].offset;
  let packets = [...cursor.headers, ...await cursor.read()];
  for (; packets.length > 0; packets = await cursor.read()) {
    const kept = packets.flatMap((packet) => asServed(packet) ?? []);
    const start = hasStarted ? 0 : kept.findIndex((packet) => opens(packet, sections[from]));
    if (start < 0) continue;
    hasStarted = true;
    yield kept.slice(start).filter((packet) => (leftBytes -= tagBytes(flvBodyOf(packet).length)) >= 0);
    if (leftBytes <= 0) return;
  }
}

function opens(packet: Packet, { kind, timeMs }: Section): boolean {
  return packet.track.kind === kind && packet.timeMs >= timeMs && packet.isKeyframe;
}

/** The file's own metadata is left out, because its duration and positions are not those of what is served. */
function asServed(packet: Packet): Packet | undefined {
  return isMetadata(packet) ? undefined : WEB_PLAYER.adapt(packet);
}

class Surveyor {
  readonly #sections: Section[] = [{ timeMs: 0, kind: undefined, offset: 0 }];
  readonly #spans: Record<MediaKind, FormatSpan[]> = { audio: [], video: [] };
  /** For each track, the time of its latest entry point, and the last section that had one. */
  readonly #reached = { audio: { timeMs: -1, sectionIndex: -1 }, video: { timeMs: -1, sectionIndex: -1 } };
  readonly #silences: Silence[] = [];
  readonly #frameRate = new FrameRateMeter();
  #sizeBytes = 0;
  #configBytes = 0;
  #lastVideoMs = 0;

  get result(): Survey {
    const { audio } = this.#reached;
    const endsEarly = audio.timeMs >= 0 && this.#lastVideoMs - audio.timeMs > MIN_SILENCE_MS;
    const silences = [...this.#silences, ...endsEarly ? [{ fromMs: audio.timeMs, toMs: Infinity }] : []];
    return {
      sections: this.#sections,
      spans: this.#spans,
      silences,
      frameRate: this.#frameRate.peak,
      sizeBytes: this.#sizeBytes,
      memoryBytes: (this.#sections.length + silences.length) * SECTION_BYTES + this.#configBytes,
    };
  }

  add(read: Packet): void {
    const packet = asServed(read);
    if (packet === undefined) return;
    if (packet.role === "frame") this.#time(packet);
    if (packet.isKeyframe) this.#addEntry(packet.track.kind as MediaKind, packet);
    this.#sizeBytes += tagBytes(flvBodyOf(packet).length + read.payload.skippedBytes);
  }

  #time({ track, timeMs }: Packet): void {
    if (track.kind === "video") return this.#frameRate.add(this.#lastVideoMs = timeMs);
    const fromMs = Math.max(0, this.#reached.audio.timeMs);
    if (timeMs - fromMs > MIN_SILENCE_MS && this.#silences.length < MAX_SILENCES) {
      this.#silences.push({ fromMs, toMs: timeMs });
    }
  }

  #addEntry(kind: MediaKind, { track, timeMs }: Packet): void {
    const sections = this.#sections;
    const spans = this.#spans[kind];
    const reached = this.#reached[kind];
    const last = spans.at(-1);
    const isChange = !isSameFormat(track, last?.track) &&
      spans.length < MAX_FORMAT_SPANS && this.#configBytes < MAX_CONFIG_BYTES;
    const sinceMs = timeMs - sections.at(-1)!.timeMs;
    const isDue = sections.length === 1 || sinceMs >= (isChange && last !== undefined ? 1 : MIN_SECTION_MS);
    // A section is found again by its time, so no earlier keyframe of the track may have the same time.
    const isLead = (kind === "video" || this.#spans.video.length === 0) && timeMs > reached.timeMs;
    if (isDue && isLead && sections.length < MAX_SECTIONS) {
      sections.push({ timeMs, kind, offset: this.#sizeBytes });
    }
    const sectionIndex = sections.length - 1;
    if (isChange && sectionIndex > reached.sectionIndex) {
      spans.push({ sectionIndex, track });
      this.#configBytes += track.config?.length ?? 0;
    }
    this.#reached[kind] = { timeMs: Math.max(reached.timeMs, timeMs), sectionIndex };
  }
}
