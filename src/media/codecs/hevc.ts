import { bigEndian, concatBytes, readBigEndian } from "../../base/bytes.ts";
import type { BitReader } from "./bits.ts";
import type { ConfigRecord, NalSyntax, ParameterSet, UnitKind } from "./common/nal_syntax.ts";
import { readHevcTransfer } from "./common/usability.ts";
import type { VideoFormat } from "./format.ts";
import {
  cropped,
  encodeParameterSets,
  fieldsOf,
  nalUnits,
  readParameterSets,
  type Sampling,
  withoutEmptyUnits,
  withParameterSets,
} from "./nal.ts";

const ARRAYS_AT = 23;
const VIDEO_SET = 32;
const SEQUENCE_SET = 33;
const PICTURE_SET = 34;
const DELIMITER = 35;
const PROFILE_BITS = 88;
const LEVEL_BITS = 8;

const typeOf = (unit: Uint8Array): number => unit[0] >> 1 & 63;

const SET_TYPES = ["vps", "sps", "pps"] as const;
const MAX_SET_ID = 63;
/** The slice types at which a decoder can start (table 7-1). Only some of them can have pictures that are skipped. */
const FIRST_ENTRY_TYPE = 16;
const LAST_ENTRY_TYPE = 21;
const OPEN_ENTRY_TYPES = [16, 21];
/** By `nal_unit_type`. Types 48 to 63 are left to applications, such as Dolby Vision. */
const UNIT_KINDS: readonly UnitKind[] = Array.from({ length: 64 }, (_, type) => {
  if (type < VIDEO_SET) return "slice";
  if (type <= PICTURE_SET) return "parameter-set";
  if (type === DELIMITER) return "delimiter";
  if (type === 39) return "sei";
  return (type >= 41 && type <= 44) || (type >= 48 && type <= 55) ? "prefix" : "suffix";
});

export const HEVC: NalSyntax = {
  name: "HEVC",
  headerBytes: 2,
  setTypes: SET_TYPES,
  lengthSizeAt: 21,
  kindAt(bytes, at) {
    if (bytes[at] >= 0x80 || (bytes[at + 1] & 7) === 0) return "invalid";
    // A further layer, such as an alpha channel, has parameter sets and slices of its own, which only pass.
    const isBaseLayer = (bytes[at] & 1) === 0 && bytes[at + 1] < 8;
    return isBaseLayer ? UNIT_KINDS[bytes[at] >> 1] : "suffix";
  },
  entryAt(bytes, at, hasRecoveryPoint) {
    const type = bytes[at] >> 1;
    if (type < FIRST_ENTRY_TYPE || type > LAST_ENTRY_TYPE) return hasRecoveryPoint ? "gradual" : "none";
    return OPEN_ENTRY_TYPES.includes(type) ? "open" : "closed";
  },
  parseSet(bytes) {
    const type = SET_TYPES[typeOf(bytes) - VIDEO_SET];
    const bits = fieldsOf(bytes);
    if (type === "sps") {
      const sps = parseSequenceSet(bits);
      if (sps === undefined || sps.id > MAX_SET_ID) return undefined;
      return { type, id: sps.id, bytes, format: [sps.profile[0], ...sps.sampling, JSON.stringify(sps.size)].join() };
    }
    bits.skip(16);
    const id = type === "vps" ? bits.bits(4) : bits.golomb();
    return id <= MAX_SET_ID && !bits.isOverrun ? { type, id, bytes } : undefined;
  },
  parseRecord,
  encodeRecord,
};

/** ISO 14496-15, 8.3.3.1. */
function parseRecord(record: Uint8Array): ConfigRecord | undefined {
  if (record.length < ARRAYS_AT || record[0] > 1) return undefined;
  const units: Uint8Array[] = [];
  for (let left = record[22], at = ARRAYS_AT; left > 0; left--) {
    at = readParameterSets(record, at + 3, readBigEndian(record, at + 1, 2), units);
  }
  return { lengthBytes: (record[21] & 3) + 1, units };
}

