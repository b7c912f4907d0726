import { fourCcAt, joinBytes } from "../../base/bytes.ts";
import { silentOpusFrame } from "./common/silence.ts";
import type { AudioFormat } from "./format.ts";

/** Opus keeps time at this rate, whatever was encoded. */
export const OPUS_RATE_HZ = 48_000;
const SIGNATURE = "OpusHead";
const FIXED_FIELD_BYTES = 11;
const STEREO_BIT = 4;

/** Turns the body of MP4's dOps box into the header of RFC 7845, 5.1. */
export function opusHeadOfBox(dOps: Uint8Array): Uint8Array {
  return joinBytes(SIGNATURE, otherByteOrder(dOps, 1));
}

/** Enhanced RTMP lets the header be empty for mono and stereo. */
export function describeOpus(header: Uint8Array, firstFrame: Uint8Array): AudioFormat | undefined {
  const fields = header.length > 0
    ? header.subarray(SIGNATURE.length)
    : Uint8Array.of(1, firstFrame[0] & STEREO_BIT ? 2 : 1, 0, 0, OPUS_RATE_HZ, OPUS_RATE_HZ >> 8, 0, 0, 0, 0, 0);
  if (fields.length < FIXED_FIELD_BYTES || (header.length > 0 && fourCcAt(header, 0) !== "Opus")) return undefined;
  const config = otherByteOrder(fields, 0);
  // The rate of the encoder's input is only a note, but Chromium wants it to match the sample entry's.
  new DataView(config.buffer).setUint32(4, OPUS_RATE_HZ);
  return {
    kind: "audio",
    entryType: "Opus",
    configType: "dOps",
    config,
    codecString: "opus",
    sampleRateHz: OPUS_RATE_HZ,
    channelCount: fields[1],
    silentFrame: silentOpusFrame(fields[1]),
    toSamples: (data) => [{ data, durationTicks: opusPacketTicks(data) }],
  };
}

/** The two forms differ only in their version and in the byte order of the pre-skip, the rate and the gain. */
function otherByteOrder(fields: Uint8Array, version: number): Uint8Array {
  const copy = fields.slice();
  copy[0] = version;
  for (const [from, to] of [[2, 4], [4, 8], [8, 10]]) copy.subarray(from, to).reverse();
  return copy;
}

/** RFC 6716, 3.1. */
export function opusPacketTicks(packet: Uint8Array): number {
  const config = packet[0] >> 3;
  const frameTicks = config < 12
    ? [480, 960, 1920, 2880][config & 3]
    : config < 16
    ? 480 << (config & 1)
    : 120 << (config & 3);
  return frameTicks * Math.max(1, [1, 2, 2, packet[1] & 63][packet[0] & 3]);
}
