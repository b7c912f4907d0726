/** AV1, by the Alliance for Open Media's RTP specification. There its units (OBUs) travel without their size fields. */

import { type Bytes, concatBytes, joinBytes } from "../../base/bytes.ts";
import { BitReader } from "../codecs/bits.ts";
import type { Track } from "../packet.ts";
import { fragment, type PayloadFormat, VIDEO_CLOCK_HZ, videoTrackWith } from "./payload_format.ts";

/** The aggregation header. `oneUnit` is a value of its two-bit count. */
const Flag = { continued: 0x80, continues: 0x40, oneUnit: 0x10, newSequence: 0x08 } as const;
const [HAS_EXTENSION, HAS_SIZE] = [4, 2];
const SEQUENCE_HEADER = 1;
/** Temporal delimiters, tile lists and padding are neither sent nor stored. */
const OMITTED_TYPES = [2, 8, 15];
const MAX_UNITS = 4096;
const MAX_SIZE_BYTES = 8;
const RECORD_BYTES = 4;

const typeOf = (unit: Uint8Array) => unit[0] >> 3 & 15;
const headerBytesOf = (first: number) => first & HAS_EXTENSION ? 2 : 1;
const isKept = (unit: Uint8Array) => unit.length >= headerBytesOf(unit[0]) && !OMITTED_TYPES.includes(typeOf(unit));
const isSequenceHeader = (unit: Uint8Array) => typeOf(unit) === SEQUENCE_HEADER;

export const AV1: PayloadFormat = {
  name: "AV1",
  kind: "video",
  codec: "av01",
  clockRateHz: VIDEO_CLOCK_HZ,
  packetize({ track, data, isKeyframe }, maxBytes) {
    const units = withoutSizes(data).filter(isKept);
    if (isKeyframe && track.config !== undefined && !units.some(isSequenceHeader)) {
      units.unshift(...withoutSizes(track.config.subarray(RECORD_BYTES)).filter(isSequenceHeader));
    }
    return units.flatMap((unit, at) =>
      fragment(unit, maxBytes, 1, (isFirst, isLast) => [
        Flag.oneUnit | (isFirst ? 0 : Flag.continued) | (isLast ? 0 : Flag.continues) |
        (isKeyframe && isFirst && at === 0 ? Flag.newSequence : 0),
      ])
    );
  },
  assembler() {
    let track: Track | undefined;
    return (payloads) => {
      const units = unitsIn(payloads)?.filter(isKept);
      if (units === undefined) return "broken";
      const header = units.find(isSequenceHeader);
      if (header !== undefined) track = videoTrackWith(track, "av01", joinBytes(recordOf(header), ...withSize(header)));
      if (units.every(isSequenceHeader)) return "empty";
      const isKeyframe = header !== undefined && (payloads[0][0] & Flag.newSequence) !== 0;
      return track === undefined ? "broken" : { track, data: concatBytes(units.flatMap(withSize)), isKeyframe };
    };
  },
};

/** Reads a LEB128 number, and gives it with the position after it. */
function readSize(bytes: Uint8Array, at: number): [size: number, end: number] {
  let size = 0;
  for (let place = 0; place < MAX_SIZE_BYTES; place++) {
    size += (bytes[at] & 0x7f) * 128 ** place;
    if (!(bytes[at++] & 0x80)) break;
  }
  return [size, at];
}

function withoutSizes(data: Uint8Array): Uint8Array[] {
  const units: Uint8Array[] = [];
  for (let at = 0; at < data.length && units.length < MAX_UNITS;) {
    const headerEnd = at + headerBytesOf(data[at]);
    const [size, start] = data[at] & HAS_SIZE ? readSize(data, headerEnd) : [data.length - headerEnd, headerEnd];
    units.push(joinBytes([data[at] & ~HAS_SIZE], data.subarray(at + 1, headerEnd), data.subarray(start, start + size)));
    at = start + size;
  }
  return units;
}

function withSize(unit: Uint8Array): Bytes[] {
  if (unit[0] & HAS_SIZE) return [unit];
  const headerBytes = headerBytesOf(unit[0]);
  const size: number[] = [];
  let left = unit.length - headerBytes;
  for (; left >= 0x80; left >>= 7) size.push(0x80 | left & 0x7f);
  return [[unit[0] | HAS_SIZE, ...unit.subarray(1, headerBytes), ...size, left], unit.subarray(headerBytes)];
}

function unitsIn(payloads: readonly Uint8Array[]): Uint8Array[] | undefined {
  const units: Uint8Array[][] = [];
  let isOpen = false;
  for (const payload of payloads) {
    if (((payload[0] & Flag.continued) !== 0) !== isOpen) return undefined;
    // Where the header counts the units, the last one has no length before it.
    const count = payload[0] >> 4 & 3;
    for (let at = 1, number = 1; at < payload.length; number++) {
      const [size, start] = number === count ? [payload.length - at, at] : readSize(payload, at);
      at = start + size;
      if (at > payload.length || units.length > MAX_UNITS) return undefined;
      if (number > 1 || !isOpen) units.push([]);
      units.at(-1)?.push(payload.subarray(start, at));
    }
    isOpen = (payload[0] & Flag.continues) !== 0;
  }
  return isOpen ? undefined : units.map(concatBytes);
}

/**
 * The fixed part of an AV1CodecConfigurationRecord. Decoders go by the sequence header that follows it, so the colour
 * fields, which lie deep in that header, are given as 8-bit 4:2:0. A level that follows timing information is given as 4.0.
 */
function recordOf(sequenceHeader: Uint8Array): number[] {
  const [unit] = withoutSizes(sequenceHeader);
  const bits = new BitReader(unit.subarray(headerBytesOf(unit[0])));
  const profile = bits.bits(3);
  bits.skip(1);
  const isReduced = bits.flag();
  const hasTiming = !isReduced && bits.flag();
  if (!isReduced) bits.skip(18);
  const level = hasTiming ? 8 : bits.bits(5);
  return [0x81, profile << 5 | level, 0x0c, 0];
}
