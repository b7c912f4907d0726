import { DECODER_FIXED_BYTES, DescriptorTag } from "../../codecs/esds.ts";
import { Box, invalidMp4 } from "../box.ts";

export interface SoundFields {
  readonly sampleRateHz: number;
  readonly channelCount: number;
  /** Where the entry's child boxes begin. */
  readonly childrenAt: number;
}

/** Reads a sound sample entry, which QuickTime lengthens in its versions 1 and 2. */
export function parseSoundEntry(entry: Box): SoundFields {
  const version = entry.u16(8);
  if (version === 2) {
    entry.requireBytes(64);
    const rate = new DataView(entry.bytes.buffer, entry.bytes.byteOffset).getFloat64(32);
    return { sampleRateHz: Number.isFinite(rate) ? rate : 0, channelCount: entry.u32(40), childrenAt: 64 };
  }
  // ISO has a version 1 too, with no added fields: its first child comes where QuickTime's fields would.
  const isLengthened = version === 1 && entry.fourCc(32) !== "esds" && entry.fourCc(32) !== "srat";
  return { sampleRateHz: entry.u16(24), channelCount: entry.u16(16), childrenAt: isLengthened ? 44 : 28 };
}

/** Reads the codec and its configuration from an esds box (ISO 14496-1, 7.2.6). */
export function parseEsds(esds: Box): { objectType: number; config: Uint8Array | undefined } {
  const stream = descriptorAt(esds, 4, DescriptorTag.stream);
  if (!stream) throw invalidMp4("the esds box has no stream descriptor");
  const flags = stream.u8(2);
  let at = 3;
  if (flags & 0x80) at += 2; // The stream that this one depends on.
  if (flags & 0x40) at += 1 + stream.u8(at); // A URL.
  if (flags & 0x20) at += 2; // The stream that gives the clock.
  const decoder = descriptorAt(stream, at, DescriptorTag.decoder);
  if (!decoder) throw invalidMp4("the esds box has no decoder descriptor");
  return {
    objectType: decoder.u8(0),
    config: descriptorAt(decoder, DECODER_FIXED_BYTES, DescriptorTag.decoderInfo)?.bytes,
  };
}

function descriptorAt(parent: Box, from: number, tag: number): Box | undefined {
  if (parent.bytes[from] !== tag) return undefined;
  let at = from + 1;
  let lengthBytes = 0;
  for (let more = true; more && at <= from + 4; at++) {
    lengthBytes = lengthBytes << 7 | parent.u8(at) & 0x7f;
    more = parent.u8(at) >= 0x80;
  }
  return new Box(parent.type, parent.bytes.subarray(at, at + lengthBytes));
}
