/** The video usability information at the end of a sequence parameter set, which starts alike in H.264 and HEVC. */

import type { BitReader } from "../bits.ts";
import type { VideoFormat } from "../format.ts";

export type Usability = Pick<VideoFormat, "pixelAspect" | "transfer">;

/** Table E-1. */
const ASPECT_WIDTHS = [0, 1, 12, 10, 16, 40, 24, 20, 32, 80, 18, 15, 64, 160, 4, 3, 2];
const ASPECT_HEIGHTS = [0, 1, 11, 11, 11, 33, 11, 11, 11, 33, 11, 11, 33, 99, 3, 2, 1];
const SPELT_OUT_ASPECT = 255;
/** The most that HEVC allows. They bound the loops over a damaged set. */
const MAX_REFERENCE_SETS = 64;
const MAX_REFERENCE_PICTURES = 16;
const MAX_LONG_TERM_PICTURES = 32;

/** Reads from the flag that says whether there is any such information (annex E of both standards). */
export function readUsability(bits: BitReader): Usability {
  if (!bits.flag()) return {};
  const pixelAspect = bits.flag() ? readPixelAspect(bits) : undefined;
  if (bits.flag()) bits.skip(1); // Overscan.
  if (!bits.flag()) return { pixelAspect };
  bits.skip(4); // The video format and the range.
  if (!bits.flag()) return { pixelAspect };
  bits.skip(8); // The colour primaries.
  const transfer = bits.bits(8);
  return bits.isOverrun ? { pixelAspect } : { pixelAspect, transfer };
}

/** `bits` is just past the bit depths of an HEVC sequence parameter set (H.265, 7.3.2.2.1). */
export function readHevcTransfer(bits: BitReader, subLayers: number): number | undefined {
  const orderBits = bits.golomb() + 4;
  skipGolombs(bits, 3 * (bits.flag() ? subLayers + 1 : 1)); // Buffer sizes.
  skipGolombs(bits, 6); // Block sizes.
  if (bits.flag() && bits.flag()) skipScalingLists(bits);
  bits.skip(2);
  if (bits.flag()) {
    bits.skip(8); // PCM.
    skipGolombs(bits, 2);
    bits.skip(1);
  }
  skipReferenceSets(bits);
  if (bits.flag()) bits.skip(Math.min(bits.golomb(), MAX_LONG_TERM_PICTURES) * Math.min(orderBits + 1, 17));
  bits.skip(2);
  return readUsability(bits).transfer;
}

function readPixelAspect(bits: BitReader): VideoFormat["pixelAspect"] {
  const code = bits.bits(8);
  const [across, down] = code === SPELT_OUT_ASPECT
    ? [bits.bits(16), bits.bits(16)]
    : [ASPECT_WIDTHS[code], ASPECT_HEIGHTS[code]];
  return across > 0 && down > 0 && !bits.isOverrun ? [across, down] : undefined;
}

/** H.265, 7.3.4. */
function skipScalingLists(bits: BitReader): void {
  for (const [listCount, valueCount] of [[6, 16], [6, 64], [6, 65], [2, 65]]) {
    for (let left = listCount; left > 0; left--) skipGolombs(bits, bits.flag() ? valueCount : 1);
  }
}

/** H.265, 7.3.7. */
function skipReferenceSets(bits: BitReader): void {
  const setCount = Math.min(bits.golomb(), MAX_REFERENCE_SETS);
  for (let index = 0, pictureCount = 0; index < setCount; index++) {
    if (index > 0 && bits.flag()) {
      // It is predicted from the set before, and keeps some of that set's pictures.
      bits.skip(1);
      bits.golomb();
      let keptCount = 0;
      for (let left = pictureCount + 1; left > 0; left--) if (bits.flag() || bits.flag()) keptCount++;
      pictureCount = keptCount;
    } else {
      pictureCount = Math.min(bits.golomb() + bits.golomb(), MAX_REFERENCE_PICTURES);
      for (let left = pictureCount; left > 0; left--) {
        bits.golomb();
        bits.skip(1);
      }
    }
  }
}

function skipGolombs(bits: BitReader, count: number): void {
  while (count-- > 0) bits.golomb();
}
