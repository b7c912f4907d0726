import type { BitReader } from "./bits.ts";
import { readUsability } from "./common/usability.ts";
import type { VideoFormat } from "./format.ts";
import { cropped, fieldsOf, nalUnits, readParameterSets, withoutEmptyUnits, withParameterSets } from "./nal.ts";

const SEQUENCE_SET = 7;
const DELIMITER = 9;
const PROFILES_WITH_CHROMA_FORMAT = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const MAX_ORDER_CYCLE = 255;

/** `header` is an AVCDecoderConfigurationRecord (ISO 14496-15, 5.3.3.1). */
export function describeAvc(header: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  if (header.length < 7 || header[0] !== 1) return undefined;
  const lengthBytes = (header[4] & 3) + 1;
  const sets: Uint8Array[] = [];
  const picturesAt = readParameterSets(header, 6, header[5] & 31, sets);
  readParameterSets(header, picturesAt + 1, header[picturesAt], sets);
  const sequenceSet = [...sets, ...nalUnits(keyframe, lengthBytes) ?? []].find((unit) =>
    (unit[0] & 31) === SEQUENCE_SET
  );
  const size = sequenceSet && pictureSize(fieldsOf(sequenceSet));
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
function pictureSize(bits: BitReader): Pick<VideoFormat, "width" | "height" | "pixelAspect"> | undefined {
  bits.skip(8);
  const profile = bits.bits(8);
  bits.skip(16);
  bits.golomb(); // The set's id.
  const chromaFormat = PROFILES_WITH_CHROMA_FORMAT.includes(profile) ? readChromaFields(bits) : 1;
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
  const size = cropped(bits, { width, height: unitRows * rowsPerUnit }, chromaFormat, rowsPerUnit);
  return bits.isOverrun ? undefined : { ...size, ...readUsability(bits) };
}

function readChromaFields(bits: BitReader): number {
  const chromaFormat = bits.golomb();
  if (chromaFormat === 3) bits.skip(1);
  bits.golomb(); // The two bit depths.
  bits.golomb();
  bits.skip(1);
  const listCount = bits.flag() ? (chromaFormat === 3 ? 12 : 8) : 0;
  for (let list = 0; list < listCount; list++) {
    if (!bits.flag()) continue;
    for (let left = list < 6 ? 16 : 64, scale = 8; left > 0 && scale !== 0; left--) {
      scale = (scale + bits.signedGolomb()) & 0xff;
    }
  }
  return chromaFormat;
}
