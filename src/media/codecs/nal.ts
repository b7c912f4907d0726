/** The NAL units of H.264 and HEVC. */

import { bigEndian, concatBytes, readBigEndian } from "../../base/bytes.ts";
import { BitReader } from "./bits.ts";

/** The fields that we read are all near the start. */
const MAX_PARSED_BYTES = 2048;
/** Real frames have a few slices, or one for each row of blocks. */
export const MAX_UNITS = 4096;

/** The chroma format, and how many bits more than 8 a luma and a chroma sample have. */
export type Sampling = readonly [chromaFormat: number, extraLumaBits: number, extraChromaBits: number];

/** The size of the length fields in every frame that has passed `Intake`. mpegts.js cannot read shorter ones. */
export const LENGTH_BYTES = 4;

/** The 4-byte length of the unit that starts at `at`. */
export function lengthBefore(bytes: Uint8Array, at: number): number {
  return (bytes[at - 4] << 24 | bytes[at - 3] << 16 | bytes[at - 2] << 8 | bytes[at - 1]) >>> 0;
}

/** Gives `undefined` if the lengths do not add up to the frame. */
export function nalUnits(frame: Uint8Array, lengthBytes: number): Uint8Array[] | undefined {
  const units: Uint8Array[] = [];
  for (let at = 0; at < frame.length;) {
    const end = at + lengthBytes + readBigEndian(frame, at, lengthBytes);
    if (end > frame.length || units.length === MAX_UNITS) return undefined;
    units.push(frame.subarray(at + lengthBytes, end));
    at = end;
  }
  return units;
}

export function joinNalUnits(units: readonly Uint8Array[], lengthBytes: number): Uint8Array {
  return concatBytes(units.flatMap((unit) => [bigEndian(unit.length, lengthBytes), unit]));
}

/** DJI's drones send units of no length, at which a browser stops decoding. */
export function withoutEmptyUnits(frame: Uint8Array, lengthBytes: number): Uint8Array {
  const units = nalUnits(frame, lengthBytes);
  if (!units?.some((unit) => unit.length === 0)) return frame;
  return joinNalUnits(units.filter((unit) => unit.length > 0), lengthBytes);
}

/** The sets go first, but for an access unit delimiter. */
export function withParameterSets(
  frame: Uint8Array,
  lengthBytes: number,
  sets: readonly Uint8Array[],
  isDelimiter: (unit: Uint8Array) => boolean,
): Uint8Array {
  const units = nalUnits(frame, lengthBytes);
  return units ? joinNalUnits(units.toSpliced(isDelimiter(units[0]) ? 1 : 0, 0, ...sets), lengthBytes) : frame;
}

/** Reads `count` units that each follow a 16-bit length, as a configuration record has them. Gives where they end. */
export function readParameterSets(record: Uint8Array, at: number, count: number, into: Uint8Array[]): number {
  for (; count > 0 && at + 2 < record.length && into.length < MAX_UNITS; count--) {
    const end = at + 2 + readBigEndian(record, at, 2);
    if (end > at + 2) into.push(record.subarray(at + 2, end));
    at = end;
  }
  return at;
}

export function encodeParameterSets(sets: readonly { readonly bytes: Uint8Array }[]): Uint8Array {
  return joinNalUnits(sets.map(({ bytes }) => bytes), 2);
}

/**
 * Splits bytes at start codes of any length (Annex B). What comes before the first start code is a unit too. Gives
 * `undefined` if there are too many units.
 */
export function splitAtStartCodes(bytes: Uint8Array): Uint8Array[] | undefined {
  const units: Uint8Array[] = [];
  let from = 0;
  const add = (end: number) => {
    // No unit ends in a zero byte, so these are padding or the start of a longer start code.
    while (end > from && bytes[end - 1] === 0) end--;
    if (end > from) units.push(bytes.subarray(from, end));
  };
  // A start code is 0, 0, 1. None can end within two bytes of a byte that is not 0, so most bytes are stepped over.
  for (let at = 2; at < bytes.length; at += bytes[at] === 0 ? 1 : 3) {
    if (bytes[at] !== 1 || bytes[at - 1] !== 0 || bytes[at - 2] !== 0) continue;
    if (units.length === MAX_UNITS) return undefined;
    add(at - 2);
    from = at + 1;
  }
  add(bytes.length);
  return units;
}

/** A unit's fields, without the bytes that keep them from looking like a start code. */
export function fieldsOf(unit: Uint8Array): BitReader {
  return new BitReader(
    unit.subarray(0, MAX_PARSED_BYTES).filter((byte, at) => !(byte === 3 && unit[at - 1] === 0 && unit[at - 2] === 0)),
  );
}

/** Takes the cropping, if the next flag announces any, off a coded size. `rowsPerUnit` is 2 for fields. */
export function cropped(
  bits: BitReader,
  { width, height }: { width: number; height: number },
  chromaFormat: number,
  rowsPerUnit: number,
): { width: number; height: number } {
  if (!bits.flag()) return { width, height };
  return {
    width: width - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 || chromaFormat === 2 ? 2 : 1),
    height: height - (bits.golomb() + bits.golomb()) * (chromaFormat === 1 ? 2 : 1) * rowsPerUnit,
  };
}
