import { type ByteSource, MediaError, READ_BYTES } from "../media_file.ts";
import { FRAME_HEADER_BYTES, type FrameHeader, MAX_FRAME_BYTES, parseFrameHeader } from "./frame_header.ts";
import { parseId3v2Header } from "./tag_bounds.ts";

/** The reader looks at least this far ahead, so that it finds the same frames wherever its reads begin and end. */
const LOOKAHEAD_BYTES = MAX_FRAME_BYTES + FRAME_HEADER_BYTES;

/** All that is needed to go on walking a file. */
export interface Position {
  readonly offset: number;
  readonly ticks: number;
  /** A frame of this rate at `offset` is believed as it stands. It is 0 after junk. */
  readonly sampleRateHz: number;
  /** Where the junk before `offset` began, if there has been no frame or tag since. */
  readonly junkOffset?: number;
}

export interface Frame extends Position {
  readonly header: FrameHeader;
  readonly bytes: Uint8Array;
}

export function invalidMp3(cause: string): MediaError {
  return new MediaError("invalid-structure", `Cannot read the MP3 file: ${cause}`);
}

/** Finds the whole frames in one read, passing over junk and ID3v2 tags. There may be none, yet `next` moves on. */
export async function readFrames(
  source: ByteSource,
  from: Position,
  audioEnd: number,
  readBytes = READ_BYTES,
): Promise<{ frames: Frame[]; next: Position }> {
  const lengthBytes = Math.min(readBytes, audioEnd - from.offset);
  if (lengthBytes <= 0) return { frames: [], next: from };
  const bytes = await source.read(from.offset, lengthBytes);
  if (bytes.length < lengthBytes) throw invalidMp3("the file has shrunk since it was opened");
  const limit = from.offset + lengthBytes === audioEnd ? lengthBytes : lengthBytes - LOOKAHEAD_BYTES;

  const frames: Frame[] = [];
  let { ticks, sampleRateHz, junkOffset } = from;
  let at = 0;
  while (at < limit) {
    const header = parseFrameHeader(bytes, at);
    if (header && isFrame(bytes, at, header, sampleRateHz)) {
      sampleRateHz = header.sampleRateHz;
      frames.push({
        offset: from.offset + at,
        ticks,
        sampleRateHz,
        junkOffset,
        header,
        bytes: bytes.subarray(at, at + header.sizeBytes),
      });
      junkOffset = undefined;
      ticks += header.durationTicks;
      at += header.sizeBytes;
    } else {
      sampleRateHz = 0;
      const tag = parseId3v2Header(bytes, at);
      // Files that were joined end to end have the tags of one and then the next between their frames.
      junkOffset = tag ? undefined : junkOffset ?? from.offset + at;
      at += tag?.sizeBytes ?? 1;
    }
  }
  return { frames, next: { offset: from.offset + at, ticks, sampleRateHz, junkOffset } };
}

/** Junk can look like a header, so one that does not continue a run needs another, or the end, right after it. */
function isFrame(bytes: Uint8Array, at: number, header: FrameHeader, expectedRateHz: number): boolean {
  const end = at + header.sizeBytes;
  if (end > bytes.length) return false;
  return header.sampleRateHz === expectedRateHz || end === bytes.length ||
    parseFrameHeader(bytes, end)?.sampleRateHz === header.sampleRateHz;
}
