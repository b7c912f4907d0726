/** AAC with a header on each frame (ISO 14496-3, 1.A.2), as MPEG-TS and many hardware encoders have it. */

import { readBigEndian } from "../../../base/bytes.ts";
import { SAMPLE_RATES } from "../aac.ts";

const HEADER_BYTES = 7;
const CRC_BYTES = 2;
export const ADTS_FRAME_SAMPLES = 1024;

export interface AdtsFrame {
  /** The AudioSpecificConfig that says what the header says. */
  readonly config: Uint8Array;
  readonly sampleRateHz: number;
  /** Raw AAC. */
  readonly data: Uint8Array;
  /** How many blocks of 1024 samples `data` holds. It is 1 wherever the header says where each block starts. */
  readonly blockCount: number;
}

/** Raw AAC never starts like this: these bits would end the frame before its first element. */
export function isAdts(bytes: Uint8Array, at = 0): boolean {
  return bytes[at] === 0xff && (bytes[at + 1] & 0xf6) === 0xf0 && at + HEADER_BYTES <= bytes.length &&
    (bytes[at + 2] >> 2 & 15) < SAMPLE_RATES.length;
}

/** Gives up to `most` frames from the start of `bytes`. */
export function parseAdts(bytes: Uint8Array, most = Infinity): AdtsFrame[] {
  const frames: AdtsFrame[] = [];
  for (let at = 0; isAdts(bytes, at) && frames.length < most;) {
    const objectType = (bytes[at + 2] >> 6) + 1;
    const rateIndex = bytes[at + 2] >> 2 & 15;
    const channels = readBigEndian(bytes, at + 2, 2) >> 6 & 7;
    const config = Uint8Array.of(objectType << 3 | rateIndex >> 1, rateIndex << 7 | channels << 3);
    const statedBytes = readBigEndian(bytes, at + 3, 3) >> 5 & 0x1fff;
    // Some encoders state a wrong length, so it is believed only if another frame or mere padding follows.
    const isRight = statedBytes >= HEADER_BYTES &&
      (isAdts(bytes, at + statedBytes) || bytes.subarray(at + statedBytes).every((byte) => byte === 0));
    const frame = bytes.subarray(at, isRight ? at + statedBytes : bytes.length);
    for (const block of blocksOf(frame)) frames.push({ config, sampleRateHz: SAMPLE_RATES[rateIndex], ...block });
    at += frame.length;
  }
  return frames;
}

function blocksOf(frame: Uint8Array): Pick<AdtsFrame, "data" | "blockCount">[] {
  const blockCount = (frame[6] & 3) + 1;
  const hasCrc = (frame[1] & 1) === 0;
  if (!hasCrc || blockCount === 1) {
    return [{ data: frame.subarray(HEADER_BYTES + (hasCrc ? CRC_BYTES : 0)), blockCount }];
  }
  // The header lists where each block after the first starts, and each block ends in a checksum of its own.
  const body = frame.subarray(HEADER_BYTES + 2 * (blockCount - 1) + CRC_BYTES);
  const startOf = (index: number) =>
    index === 0 ? 0 : index === blockCount ? body.length : readBigEndian(frame, HEADER_BYTES + 2 * (index - 1), 2);
  return Array.from({ length: blockCount }, (_, index) => ({
    data: body.subarray(startOf(index), Math.max(0, startOf(index + 1) - CRC_BYTES)),
    blockCount: 1,
  }));
}
