import { readBigEndian } from "../../base/bytes.ts";
import type { BitReader } from "./bits.ts";
import { readHevcTransfer } from "./common/usability.ts";
import type { VideoFormat } from "./format.ts";
import { cropped, fieldsOf, nalUnits, readParameterSets, withoutEmptyUnits, withParameterSets } from "./nal.ts";

const ARRAYS_AT = 23;
const VIDEO_SET = 32;
const SEQUENCE_SET = 33;
const PICTURE_SET = 34;
const DELIMITER = 35;
const PROFILE_BITS = 88;
const LEVEL_BITS = 8;

const typeOf = (unit: Uint8Array): number => unit[0] >> 1 & 63;

/** `header` is an HEVCDecoderConfigurationRecord (ISO 14496-15, 8.3.3.1). */
export function describeHevc(header: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  if (header.length < ARRAYS_AT || header[0] > 1) return undefined;
  const lengthBytes = (header[21] & 3) + 1;
  const units: Uint8Array[] = [];
  for (let left = header[22], at = ARRAYS_AT; left > 0; left--) {
    at = readParameterSets(header, at + 3, readBigEndian(header, at + 1, 2), units);
  }
  const sets = units.filter((unit) => typeOf(unit) >= VIDEO_SET && typeOf(unit) <= PICTURE_SET);
  const sequenceSet = [...sets, ...nalUnits(keyframe, lengthBytes) ?? []].find((unit) => typeOf(unit) === SEQUENCE_SET);
  const size = sequenceSet && pictureSize(fieldsOf(sequenceSet));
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

/** H.265, 7.3.2.2.1. */
function pictureSize(bits: BitReader): { width: number; height: number; transfer?: number } | undefined {
  bits.skip(20);
  const subLayers = bits.bits(3);
  bits.skip(1 + PROFILE_BITS + LEVEL_BITS);
  let subLayerBits = subLayers > 0 ? 2 * (8 - subLayers) : 0;
  for (let left = subLayers; left > 0; left--) subLayerBits += bits.bits(1) * PROFILE_BITS + bits.bits(1) * LEVEL_BITS;
  bits.skip(subLayerBits);
  bits.golomb(); // The set's id.
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1);
  const size = cropped(bits, { width: bits.golomb(), height: bits.golomb() }, chromaFormat, 1);
  if (bits.isOverrun) return undefined;
  bits.golomb(); // The two bit depths.
  bits.golomb();
  return { ...size, transfer: readHevcTransfer(bits, subLayers) };
}
