/** H.264 (RFC 6184, packetization mode 1) and HEVC (RFC 7798), which differ only in the headers of their NAL units. */

import { bigEndian, type Bytes, concatBytes } from "../../base/bytes.ts";
import { fieldsOf, nalUnits, readParameterSets } from "../codecs/nal.ts";
import type { Packet, Track } from "../packet.ts";
import { type Assembler, fragment, type PayloadFormat, VIDEO_CLOCK_HZ, videoTrackWith } from "./payload_format.ts";
import { uint16At } from "./rtp_packet.ts";

const [START, END] = [0x80, 0x40];
const LENGTH_BYTES = 4;
const MAX_UNITS = 4096;
/** Of each type. */
const MAX_PARAMETER_SETS = 16;
const MAX_PARAMETER_SET_BYTES = 4096;

interface NalSyntax {
  readonly name: string;
  readonly codec: string;
  readonly headerBytes: number;
  readonly aggregateType: number;
  readonly fragmentType: number;
  readonly delimiterType: number;
  /** In the order that a decoder needs them. */
  readonly setTypes: readonly number[];
  typeOf(unit: Uint8Array): number;
  /** The unit's header with another type. */
  headerAs(unit: Uint8Array, type: number): number[];
  isSlice(type: number): boolean;
  isKeySlice(type: number): boolean;
  /** Reads a configuration record. */
  readConfig(config: Uint8Array): { lengthBytes: number; sets: Uint8Array[] };
  /** Writes one, from the parameter sets of each of `setTypes`. */
  writeConfig(sets: readonly (readonly Uint8Array[])[]): Uint8Array;
}

const withLengths = (units: readonly Uint8Array[], lengthBytes: number): Bytes[] =>
  units.flatMap((unit) => [bigEndian(unit.length, lengthBytes), unit]);

export const H264: PayloadFormat = formatOf({
  name: "H264",
  codec: "avc1",
  headerBytes: 1,
  aggregateType: 24,
  fragmentType: 28,
  delimiterType: 9,
  setTypes: [7, 8],
  typeOf: (unit) => unit[0] & 31,
  headerAs: (unit, type) => [unit[0] & 0xe0 | type & 31],
  isSlice: (type) => type >= 1 && type <= 5,
  isKeySlice: (type) => type === 5,
  readConfig(config) {
    const sets: Uint8Array[] = [];
    const picturesAt = readParameterSets(config, 6, config[5] & 31, sets);
    readParameterSets(config, picturesAt + 1, config[picturesAt], sets);
    return { lengthBytes: (config[4] & 3) + 1, sets };
  },
  writeConfig: ([sequenceSets, pictureSets]) =>
    concatBytes([
      [1, ...sequenceSets[0].subarray(1, 4), 0xfc | LENGTH_BYTES - 1, 0xe0 | sequenceSets.length],
      ...withLengths(sequenceSets, 2),
      [pictureSets.length],
      ...withLengths(pictureSets, 2),
    ]),
});

export const HEVC: PayloadFormat = formatOf({
  name: "H265",
  codec: "hvc1",
  headerBytes: 2,
  aggregateType: 48,
  fragmentType: 49,
  delimiterType: 35,
  setTypes: [32, 33, 34],
  typeOf: (unit) => unit[0] >> 1 & 63,
  headerAs: (unit, type) => [unit[0] & 0x81 | (type & 63) << 1, unit[1]],
  isSlice: (type) => type < 32,
  isKeySlice: (type) => type >= 16 && type <= 23,
  readConfig(config) {
    const sets: Uint8Array[] = [];
    for (let left = config[22], at = 23; left > 0; left--) {
      at = readParameterSets(config, at + 3, uint16At(config, at + 1), sets);
    }
    return { lengthBytes: (config[21] & 3) + 1, sets };
  },
  writeConfig: (sets) =>
    concatBytes([
      hevcRecordFields(sets[1][0]),
      [sets.length],
      ...sets.flatMap((units, at) => [[0x80 | 32 + at, 0, units.length], ...withLengths(units, 2)]),
    ]),
});

/** The start of an HEVCDecoderConfigurationRecord, which repeats fields of the sequence parameter set (H.265, 7.3.2.2). */
function hevcRecordFields(sequenceSet: Uint8Array): number[] {
  const bits = fieldsOf(sequenceSet);
  bits.skip(20);
  const [subLayers, isNested] = [bits.bits(3), bits.bits(1)];
  const profileAndLevel = Array.from({ length: 12 }, () => bits.bits(8));
  let subLayerBits = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let left = subLayers; left > 0; left--) subLayerBits += bits.bits(1) * 88 + bits.bits(1) * 8;
  bits.skip(subLayerBits);
  bits.golomb(); // The set's id.
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1);
  bits.golomb(); // The size, and then the cropping.
  bits.golomb();
  for (let left = bits.flag() ? 4 : 0; left > 0; left--) bits.golomb();
  const depths = [0xf8 | bits.golomb(), 0xf8 | bits.golomb()];
  const layers = subLayers + 1 << 3 & 0x38 | isNested << 2 | LENGTH_BYTES - 1;
  return [1, ...profileAndLevel, 0xf0, 0, 0xfc, 0xfc | chromaFormat, ...depths, 0, 0, layers];
}

