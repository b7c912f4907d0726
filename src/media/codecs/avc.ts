import { concatBytes } from "../../base/bytes.ts";
import { BitReader } from "./bits.ts";
import type { ConfigRecord, NalSyntax, ParameterSet, UnitKind } from "./common/nal_syntax.ts";
import { readUsability } from "./common/usability.ts";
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

const SEQUENCE_SET = 7;
const PICTURE_SET = 8;
const DELIMITER = 9;
const IDR_SLICE = 5;
/** The slice types I and SI, modulo 5 (table 7-6). */
const INTRA_SLICES = [2, 4];
/** A record counts its sets in 5 and 8 bits, which is one short of the 32 and 256 ids. */
const MAX_SEQUENCE_SETS = 31;
const MAX_PICTURE_SETS = 255;
/** By `nal_unit_type` (table 7-1). Types 24 to 31 are left to applications, such as Dolby Vision. */
const UNIT_KINDS: readonly UnitKind[] = Array.from({ length: 32 }, (_, type) => {
  if (type === 0) return "invalid";
  if (type === 1 || type === 2 || type === IDR_SLICE) return "slice";
  if (type === 6) return "sei";
  if (type === SEQUENCE_SET || type === PICTURE_SET) return "parameter-set";
  if (type === DELIMITER) return "delimiter";
  return type >= 13 && type <= 18 ? "prefix" : "suffix";
});
const PROFILES_WITH_CHROMA_FORMAT = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const MAX_ORDER_CYCLE = 255;

export const AVC: NalSyntax = {
  name: "H.264",
  headerBytes: 1,
  setTypes: ["sps", "pps"],
  lengthSizeAt: 4,
  kindAt: (bytes, at) => bytes[at] < 0x80 ? UNIT_KINDS[bytes[at] & 31] : "invalid",
  entryAt(bytes, at, hasRecoveryPoint) {
    if ((bytes[at] & 31) === IDR_SLICE) return "closed";
    const bits = new BitReader(bytes, at + 1);
    bits.golomb(); // The slice's first macroblock.
    const isIntra = INTRA_SLICES.includes(bits.golomb() % 5);
    if (hasRecoveryPoint) return isIntra ? "open" : "gradual";
    return isIntra ? "intra" : "none";
  },
  parseSet(bytes) {
    const bits = fieldsOf(bytes);
    if ((bits.bits(8) & 31) === PICTURE_SET) {
      const id = bits.golomb();
      return id <= MAX_PICTURE_SETS && !bits.isOverrun ? { type: "pps", id, bytes } : undefined;
    }
    const sps = parseSequenceSet(fieldsOf(bytes));
    if (sps === undefined || sps.id > MAX_SEQUENCE_SETS) return undefined;
    return { type: "sps", id: sps.id, bytes, format: [bytes[1], ...sps.sampling, JSON.stringify(sps.size)].join() };
  },
  parseRecord,
  encodeRecord,
};

/** ISO 14496-15, 5.3.3.1. */
function parseRecord(record: Uint8Array): ConfigRecord | undefined {
  if (record.length < 7 || record[0] !== 1) return undefined;
  const units: Uint8Array[] = [];
  const picturesAt = readParameterSets(record, 6, record[5] & 31, units);
  readParameterSets(record, picturesAt + 1, record[picturesAt], units);
  return { lengthBytes: (record[4] & 3) + 1, units };
}

function encodeRecord(sets: readonly ParameterSet[]): Uint8Array {
  const sequenceSets = sets.filter(({ type }) => type === "sps").slice(0, MAX_SEQUENCE_SETS);
  const pictureSets = sets.filter(({ type }) => type === "pps").slice(0, MAX_PICTURE_SETS);
  const first = sequenceSets[0].bytes;
  const [chromaFormat, lumaDepth, chromaDepth] = parseSequenceSet(fieldsOf(first))!.sampling;
  return concatBytes([
    [1, first[1], first[2], first[3], 0xff, 0xe0 | sequenceSets.length],
    encodeParameterSets(sequenceSets),
    [pictureSets.length],
    encodeParameterSets(pictureSets),
    PROFILES_WITH_CHROMA_FORMAT.includes(first[1])
      ? [0xfc | chromaFormat, 0xf8 | lumaDepth, 0xf8 | chromaDepth, 0]
      : [],
  ]);
}

/** `header` is an AVCDecoderConfigurationRecord (ISO 14496-15, 5.3.3.1). */
export function describeAvc(header: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  const record = parseRecord(header);
  if (record === undefined) return undefined;
  const { lengthBytes, units: sets } = record;
  const sequenceSet = [...sets, ...nalUnits(keyframe, lengthBytes) ?? []].find((unit) =>
    (unit[0] & 31) === SEQUENCE_SET
  );
  const size = sequenceSet && parseSequenceSet(fieldsOf(sequenceSet))?.size;
  if (size === undefined) return undefined;
  const entryType = sets.length > 0 ? "avc1" : "avc3";
  return {
    kind: "video",
    entryType,
    configType: "avcC",
    config: header,
    codecString: `${entryType}.${sequenceSet!.subarray(1, 4).toHex()}`,
    ...size,
    toSample: (frame) => withoutEmptyUnits(frame, lengthBytes),
    withConfig: (sample) => withParameterSets(sample, lengthBytes, sets, (unit) => (unit[0] & 31) === DELIMITER),
  };
}

/** H.264, 7.3.2.1.1. */
function parseSequenceSet(
  bits: BitReader,
):
  | { id: number; sampling: Sampling; size: Pick<VideoFormat, "width" | "height" | "pixelAspect" | "transfer"> }
  | undefined {
  bits.skip(8);
  const profile = bits.bits(8);
  bits.skip(16);
  const id = bits.golomb();
  const sampling: Sampling = PROFILES_WITH_CHROMA_FORMAT.includes(profile) ? readChromaFields(bits) : [1, 0, 0];
  bits.golomb(); // The range of frame numbers.
  const orderType = bits.golomb();
  if (orderType === 0) bits.golomb();
  else if (orderType === 1) {
    bits.skip(1);
    bits.golomb();
    bits.golomb();
    for (let left = Math.min(bits.golomb(), MAX_ORDER_CYCLE); left > 0; left--) bits.golomb();
  }
  bits.golomb(); // Reference frames.
  bits.skip(1);
  const width = 16 * (bits.golomb() + 1);
  const unitRows = 16 * (bits.golomb() + 1);
  const rowsPerUnit = bits.flag() ? 1 : 2;
  bits.skip(rowsPerUnit);
  const size = cropped(bits, { width, height: unitRows * rowsPerUnit }, sampling[0], rowsPerUnit);
  return bits.isOverrun ? undefined : { id, sampling, size: { ...size, ...readUsability(bits) } };
}

function readChromaFields(bits: BitReader): Sampling {
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1);
  const sampling: Sampling = [chromaFormat, bits.golomb(), bits.golomb()];
  bits.skip(1);
  const listCount = bits.flag() ? (chromaFormat === 3 ? 12 : 8) : 0;
  for (let list = 0; list < listCount; list++) {
    if (!bits.flag()) continue;
    for (let left = list < 6 ? 16 : 64, scale = 8; left > 0 && scale !== 0; left--) {
      scale = (scale + bits.signedGolomb()) & 0xff;
    }
  }
  return sampling;
}
