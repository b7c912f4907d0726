/** AV1, by the Alliance for Open Media's RTP specification. There its units (OBUs) travel without their size fields. */

import { type Bytes, concatBytes, joinBytes } from "../../base/bytes.ts";
import { BitReader } from "../codecs/bits.ts";
import type { Track } from "../packet.ts";
import { type PayloadFormat, VIDEO_CLOCK_HZ, videoTrackWith } from "./payload_format.ts";

/** The aggregation header. */
const Flag = { continued: 0x80, continues: 0x40, newSequence: 0x08 } as const;
const [HAS_EXTENSION, HAS_SIZE] = [4, 2];
const SEQUENCE_HEADER = 1;
/** Temporal delimiters, tile lists and padding are neither sent nor stored. */
const OMITTED_TYPES = [2, 8, 15];
const MAX_UNITS = 4096;
const MAX_SIZE_BYTES = 8;
const RECORD_BYTES = 4;
/** The most that the length of a piece takes. */
const LENGTH_BYTES = 2;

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
    return aggregate(units, maxBytes, isKeyframe);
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

/**
 * Fills payloads with units, each piece behind its length. Every payload but the last ends within a unit, because Chromium
 * takes one that ends with a whole unit for the end of a picture.
 */
function aggregate(units: readonly Uint8Array[], maxBytes: number, isKeyframe: boolean): Uint8Array[] {
  const payloads: Uint8Array[] = [];
  let flags: number = isKeyframe ? Flag.newSequence : 0;
  let [pieces, roomBytes]: [Bytes[], number] = [[], maxBytes - 1];
  for (const unit of units) {
    // Unless it is the last, a unit must leave room for the start of the next.
    const spareBytes = unit === units.at(-1) ? 0 : LENGTH_BYTES + 1;
    for (let rest = unit; rest.length > 0;) {
      const fits = LENGTH_BYTES + rest.length + spareBytes <= roomBytes;
      const piece = fits ? rest : rest.subarray(0, Math.max(1, Math.min(rest.length - 1, roomBytes - LENGTH_BYTES)));
      pieces.push(sizeField(piece.length), piece);
      roomBytes -= LENGTH_BYTES + piece.length;
      rest = rest.subarray(piece.length);
      if (fits || (rest.length === 0 && spareBytes === 0)) continue;
      payloads.push(joinBytes([rest.length > 0 ? flags | Flag.continues : flags], ...pieces));
      [flags, pieces, roomBytes] = [rest.length > 0 ? Flag.continued : 0, [], maxBytes - 1];
    }
  }
  return pieces.length > 0 ? [...payloads, joinBytes([flags], ...pieces)] : payloads;
}

function sizeField(size: number): number[] {
  return size < 0x80 ? [size] : [0x80 | size & 0x7f, ...sizeField(size >> 7)];
}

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
  const header = [unit[0] | HAS_SIZE, ...unit.subarray(1, headerBytes)];
  return [header, sizeField(unit.length - headerBytes), unit.subarray(headerBytes)];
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