function encodeRecord(sets: readonly ParameterSet[]): Uint8Array {
  const { profile, sampling: [chromaFormat, lumaDepth, chromaDepth], subLayers, isNested } = parseSequenceSet(
    fieldsOf(sets.find(({ type }) => type === "sps")!.bytes),
  )!;
  const arrays = SET_TYPES.flatMap((type, index) => {
    const own = sets.filter((set) => set.type === type);
    return [[0x80 | VIDEO_SET + index], bigEndian(own.length, 2), encodeParameterSets(own)];
  });
  return concatBytes([
    [1, ...profile],
    // Nothing is promised about segmentation, parallelism or the frame rate.
    [0xf0, 0, 0xfc, 0xfc | chromaFormat, 0xf8 | lumaDepth, 0xf8 | chromaDepth, 0, 0],
    [(subLayers + 1 & 7) << 3 | (isNested ? 4 : 0) | 3, SET_TYPES.length],
    ...arrays,
  ]);
}

/** `header` is an HEVCDecoderConfigurationRecord (ISO 14496-15, 8.3.3.1). */
export function describeHevc(header: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  const record = parseRecord(header);
  if (record === undefined) return undefined;
  const { lengthBytes, units } = record;
  const sets = units.filter((unit) => typeOf(unit) >= VIDEO_SET && typeOf(unit) <= PICTURE_SET);
  const sequenceSet = [...sets, ...nalUnits(keyframe, lengthBytes) ?? []].find((unit) => typeOf(unit) === SEQUENCE_SET);
  const size = sequenceSet && parseSequenceSet(fieldsOf(sequenceSet))?.size;
  if (size === undefined) return undefined;
  // Apple's players take only the first.
  const entryType = sets.length > 0 ? "hvc1" : "hev1";
  return {
    kind: "video",
    entryType,
    configType: "hvcC",
    config: header,
    codecString: `${entryType}.${profileString(header)}`,
    ...size,
    toSample: (frame) => withoutEmptyUnits(frame, lengthBytes),
    withConfig: (sample) => withParameterSets(sample, lengthBytes, sets, (unit) => typeOf(unit) === DELIMITER),
  };
}

/** ISO 14496-15, E.3. */
function profileString(header: Uint8Array): string {
  const reversedFlags = [...readBigEndian(header, 2, 4).toString(2).padStart(32, "0")].reverse().join("");
  const constraints = [...header.subarray(6, 12)];
  while (constraints.at(-1) === 0) constraints.pop();
  return [
    ["", "A", "B", "C"][header[1] >> 6] + (header[1] & 31),
    parseInt(reversedFlags, 2).toString(16),
    (header[1] & 0x20 ? "H" : "L") + header[12],
    ...constraints.map((byte) => byte.toString(16)),
  ].join(".").toUpperCase();
}

interface SequenceSet {
  readonly id: number;
  /** The 12 bytes of the general profile, tier and level. */
  readonly profile: readonly number[];
  readonly subLayers: number;
  readonly isNested: boolean;
  readonly sampling: Sampling;
  readonly size: { readonly width: number; readonly height: number; readonly transfer?: number };
}

/** H.265, 7.3.2.2.1. */
function parseSequenceSet(bits: BitReader): SequenceSet | undefined {
  bits.skip(20);
  const subLayers = bits.bits(3);
  const isNested = bits.flag();
  const profile = Array.from({ length: (PROFILE_BITS + LEVEL_BITS) / 8 }, () => bits.bits(8));
  let subLayerBits = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let left = subLayers; left > 0; left--) subLayerBits += bits.bits(1) * PROFILE_BITS + bits.bits(1) * LEVEL_BITS;
  bits.skip(subLayerBits);
  const id = bits.golomb();
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1);
  const size = cropped(bits, { width: bits.golomb(), height: bits.golomb() }, chromaFormat, 1);
  const sampling: Sampling = [chromaFormat, bits.golomb(), bits.golomb()];
  if (bits.isOverrun) return undefined;
  return { id, profile, subLayers, isNested, sampling, size: { ...size, transfer: readHevcTransfer(bits, subLayers) } };
}
