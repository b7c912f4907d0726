import { type ByteSource, type MediaCursor, MediaError, type MediaFile, READ_BYTES } from "../media_file.ts";
import { constantRateDurationTicks, parseSummary, type Summary, summaryDurationTicks } from "./duration.ts";
import { FLV_CODEC_MP3 } from "./frame_header.ts";
import { FrameIndex } from "./frame_index.ts";
import { type Frame, invalidMp3, type Position, readFrames } from "./frame_reader.ts";
import { seekMp3, ticksToMs } from "./mp3_cursor.ts";
import { findAudioEnd, ID3V2_HEADER_BYTES, parseId3v2Header } from "./tag_bounds.ts";

/** The search for the first frame gives up after this many reads, which is about 2 MiB of junk. */
const MAX_LEADING_READS = 8;

/** Up to this size, counting the frames costs no more than checking a shortcut would. */
export const ALWAYS_COUNTED_BYTES = 4 * READ_BYTES;

/**
 * Opens an MPEG audio layer III file. A long one is read whole only if nothing else gives its true duration.
 *
 * @throws {MediaError} If the file holds no layer III frames.
 */
export async function openMp3(source: ByteSource): Promise<MediaFile> {
  const audioEnd = await findAudioEnd(source);
  const { first, summary } = await findFirstFrame(source, audioEnd);
  const { sampleRateHz, channelCount } = first.header;
  const index = new FrameIndex({ offset: first.offset, ticks: 0, sampleRateHz }, audioEnd);
  const audioBytes = audioEnd - first.offset;
  let durationTicks: number | undefined;
  if (audioBytes > ALWAYS_COUNTED_BYTES) {
    durationTicks = (summary && summaryDurationTicks(summary, first, audioEnd)) ??
      await constantRateDurationTicks(source, first, audioEnd);
  }
  const durationMs = ticksToMs(durationTicks ?? await index.extend(source, Infinity));
  return new Mp3File(index, audioEnd, durationMs, {
    duration: durationMs / 1000,
    filesize: source.sizeBytes,
    audiocodecid: FLV_CODEC_MP3,
    audiosamplerate: sampleRateHz,
    audiochannels: channelCount,
    stereo: channelCount > 1,
    audiodatarate: Math.round(audioBytes * 8 / durationMs),
  });
}

/** Finds the first frame of sound, and what the encoder's header frame before it says. */
async function findFirstFrame(source: ByteSource, audioEnd: number): Promise<{ first: Frame; summary?: Summary }> {
  const tagBytes = parseId3v2Header(await source.read(0, ID3V2_HEADER_BYTES), 0)?.sizeBytes ?? 0;
  if (tagBytes > source.sizeBytes) throw invalidMp3("the file ends inside its ID3 tag");
  let position: Position = { offset: tagBytes, ticks: 0, sampleRateHz: 0 };
  let summary: Summary | undefined;
  for (let reads = 0; reads < MAX_LEADING_READS && position.offset < audioEnd; reads++) {
    const { frames, next } = await readFrames(source, position, audioEnd);
    for (const frame of frames) {
      const found = parseSummary(frame);
      if (!found) return { first: frame, summary };
      summary = found;
    }
    position = next;
  }
  const codec = otherCodecName(await source.read(tagBytes, 3));
  if (codec) {
    throw new MediaError(
      "no-supported-track",
      `The MP3 file holds ${codec}, which cannot be carried. Convert it to MP3 or M4A`,
    );
  }
  throw invalidMp3("no MPEG layer III frame was found");
}

/** Names the relatives of MP3 that begin with the same sync bits and are found under its extension. */
function otherCodecName(start: Uint8Array): string | undefined {
  if (start.length < 3 || start[0] !== 0xff || start[1] < 0xe0) return undefined;
  const freeFormat = start[2] >> 4 === 0 ? "free-format layer III" : undefined;
  return ["AAC in ADTS", freeFormat, "MPEG layer II", "MPEG layer I"][start[1] >> 1 & 3];
}

class Mp3File implements MediaFile {
  damage: string | undefined;
  readonly #index: FrameIndex;
  readonly #audioEnd: number;

  constructor(
    index: FrameIndex,
    audioEnd: number,
    readonly durationMs: number,
    readonly metadata: Readonly<Record<string, unknown>>,
  ) {
    this.#index = index;
    this.#audioEnd = audioEnd;
  }

  get indexBytes(): number {
    return this.#index.memoryBytes;
  }

  seek(source: ByteSource, timeMs: number): Promise<MediaCursor> {
    return seekMp3(source, this.#index, this.#audioEnd, timeMs, (offset, lengthBytes) => {
      this.damage ??= `it is damaged at byte ${offset}, and plays on after ${lengthBytes} bytes that are not sound`;
    });
  }
}
