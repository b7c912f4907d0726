/** AC-3 and E-AC-3, whose frames say all that their boxes hold (ETSI TS 102 366, annex F). */

import { bigEndian } from "../../base/bytes.ts";
import { BitReader } from "./bits.ts";
import type { AudioFormat } from "./format.ts";

const SYNC_WORD = 0x0b77;
const SAMPLE_RATES = [48_000, 44_100, 32_000];
/** By the audio coding mode, without the low-frequency channel. */
const CHANNEL_COUNTS = [2, 1, 2, 3, 3, 4, 4, 5];
const BLOCK_TICKS = 256;
const BLOCK_COUNTS = [1, 2, 3, 6];

export function describeAc3(_header: Uint8Array, frame: Uint8Array): AudioFormat | undefined {
  const bits = new BitReader(frame);
  if (bits.bits(16) !== SYNC_WORD) return undefined;
  bits.skip(16);
  const [rateCode, sizeCode, version, service, mode] = [2, 6, 5, 3, 3].map((width) => bits.bits(width));
  // Mix levels for the centre and the surround channels, and stereo's surround mode.
  bits.skip(2 * [mode % 2 === 1 && mode !== 1, mode >= 4, mode === 2].filter(Boolean).length);
  const bass = bits.bits(1);
  const fields = rateCode << 22 | version << 17 | service << 14 | mode << 11 | bass << 10 | sizeCode >> 1 << 5;
  return formatOf("ac-3", "dac3", bigEndian(fields, 3), rateCode, CHANNEL_COUNTS[mode] + bass, 6);
}

/** Channels past 5.1 are in a dependent stream, which passes but is not announced. */
export function describeEac3(_header: Uint8Array, frame: Uint8Array): AudioFormat | undefined {
  const bits = new BitReader(frame);
  if (bits.bits(16) !== SYNC_WORD) return undefined;
  bits.skip(5);
  const [words, rateCode, blocksCode, mode, bass, version] = [11, 2, 2, 3, 1, 5].map((width) => bits.bits(width));
  const blockCount = BLOCK_COUNTS[blocksCode];
  const kilobits = Math.round((words + 1) * 16 * (SAMPLE_RATES[rateCode] ?? 0) / (blockCount * BLOCK_TICKS) / 1000);
  const config = [...bigEndian(kilobits << 3, 2), rateCode << 6 | version << 1, mode << 1 | bass, 0];
  return formatOf("ec-3", "dec3", config, rateCode, CHANNEL_COUNTS[mode] + bass, blockCount);
}

function formatOf(
  entryType: string,
  configType: string,
  config: readonly number[],
  rateCode: number,
  channelCount: number,
  blockCount: number,
): AudioFormat {
  return {
    kind: "audio",
    entryType,
    configType,
    config: Uint8Array.from(config),
    codecString: entryType,
    sampleRateHz: SAMPLE_RATES[rateCode] ?? 0,
    channelCount,
    toSamples: (data) => [{ data, durationTicks: blockCount * BLOCK_TICKS }],
  };
}
