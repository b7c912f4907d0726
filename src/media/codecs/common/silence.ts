/** Frames that decode to silence. A muxer puts them where a track has no sound, so that players do not wait for any. */

import { parseFrameHeader } from "../../mp3/frame_header.ts";

const AAC_MAIN = 1;
const AAC_LOW_COMPLEXITY = 2;
const AAC_WITH_SBR = 5;
const AAC_WITH_PARAMETRIC_STEREO = 29;
/** The ids of a single channel, a pair and a low-frequency channel, and of the frame's end (ISO 14496-3, table 4.85). */
const [SINGLE, PAIR, LOW_FREQUENCY, END] = ["000", "001", "011", "111"];
/** The elements of a frame, by its number of channels (table 1.19). */
const AAC_ELEMENTS: Readonly<Record<number, readonly string[]>> = {
  1: [SINGLE],
  2: [PAIR],
  3: [SINGLE, PAIR],
  4: [SINGLE, PAIR, SINGLE],
  5: [SINGLE, PAIR, PAIR],
  6: [SINGLE, PAIR, PAIR, LOW_FREQUENCY],
};
/** A gain of 100, one long window with no frequency bands, and no optional tools. */
const EMPTY_CHANNEL = "01100100" + "0".repeat(14);

export function silentAacFrame(objectType: number, channelCount: number): Uint8Array | undefined {
  if (![AAC_MAIN, AAC_LOW_COMPLEXITY, AAC_WITH_SBR, AAC_WITH_PARAMETRIC_STEREO].includes(objectType)) return undefined;
  // Parametric stereo codes one channel, from which the decoder makes two.
  const elements = AAC_ELEMENTS[objectType === AAC_WITH_PARAMETRIC_STEREO ? 1 : channelCount];
  if (elements === undefined) return undefined;
  const bits = elements.map((id, at) => {
    const instance = elements.slice(0, at).filter((earlier) => earlier === id).length;
    return id + instance.toString(2).padStart(4, "0") + (id === PAIR ? "0" + EMPTY_CHANNEL : "") + EMPTY_CHANNEL;
  }).join("") + END;
  return Uint8Array.from(bits.match(/.{1,8}/g)!, (byte) => parseInt(byte.padEnd(8, "0"), 2));
}

/** 20 ms of CELT with its silence flag set (RFC 6716, 4.3). More than two channels would need a packet for each pair. */
export function silentOpusFrame(channelCount: number): Uint8Array | undefined {
  return channelCount <= 2 ? Uint8Array.of(0xf8, 0xff, 0xfe) : undefined;
}

/** The header of `frame` with its checksum turned off, and then zeros, which say that no channel has any data. */
export function silentMp3Frame(frame: Uint8Array): Uint8Array | undefined {
  const header = parseFrameHeader(frame, 0);
  if (header === undefined) return undefined;
  const silent = new Uint8Array(header.sizeBytes);
  silent.set([frame[0], frame[1] | 1, frame[2], frame[3]]);
  return silent;
}