function formatOf(syntax: NalSyntax): PayloadFormat {
  return {
    name: syntax.name,
    kind: "video",
    codec: syntax.codec,
    clockRateHz: VIDEO_CLOCK_HZ,
    packetize: (frame, maxBytes) => packetize(syntax, frame, maxBytes),
    assembler: (parameterSets = []) => assemblerOf(syntax, parameterSets),
  };
}

/** A keyframe gets the track's parameter sets before it, unless it has its own, since a receiver may join at any one. */
function packetize(syntax: NalSyntax, { track, data, isKeyframe }: Packet, maxBytes: number): Uint8Array[] {
  const { typeOf, headerAs, headerBytes, setTypes } = syntax;
  const { lengthBytes, sets } = track.config
    ? syntax.readConfig(track.config)
    : { lengthBytes: LENGTH_BYTES, sets: [] };
  const units = (nalUnits(data, lengthBytes) ?? []).filter((unit) =>
    unit.length >= headerBytes && typeOf(unit) !== syntax.delimiterType && typeOf(unit) < syntax.aggregateType
  );
  const hasSets = setTypes.every((type) => units.some((unit) => typeOf(unit) === type));
  return (isKeyframe && !hasSets ? [...sets, ...units] : units).flatMap((unit) =>
    unit.length <= maxBytes
      ? [unit]
      : fragment(unit.subarray(headerBytes), maxBytes, headerBytes + 1, (first, last) => [
        ...headerAs(unit, syntax.fragmentType),
        (first ? START : 0) | (last ? END : 0) | typeOf(unit),
      ])
  );
}

/** Parameter sets leave the frames and become the track's config, so a change of size makes a new track. */
function assemblerOf(syntax: NalSyntax, parameterSets: readonly Uint8Array[]): Assembler {
  const { typeOf, setTypes } = syntax;
  const sets: Uint8Array[][] = setTypes.map(() => []);
  let track: Track | undefined;
  const learn = (units: readonly Uint8Array[]) => {
    const found = setTypes.map((type) =>
      units.filter((unit) => typeOf(unit) === type && unit.length <= MAX_PARAMETER_SET_BYTES)
    );
    if (found.every(({ length }) => length === 0)) return;
    for (const [at, units] of found.entries()) {
      // Some senders repeat each set within a frame.
      const distinct = new Map(units.slice(0, MAX_PARAMETER_SETS).map((unit) => [unit.toHex(), unit.slice()]));
      if (distinct.size > 0) sets[at] = [...distinct.values()];
    }
    if (sets.every(({ length }) => length > 0)) track = videoTrackWith(track, syntax.codec, syntax.writeConfig(sets));
  };
  learn(parameterSets);
  return (payloads) => {
    const units = unitsIn(syntax, payloads);
    if (units === undefined) return "broken";
    learn(units);
    const slice = units.find((unit) => syntax.isSlice(typeOf(unit)));
    if (slice === undefined) return "empty";
    // In both codecs, a slice's first bit is set if it starts the picture.
    if (track === undefined || !(slice[syntax.headerBytes] & 0x80)) return "broken";
    const kept = units.filter((unit) => !setTypes.includes(typeOf(unit)) && typeOf(unit) !== syntax.delimiterType);
    return { track, data: concatBytes(withLengths(kept, LENGTH_BYTES)), isKeyframe: syntax.isKeySlice(typeOf(slice)) };
  };
}

function unitsIn(syntax: NalSyntax, payloads: readonly Uint8Array[]): Uint8Array[] | undefined {
  const { headerBytes } = syntax;
  const units: Uint8Array[] = [];
  let pieces: Bytes[] | undefined;
  for (const payload of payloads) {
    const type = syntax.typeOf(payload);
    if (type === syntax.fragmentType) {
      const flags = payload[headerBytes];
      if (flags & START) pieces = [syntax.headerAs(payload, flags)];
      if (pieces === undefined) return undefined;
      pieces.push(payload.subarray(headerBytes + 1));
      if (!(flags & END)) continue;
      units.push(concatBytes(pieces));
      pieces = undefined;
    } else if (pieces !== undefined) return undefined;
    else if (type === syntax.aggregateType) {
      const inner = nalUnits(payload.subarray(headerBytes), 2);
      if (inner === undefined) return undefined;
      units.push(...inner.filter(({ length }) => length >= headerBytes));
    } else if (type < syntax.aggregateType && payload.length >= headerBytes) units.push(payload);
    if (units.length > MAX_UNITS) return undefined;
  }
  return pieces === undefined ? units : undefined;
}
