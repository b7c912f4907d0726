/** The framing of MPEG-TS (ISO 13818-1): packets of 188 bytes, each of which belongs to the stream that its PID names. */

import { bigEndian, readBigEndian } from "../../base/bytes.ts";

export const TS_PACKET_BYTES = 188;
export const TS_HEADER_BYTES = 4;
export const SYNC_BYTE = 0x47;
export const PAT_PID = 0;

/** Bits of a packet's second byte. */
export const ERROR_BIT = 0x80;
export const UNIT_START_BIT = 0x40;
/** Bits of its fourth byte, whose low half is a counter that shows lost packets. */
export const SCRAMBLED_BITS = 0xc0;
export const ADAPTATION_BIT = 0x20;
export const PAYLOAD_BIT = 0x10;
/** Flags of the adaptation field. */
export const DISCONTINUITY_BIT = 0x80;
export const RANDOM_ACCESS_BIT = 0x40;
export const PCR_BIT = 0x10;

/** Times count at 90 kHz in 33 bits, so they wrap every 26.5 hours. */
export const TICKS_PER_US = 0.09;
export const WRAP_TICKS = 2 ** 33;

/** Reads the program clock reference, without its 27 MHz fraction. */
export function pcrAt(bytes: Uint8Array, at: number): number {
  return readBigEndian(bytes, at, 4) * 2 + (bytes[at + 4] >> 7);
}

export function encodePcr(ticks: number): number[] {
  return [...bigEndian(Math.floor(ticks / 2), 4), ticks % 2 << 7 | 0x7e, 0];
}

/** Reads a presentation or decode time, whose bits are spread over five bytes between marker bits. */
export function timestampAt(bytes: readonly number[], at: number): number {
  const low = (bytes[at + 1] << 7 | bytes[at + 2] >> 1) << 15 | bytes[at + 3] << 7 | bytes[at + 4] >> 1;
  return (bytes[at] >> 1 & 7) * 2 ** 30 + low;
}

export function encodeTimestamp(prefix: number, ticks: number): number[] {
  const low = ticks % 2 ** 30;
  const high = Math.floor(ticks / 2 ** 30) & 7;
  return [prefix << 4 | high << 1 | 1, low >> 22, low >> 14 & 0xff | 1, low >> 7 & 0xff, low << 1 & 0xff | 1];
}
