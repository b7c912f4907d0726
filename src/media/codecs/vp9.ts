import { joinBytes } from "../../base/bytes.ts";
import { BitReader } from "./bits.ts";
import type { VideoFormat } from "./format.ts";

const RECORD_BYTES = 8;
const BOX_VERSION_1 = [1, 0, 0, 0];
const FRAME_MARKER = 2;
const SYNC_CODE = 0x498342;
const RGB = 7;
const LEVELS = [10, 11, 20, 21, 30, 31, 40, 41, 50, 51, 52, 60, 61, 62];
/** FFmpeg writes 0 where it does not know the frame rate, and browsers refuse that. */
const ASSUMED_LEVEL = 41;

/** `header` is a VPCodecConfigurationRecord. FFmpeg puts the box's version and flags before it. */
export function describeVp9(header: Uint8Array, keyframe: Uint8Array): VideoFormat | undefined {
  const isBox = header.length > RECORD_BYTES && BOX_VERSION_1.every((byte, at) => header[at] === byte);
  const record = header.slice(isBox ? BOX_VERSION_1.length : 0);
  const size = pictureSize(new BitReader(keyframe));
  if (record.length < RECORD_BYTES || size === undefined) return undefined;
  if (!LEVELS.includes(record[1])) record[1] = ASSUMED_LEVEL;
  return {
    kind: "video",
    entryType: "vp09",
    configType: "vpcC",
    config: joinBytes(BOX_VERSION_1, record),
    codecString: `vp09.${[record[0], record[1], record[2] >> 4].map((n) => String(n).padStart(2, "0")).join(".")}`,
    ...size,
    transfer: record[4],
    toSample: (frame) => frame,
  };
}

/** A keyframe's uncompressed header (VP9, 6.2). */
function pictureSize(bits: BitReader): { width: number; height: number } | undefined {
  if (bits.bits(2) !== FRAME_MARKER) return undefined;
  const profile = bits.bits(1) + 2 * bits.bits(1);
  bits.skip(profile === 3 ? 5 : 4);
  if (bits.bits(24) !== SYNC_CODE) return undefined;
  if (profile >= 2) bits.skip(1);
  const hasSubsampling = profile % 2 === 1;
  bits.skip(bits.bits(3) === RGB ? Number(hasSubsampling) : hasSubsampling ? 4 : 1);
  const size = { width: bits.bits(16) + 1, height: bits.bits(16) + 1 };
  return bits.isOverrun ? undefined : size;
}
