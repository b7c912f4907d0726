import type { ByteSource } from "../media_file.ts";
import { FRAME_HEADER_BYTES, MAX_FRAME_BYTES, MIN_FRAME_BYTES, TICKS_PER_MS } from "./frame_header.ts";
import { type Frame, readFrames } from "./frame_reader.ts";
import { hasText } from "./tag_bounds.ts";

const XING_HAS_FRAMES_AND_BYTES = 0x3;
const VBRI_AT = 36;

/** The places, spread over the file, that must all agree before its bit rate counts as constant. */
const PROBE_COUNT = 8;
const PROBE_BYTES = 16 * 1024;

/** Padding keeps each frame of a constant-rate file this close to its ideal place. */
const MAX_DRIFT_BYTES = 2;

/** What an encoder's header frame says of the file. A count that it leaves out is 0. */
export interface Summary {
  readonly frameCount: number;
  readonly sizeBytes: number;
}

/** Gives `undefined` if the frame is sound rather than a Xing, Info or VBRI header. */
export function parseSummary({ header, bytes }: Frame): Summary | undefined {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const u32 = (at: number) => at + 4 <= bytes.length ? view.getUint32(at) : 0;
  if (hasText(bytes, VBRI_AT, "VBRI")) return { sizeBytes: u32(VBRI_AT + 10), frameCount: u32(VBRI_AT + 14) };
  // Encoders disagree on whether a checksum moves the marker.
  const at = [FRAME_HEADER_BYTES, header.sideInfoAt].map((start) => start + header.sideInfoBytes)
    .find((start) => hasText(bytes, start, "Xing") || hasText(bytes, start, "Info"));
  if (at === undefined) return undefined;
  const hasCounts = (u32(at + 4) & XING_HAS_FRAMES_AND_BYTES) === XING_HAS_FRAMES_AND_BYTES;
  return hasCounts ? { frameCount: u32(at + 8), sizeBytes: u32(at + 12) } : { frameCount: 0, sizeBytes: 0 };
}

/** The duration that a header frame gives, unless the file has since been cut or joined to another. */
export function summaryDurationTicks(summary: Summary, first: Frame, audioEnd: number): number | undefined {
  const { frameCount, sizeBytes } = summary;
  const audioBytes = audioEnd - first.offset;
  const isCredible = Math.abs(sizeBytes - audioBytes) <= MAX_FRAME_BYTES &&
    frameCount * MIN_FRAME_BYTES <= audioBytes && audioBytes <= (frameCount + 1) * MAX_FRAME_BYTES;
  return isCredible ? frameCount * first.header.durationTicks : undefined;
}

/** The duration by arithmetic, if the frames in every probe have the first one's rate and lie where that puts them. */
export async function constantRateDurationTicks(
  source: ByteSource,
  first: Frame,
  audioEnd: number,
): Promise<number | undefined> {
  const { durationTicks, kilobitsPerSecond, sampleRateHz } = first.header;
  const meanFrameBytes = durationTicks / TICKS_PER_MS * kilobitsPerSecond / 8;
  const strideBytes = Math.max(0, audioEnd - first.offset - PROBE_BYTES) / (PROBE_COUNT - 1);
  let frameNumber = 0;
  for (let probe = 0; probe < PROBE_COUNT; probe++) {
    const from = { offset: first.offset + Math.round(probe * strideBytes), ticks: 0, sampleRateHz: 0 };
    const { frames } = await readFrames(source, from, audioEnd, PROBE_BYTES);
    if (frames.length === 0) return undefined;
    for (const { header, offset } of frames) {
      frameNumber = Math.round((offset - first.offset) / meanFrameBytes);
      const isInPlace = Math.abs(offset - first.offset - frameNumber * meanFrameBytes) <= MAX_DRIFT_BYTES;
      if (!isInPlace || header.kilobitsPerSecond !== kilobitsPerSecond || header.sampleRateHz !== sampleRateHz) {
        return undefined;
      }
    }
  }
  return (frameNumber + 1) * durationTicks;
}
