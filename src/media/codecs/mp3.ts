import { parseFrameHeader } from "../mp3/frame_header.ts";
import { silentMp3Frame } from "./common/silence.ts";
import { encodeEsds } from "./esds.ts";
import type { AudioFormat } from "./format.ts";

const MPEG1_AUDIO = 0x6b;
const MPEG2_AUDIO = 0x69;
/** Flash Media Live Encoder puts a few frames in each message. */
const MAX_FRAMES_IN_MESSAGE = 256;

export function describeMp3(_header: Uint8Array, firstFrame: Uint8Array): AudioFormat | undefined {
  const first = parseFrameHeader(firstFrame, 0);
  if (first === undefined) return undefined;
  const durationTicks = first.isMpeg1 ? 1152 : 576;
  return {
    kind: "audio",
    entryType: "mp4a",
    configType: "esds",
    config: encodeEsds(first.isMpeg1 ? MPEG1_AUDIO : MPEG2_AUDIO),
    codecString: "mp4a.40.34",
    sampleRateHz: first.sampleRateHz,
    channelCount: first.channelCount,
    silentFrame: silentMp3Frame(firstFrame),
    toSamples(frames) {
      const samples = [];
      for (let at = 0, frame; samples.length < MAX_FRAMES_IN_MESSAGE && (frame = parseFrameHeader(frames, at));) {
        samples.push({ data: frames.subarray(at, at += frame.sizeBytes), durationTicks });
      }
      return samples;
    },
  };
}
