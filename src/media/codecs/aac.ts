import { BitReader } from "./bits.ts";
import { silentAacFrame } from "./common/silence.ts";
import { encodeEsds } from "./esds.ts";
import type { AudioFormat } from "./format.ts";

export const SAMPLE_RATES = [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
const CHANNEL_COUNTS = [0, 1, 2, 3, 4, 5, 6, 8];
const WITH_SBR = 5;
const WITH_PARAMETRIC_STEREO = 29;
const LOW_DELAY = [23, 39];
const MPEG4_AUDIO = 0x40;

export interface AacConfig {
  readonly objectType: number;
  readonly sampleRateHz: number;
  /** The rate before spectral band replication doubles it. An ADTS header states this one. */
  readonly coreRateHz: number;
  readonly channelCount: number;
  /** A frame's length, at that rate. */
  readonly frameTicks: number;
}

/** Reads the start of an AudioSpecificConfig (ISO 14496-3, 1.6.2.1). A rate or count that it leaves open is 0. */
export function parseAacConfig(config: Uint8Array): AacConfig {
  const bits = new BitReader(config);
  const rate = (): number => {
    const index = bits.bits(4);
    return index === 15 ? bits.bits(24) : SAMPLE_RATES[index] ?? 0;
  };
  const shortType = bits.bits(5);
  const objectType = shortType === 31 ? 32 + bits.bits(6) : shortType;
  const coreRateHz = rate();
  const channelCount = CHANNEL_COUNTS[bits.bits(4)] ?? 0;
  if (objectType === WITH_SBR || objectType === WITH_PARAMETRIC_STEREO) {
    const sampleRateHz = rate();
    const frameTicks = sampleRateHz > coreRateHz ? 2048 : 1024;
    return {
      objectType,
      sampleRateHz,
      coreRateHz,
      channelCount: objectType === WITH_SBR ? channelCount : 2,
      frameTicks,
    };
  }
  const frameTicks = (bits.flag() ? 960 : 1024) / (LOW_DELAY.includes(objectType) ? 2 : 1);
  return { objectType, sampleRateHz: coreRateHz, coreRateHz, channelCount, frameTicks };
}

/** Whether `config` describes the frames that an ADTS header describes as `core`, perhaps in more detail. */
export function extendsAacCore(config: Uint8Array, core: Uint8Array): boolean {
  const [full, part] = [parseAacConfig(config), parseAacConfig(core)];
  if (full.coreRateHz !== part.coreRateHz) return false;
  if (full.objectType === WITH_PARAMETRIC_STEREO) return true;
  return (full.objectType === part.objectType || full.objectType === WITH_SBR) &&
    (part.channelCount === 0 || full.channelCount === part.channelCount);
}

export function describeAac(header: Uint8Array): AudioFormat | undefined {
  const { objectType, sampleRateHz, channelCount, frameTicks } = parseAacConfig(header);
  if (header.length < 2 || objectType === 0) return undefined;
  return {
    kind: "audio",
    entryType: "mp4a",
    configType: "esds",
    config: encodeEsds(MPEG4_AUDIO, header),
    codecString: `mp4a.40.${objectType}`,
    sampleRateHz,
    channelCount: channelCount || 2,
    silentFrame: silentAacFrame(objectType, channelCount),
    toSamples: (data) => [{ data, durationTicks: frameTicks }],
  };
}
