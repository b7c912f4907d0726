export const FLV_CODEC_MP3 = 2;
export const FRAME_HEADER_BYTES = 4;

/** 8 kbit/s at 24 kHz. */
export const MIN_FRAME_BYTES = 24;
/** 320 kbit/s at 32 kHz, padded. */
export const MAX_FRAME_BYTES = 1441;

/** Every sample rate divides this, so times add up exactly even where the rate changes. */
export const TICKS_PER_MS = 14_112;

const MPEG1_KILOBITS = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0];
const MPEG2_KILOBITS = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0];
/** By the version field: MPEG 2.5, reserved, MPEG 2, MPEG 1. */
const SAMPLE_RATES = [[11025, 12000, 8000], [], [22050, 24000, 16000], [44100, 48000, 32000]];
const VERSION_MPEG1 = 3;
const MODE_MONO = 3;

/** The header of an MPEG audio layer III frame. */
export interface FrameHeader {
  readonly isMpeg1: boolean;
  readonly sampleRateHz: number;
  readonly channelCount: number;
  readonly kilobitsPerSecond: number;
  readonly durationTicks: number;
  readonly sizeBytes: number;
  /** Where the side information begins in the frame: after the header and any checksum. */
  readonly sideInfoAt: number;
  readonly sideInfoBytes: number;
}

/** Gives `undefined` for anything but layer III at one of the standard bit rates. */
export function parseFrameHeader(bytes: Uint8Array, at: number): FrameHeader | undefined {
  if (at + FRAME_HEADER_BYTES > bytes.length || bytes[at] !== 0xff || (bytes[at + 1] & 0xe6) !== 0xe2) return undefined;
  const version = bytes[at + 1] >> 3 & 3;
  const isMpeg1 = version === VERSION_MPEG1;
  const kilobitsPerSecond = (isMpeg1 ? MPEG1_KILOBITS : MPEG2_KILOBITS)[bytes[at + 2] >> 4];
  const sampleRateHz: number | undefined = SAMPLE_RATES[version][bytes[at + 2] >> 2 & 3];
  if (!kilobitsPerSecond || !sampleRateHz) return undefined;
  const sampleCount = isMpeg1 ? 1152 : 576;
  const isMono = bytes[at + 3] >> 6 === MODE_MONO;
  const hasChecksum = (bytes[at + 1] & 1) === 0;
  const paddingBytes = bytes[at + 2] >> 1 & 1;
  return {
    isMpeg1,
    sampleRateHz,
    channelCount: isMono ? 1 : 2,
    kilobitsPerSecond,
    durationTicks: sampleCount * (TICKS_PER_MS * 1000 / sampleRateHz),
    sizeBytes: Math.floor(sampleCount * kilobitsPerSecond * 125 / sampleRateHz) + paddingBytes,
    sideInfoAt: FRAME_HEADER_BYTES + (hasChecksum ? 2 : 0),
    sideInfoBytes: isMpeg1 ? (isMono ? 17 : 32) : (isMono ? 9 : 17),
  };
}

/** Names MPEG audio of layer I or II, which containers label as MP3. Gives `undefined` for anything else. */
export function otherLayerAt(bytes: Uint8Array, at: number): "MP1" | "MP2" | undefined {
  if (bytes[at] !== 0xff || !(bytes[at + 1] >= 0xe0) || !(bytes[at + 2] < 0xf0)) return undefined;
  const layerBits = bytes[at + 1] >> 1 & 3;
  return layerBits === 2 ? "MP2" : layerBits === 3 ? "MP1" : undefined;
}

/** How many bytes of this frame's sound are stored in the frames before it: the bit reservoir. */
export function borrowedBytes(header: FrameHeader, frame: Uint8Array): number {
  const at = header.sideInfoAt;
  return header.isMpeg1 ? frame[at] << 1 | frame[at + 1] >> 7 : frame[at];
}

/** The first byte of an FLV audio tag. FLV names only 11, 22 and 44 kHz; decoders take the true rate from the frame. */
export function mp3TagByte(sampleRateHz: number, channelCount: number): number {
  const rateBits = sampleRateHz >= 32000 ? 3 : sampleRateHz >= 16000 ? 2 : 1;
  const sixteenBitSamples = 2;
  return FLV_CODEC_MP3 << 4 | rateBits << 2 | sixteenBitSamples | (channelCount > 1 ? 1 : 0);
}
