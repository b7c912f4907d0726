/** How audio frames are told apart in a PES packet, which may hold many of them, or only a part of one. */

import { type Bytes, joinBytes } from "../../base/bytes.ts";
import { parseAacConfig } from "../codecs/aac.ts";
import { OPUS_RATE_HZ, opusPacketTicks } from "../codecs/opus.ts";
import { parseFrameHeader, TICKS_PER_MS } from "../mp3/frame_header.ts";
import type { Packet } from "../packet.ts";

export interface FoundFrame {
  /** Counted from the frame's start, like `sizeBytes`. What comes before it is only framing. */
  readonly dataAt: number;
  readonly sizeBytes: number;
  readonly durationUs: number;
  readonly config?: Uint8Array;
}

/** Gives `undefined` if no frame starts here. It is given at least `MIN_HEADER_BYTES`, except at the end of a stream. */
export type FrameFinder = (bytes: Uint8Array) => FoundFrame | undefined;

export const MIN_HEADER_BYTES = 7;
const ADTS_HEADER_BYTES = 7;
const MAX_ADTS_BYTES = 0x1fff;
const AAC_RATE_INDEXES = 13;
const AC3_KILOBITS = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
const AC3_RATES_HZ = [48_000, 44_100, 32_000];
const AC3_FRAME_SAMPLES = 1536;
/** For 1 to 8 channels: how many Opus streams there are, how many of them are stereo, and the channels' order (RFC 7845). */
const OPUS_LAYOUTS = [
  [],
  [],
  [2, 1, 0, 2, 1],
  [2, 2, 0, 1, 2, 3],
  [3, 2, 0, 4, 1, 2, 3],
  [4, 2, 0, 4, 1, 2, 3, 5],
  [4, 3, 0, 4, 1, 2, 3, 5, 6],
  [5, 3, 0, 6, 1, 2, 3, 4, 5, 7],
];

export function frameFinderOf(codec: string, opusChannelCode: number): FrameFinder {
  if (codec !== "Opus") return codec === "mp4a" ? findAdts : codec === "ac-3" ? findAc3 : findMp3;
  const channelCount = opusChannelCode >= 1 && opusChannelCode <= OPUS_LAYOUTS.length ? opusChannelCode : 2;
  const layout = OPUS_LAYOUTS[channelCount - 1];
  const rate = [OPUS_RATE_HZ & 0xff, OPUS_RATE_HZ >> 8, 0, 0];
  const config = joinBytes("OpusHead", [1, channelCount, 0, 0, ...rate, 0, 0, layout.length > 0 ? 1 : 0], layout);
  return (bytes) => findOpus(bytes, config);
}

/** What goes before a frame's data. Gives `undefined` for AAC that ADTS cannot describe. */
export function framingOf({ track: { codec, config }, data }: Packet): Bytes | undefined {
  if (codec === "Opus") return [0x7f, 0xe0, ...Array(Math.floor(data.length / 255)).fill(255), data.length % 255];
  if (codec !== "mp4a") return [];
  if (config === undefined) return undefined;
  const [type, rateIndex, channels] = [config[0] >> 3, (config[0] & 7) << 1 | config[1] >> 7, config[1] >> 3 & 15];
  // HE-AAC travels as its low-complexity core, and decoders find the rest in the frames.
  const profile = (type === 5 || type === 29 ? 2 : type) - 1;
  const size = ADTS_HEADER_BYTES + data.length;
  if (profile < 0 || profile > 3 || rateIndex >= AAC_RATE_INDEXES || channels > 7 || size > MAX_ADTS_BYTES) {
    return undefined;
  }
  return [
    0xff,
    0xf1,
    profile << 6 | rateIndex << 2 | channels >> 2,
    channels << 6 & 0xff | size >> 11,
    size >> 3 & 0xff,
    size << 5 & 0xff | 0x1f,
    0xfc,
  ];
}

function findAdts(bytes: Uint8Array): FoundFrame | undefined {
  const [profile, rateIndex, channels] = [bytes[2] >> 6, bytes[2] >> 2 & 15, (bytes[2] & 1) << 2 | bytes[3] >> 6];
  const dataAt = ADTS_HEADER_BYTES + (bytes[1] & 1 ? 0 : 2);
  const sizeBytes = (bytes[3] & 3) << 11 | bytes[4] << 3 | bytes[5] >> 5;
  if (bytes[0] !== 0xff || (bytes[1] & 0xf6) !== 0xf0 || rateIndex >= AAC_RATE_INDEXES || sizeBytes <= dataAt) {
    return undefined;
  }
  const config = Uint8Array.of(profile + 1 << 3 | rateIndex >> 1, rateIndex << 7 | channels << 3);
  const { frameTicks, sampleRateHz } = parseAacConfig(config);
  return { dataAt, sizeBytes, durationUs: 1e6 * frameTicks * (1 + (bytes[6] & 3)) / sampleRateHz, config };
}

function findMp3(bytes: Uint8Array): FoundFrame | undefined {
  const header = parseFrameHeader(bytes, 0);
  return header && { dataAt: 0, sizeBytes: header.sizeBytes, durationUs: 1000 * header.durationTicks / TICKS_PER_MS };
}

function findAc3(bytes: Uint8Array): FoundFrame | undefined {
  const [rateHz, kilobits] = [AC3_RATES_HZ[bytes[4] >> 6], AC3_KILOBITS[(bytes[4] & 63) >> 1]];
  const isEnhanced = bytes[5] >> 3 > 10;
  if (bytes[0] !== 0x0b || bytes[1] !== 0x77 || !rateHz || !kilobits || isEnhanced) return undefined;
  // At 44.1 kHz a frame is no whole number of 16-bit words, so some frames have one more.
  const words = Math.floor(1000 * kilobits * AC3_FRAME_SAMPLES / rateHz / 16) + (rateHz === 44_100 ? bytes[4] & 1 : 0);
  return { dataAt: 0, sizeBytes: 2 * words, durationUs: 1e6 * AC3_FRAME_SAMPLES / rateHz };
}

/** Each packet follows a control header with its size, and perhaps samples to trim and an extension. */
function findOpus(bytes: Uint8Array, config: Uint8Array): FoundFrame | undefined {
  if (bytes[0] !== 0x7f || (bytes[1] & 0xe0) !== 0xe0) return undefined;
  let [at, dataBytes] = [2, 0];
  do dataBytes += bytes[at] ?? 0; while (bytes[at++] === 255);
  at += (bytes[1] & 0x10 ? 2 : 0) + (bytes[1] & 0x08 ? 2 : 0);
  if (bytes[1] & 0x04) at += 1 + (bytes[at] ?? 0);
  return {
    dataAt: at,
    sizeBytes: at + dataBytes,
    durationUs: 1e6 * opusPacketTicks(bytes.subarray(at)) / OPUS_RATE_HZ,
    config,
  };
}
