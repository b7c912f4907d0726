import { BitReader } from "./bits.ts";
import type { VideoFormat } from "./format.ts";

const RECORD_BYTES = 4;
const RECORD_VERSION_1 = 0x81;
const DESCRIPTOR_TAG = 0x80;
const SEQUENCE_HEADER = 1;
/** A temporal delimiter with its size field. MP4 leaves it out. */
const DELIMITER = [0x12, 0];
/** A sequence header comes before the frame. */
const MAX_UNITS_SEARCHED = 16;
const MAX_SIZE_BYTES = 8;

/** `start` is an AV1CodecConfigurationRecord, which need not hold the sequence header, or an AV1 video descriptor. */
export function describeAv1(start: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  // Behind its tag and length the descriptor is the record, but for three bits of the last byte.
  const header = start[0] === DESCRIPTOR_TAG ? Uint8Array.of(...start.subarray(2, 5), start[5] & 0x1f) : start;
  if (header.length < RECORD_BYTES || header[0] !== RECORD_VERSION_1) return undefined;
  const sequenceHeader = findSequenceHeader(header.subarray(RECORD_BYTES)) ?? findSequenceHeader(keyframe);
  const size = sequenceHeader && readPicture(new BitReader(sequenceHeader));
  if (size === undefined) return undefined;
  const level = String(header[1] & 31).padStart(2, "0") + (header[2] & 0x80 ? "H" : "M");
  const depth = header[2] & 0x20 ? "12" : header[2] & 0x40 ? "10" : "08";
  return {
    kind: "video",
    entryType: "av01",
    configType: "av1C",
    config: header,
    codecString: `av01.${header[1] >> 5}.${level}.${depth}`,
    ...size,
    toSample: (frame) => DELIMITER.every((byte, at) => frame[at] === byte) ? frame.subarray(DELIMITER.length) : frame,
  };
}

function findSequenceHeader(units: Uint8Array): Uint8Array | undefined {
  for (let at = 0, count = 0; at < units.length && count < MAX_UNITS_SEARCHED; count++) {
    const head = units[at];
    at += head & 4 ? 2 : 1;
    let sizeBytes = head & 2 ? 0 : units.length - at;
    for (let place = 0, more = (head & 2) !== 0; more && place < MAX_SIZE_BYTES; place++) {
      sizeBytes += (units[at] & 0x7f) * 128 ** place;
      more = units[at++] >= 0x80;
    }
    if ((head >> 3 & 15) === SEQUENCE_HEADER) return units.subarray(at, at + sizeBytes);
    at += sizeBytes;
  }
  return undefined;
}

/** AV1, 5.5. */
function readPicture(bits: BitReader): Pick<VideoFormat, "width" | "height" | "transfer"> | undefined {
  const profile = bits.bits(3);
  bits.skip(1);
  const isReduced = bits.flag();
  if (isReduced) bits.skip(5);
  else skipOperatingPoints(bits);
  const widthBits = bits.bits(4) + 1;
  const heightBits = bits.bits(4) + 1;
  const size = { width: bits.bits(widthBits) + 1, height: bits.bits(heightBits) + 1 };
  if (bits.isOverrun) return undefined;
  skipCodingTools(bits, isReduced);
  if (bits.flag() && profile === 2) bits.skip(1); // The bit depth.
  if (profile !== 1) bits.skip(1); // Monochrome.
  // The colour primaries come first, in the high byte.
  return { ...size, transfer: bits.flag() ? bits.bits(16) & 0xff : undefined };
}

function skipCodingTools(bits: BitReader, isReduced: boolean): void {
  if (!isReduced && bits.flag()) bits.skip(7); // Frame ids.
  bits.skip(3);
  if (!isReduced) {
    bits.skip(4);
    const hasOrderHint = bits.flag();
    if (hasOrderHint) bits.skip(2);
    const mayHaveScreenContent = bits.flag() || bits.flag();
    if (mayHaveScreenContent && !bits.flag()) bits.skip(1);
    if (hasOrderHint) bits.skip(3);
  }
  bits.skip(3);
}

function skipOperatingPoints(bits: BitReader): void {
  let delayBits = 0;
  if (bits.flag()) {
    bits.skip(64); // Timing.
    if (bits.flag()) bits.golomb();
    if (bits.flag()) {
      delayBits = bits.bits(5) + 1;
      bits.skip(42); // The rest of the decoder model.
    }
  }
  const hasDisplayDelay = bits.flag();
  for (let left = bits.bits(5) + 1; left > 0; left--) {
    bits.skip(12);
    if (bits.bits(5) > 7) bits.skip(1); // High levels have tiers.
    if (delayBits > 0 && bits.flag()) bits.skip(2 * delayBits + 1);
    if (hasDisplayDelay && bits.flag()) bits.skip(4);
  }
}
