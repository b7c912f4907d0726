/** How a PMT names each codec. */

import { fourCcAt, joinBytes } from "../../base/bytes.ts";
import type { Descriptor, StreamEntry } from "./tables.ts";

const PRIVATE_DATA = 0x06;
const [REGISTRATION_TAG, EXTENSION_TAG] = [0x05, 0x7f];
const OPUS_EXTENSION = 0x80;

/** By FourCC. The first of each list is the one that we send. */
const STREAM_TYPES: ReadonlyMap<string, readonly number[]> = new Map([
  ["avc1", [0x1b]],
  ["hvc1", [0x24]],
  ["mp4a", [0x0f]],
  [".mp3", [0x03, 0x04]],
  ["ac-3", [0x81]],
  ["Opus", [PRIVATE_DATA]],
]);

/** Private data is told apart by a descriptor: a registration with these four letters, or one of DVB's with this tag. */
const PRIVATE_CODECS: ReadonlyMap<string | number, string> = new Map<string | number, string>([
  ["Opus", "Opus"],
  ["AC-3", "ac-3"],
  ["HEVC", "hvc1"],
  [0x6a, "ac-3"],
]);

/** Streams that encoders really send and that we cannot use, so that a notice can name them. */
const OTHER_NAMES: ReadonlyMap<number, string> = new Map([
  [0x01, "MPEG-1 video"],
  [0x02, "MPEG-2 video"],
  [PRIVATE_DATA, "private data, such as subtitles, teletext, KLV or SMPTE 302M audio"],
  [0x10, "MPEG-4 part 2 video"],
  [0x11, "AAC in LATM rather than ADTS"],
  [0x15, "metadata"],
  [0x86, "SCTE-35 cues"],
  [0x87, "E-AC-3 audio"],
]);

export const CARRIED_CODECS = "H.264, HEVC, AAC, MP3, Opus and AC-3";

/** Gives the FourCC, or `undefined` for a stream that we cannot use. */
export function codecOf({ streamType, descriptors }: StreamEntry): string | undefined {
  if (streamType !== PRIVATE_DATA) return [...STREAM_TYPES].find(([, types]) => types.includes(streamType))?.[0];
  return descriptors.map(({ tag, data }) => PRIVATE_CODECS.get(tag === REGISTRATION_TAG ? fourCcAt(data, 0) : tag))
    .find(Boolean);
}

export function describeStream({ streamType, pid }: StreamEntry): string {
  return `PID ${pid} (${OTHER_NAMES.get(streamType) ?? `stream type 0x${streamType.toString(16)}`})`;
}

export function isCarried(codec: string): boolean {
  return STREAM_TYPES.has(codec);
}

/** `channelCount` is needed only for Opus. */
export function entryOf(pid: number, codec: string, channelCount: number): StreamEntry {
  const descriptors: Descriptor[] = [];
  if (codec === "ac-3") descriptors.push({ tag: REGISTRATION_TAG, data: joinBytes("AC-3") });
  if (codec === "Opus") {
    descriptors.push(
      { tag: REGISTRATION_TAG, data: joinBytes("Opus") },
      { tag: EXTENSION_TAG, data: Uint8Array.of(OPUS_EXTENSION, channelCount) },
    );
  }
  return { pid, streamType: STREAM_TYPES.get(codec)![0], descriptors };
}

/** Codes 1 to 8 are that many channels in Vorbis order. Without the descriptor, stereo decodes any simple stream. */
export function opusChannelCode({ descriptors }: StreamEntry): number {
  return descriptors.find(({ tag, data }) => tag === EXTENSION_TAG && data[0] === OPUS_EXTENSION)?.data[1] ?? 2;
}
