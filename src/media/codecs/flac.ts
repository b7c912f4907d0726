import { fourCcAt, joinBytes } from "../../base/bytes.ts";
import { BitReader } from "./bits.ts";
import type { AudioFormat } from "./format.ts";

export const FLAC_INFO_BYTES = 34;
/** The signature and a block's header. */
const LEAD_BYTES = 8;
const LAST_BLOCK = 0x80;

/** Reads a STREAMINFO block (RFC 9639, 8.2). */
export function parseFlacInfo(info: Uint8Array): { blockTicks: number; sampleRateHz: number; channelCount: number } {
  const bits = new BitReader(info);
  bits.skip(16);
  const blockTicks = bits.bits(16);
  bits.skip(48);
  return { blockTicks, sampleRateHz: bits.bits(20), channelCount: bits.bits(3) + 1 };
}

/** FFmpeg sends the block alone, and the specification has it as it starts a file. */
export function describeFlac(header: Uint8Array): AudioFormat | undefined {
  const info = header.subarray(fourCcAt(header, 0) === "fLaC" ? LEAD_BYTES : 0).subarray(0, FLAC_INFO_BYTES);
  const { blockTicks, sampleRateHz, channelCount } = parseFlacInfo(info);
  if (info.length < FLAC_INFO_BYTES || blockTicks === 0) return undefined;
  return {
    kind: "audio",
    entryType: "fLaC",
    configType: "dfLa",
    config: joinBytes([0, 0, 0, 0], [LAST_BLOCK, 0, 0, FLAC_INFO_BYTES], info),
    codecString: "fLaC",
    sampleRateHz,
    channelCount,
    toSamples: (data) => [{ data, durationTicks: blockTicks }],
  };
}
