import { Box, invalidMp4 } from "./box.ts";

const ES_DESCRIPTOR = 3;
const DECODER_CONFIG_DESCRIPTOR = 4;
const DECODER_SPECIFIC_INFO = 5;
const DECODER_CONFIG_FIXED_BYTES = 13;

const AAC_SAMPLE_RATES = [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
const AAC_CHANNEL_COUNTS = [0, 1, 2, 3, 4, 5, 6, 8];
const AAC_WITH_SBR = 5;
const AAC_WITH_PARAMETRIC_STEREO = 29;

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
  const stream = descriptorAt(esds, 4, ES_DESCRIPTOR);
  if (!stream) throw invalidMp4("the esds box has no stream descriptor");
  const flags = stream.u8(2);
  let at = 3;
  if (flags & 0x80) at += 2; // The stream that this one depends on.
  if (flags & 0x40) at += 1 + stream.u8(at); // A URL.
  if (flags & 0x20) at += 2; // The stream that gives the clock.
  const decoder = descriptorAt(stream, at, DECODER_CONFIG_DESCRIPTOR);
  if (!decoder) throw invalidMp4("the esds box has no decoder descriptor");
  return {
    objectType: decoder.u8(0),
    config: descriptorAt(decoder, DECODER_CONFIG_FIXED_BYTES, DECODER_SPECIFIC_INFO)?.bytes,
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

/** Reads the start of an AudioSpecificConfig (ISO 14496-3, 1.6.2.1). A rate or count that it leaves open is 0. */
export function parseAacConfig(config: Uint8Array): { objectType: number; sampleRateHz: number; channelCount: number } {
  let bitAt = 0;
  const bits = (count: number): number => {
    let value = 0;
    for (const end = bitAt + count; bitAt < end; bitAt++) {
      value = value << 1 | (config[bitAt >> 3] ?? 0) >> 7 - (bitAt & 7) & 1;
    }
    return value;
  };
  const rate = (): number => {
    const index = bits(4);
    return index === 15 ? bits(24) : AAC_SAMPLE_RATES[index] ?? 0;
  };
  const shortType = bits(5);
  const objectType = shortType === 31 ? 32 + bits(6) : shortType;
  const coreRateHz = rate();
  const channelCount = AAC_CHANNEL_COUNTS[bits(4)] ?? 0;
  if (objectType === AAC_WITH_PARAMETRIC_STEREO) return { objectType, sampleRateHz: rate(), channelCount: 2 };
  return { objectType, sampleRateHz: objectType === AAC_WITH_SBR ? rate() : coreRateHz, channelCount };
}
