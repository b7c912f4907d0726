/** RTP packets (RFC 3550), with the header extensions of RFC 8285. */

export const RTP_HEADER_BYTES = 12;
const VERSION_2 = 0x80;
const [PADDING, EXTENSION, MARKER] = [0x20, 0x10, 0x80];
const ONE_BYTE_PROFILE = 0xbede;
/** Its last four bits are the application's own. */
const TWO_BYTE_PROFILE = 0x1000;

export interface RtpHeader {
  readonly payloadType: number;
  /** For video, it marks the last packet of a frame. */
  readonly marker: boolean;
  readonly sequence: number;
  readonly timestamp: number;
  readonly ssrc: number;
}

export interface RtpPacket extends RtpHeader {
  /** Empty in a packet that is only padding. */
  readonly payload: Uint8Array;
}

/** Where the payload starts, or `undefined` if this is not a whole RTP header. SRTP leaves these bytes unencrypted. */
export function rtpHeaderLength(bytes: Uint8Array): number | undefined {
  if (bytes.length < RTP_HEADER_BYTES || (bytes[0] & 0xc0) !== VERSION_2) return undefined;
  let length = RTP_HEADER_BYTES + 4 * (bytes[0] & 15);
  if (bytes[0] & EXTENSION) length += 4 + 4 * uint16At(bytes, length + 2);
  return length <= bytes.length ? length : undefined;
}

/** Gives `undefined` for anything that is not RTP. The payload is a view of the input. */
export function parseRtp(bytes: Uint8Array): RtpPacket | undefined {
  const start = rtpHeaderLength(bytes);
  const end = bytes.length - (bytes[0] & PADDING ? bytes[bytes.length - 1] : 0);
  if (start === undefined || end < start) return undefined;
  return {
    payloadType: bytes[1] & 0x7f,
    marker: bytes[1] >= MARKER,
    sequence: uint16At(bytes, 2),
    timestamp: uint32At(bytes, 4),
    ssrc: uint32At(bytes, 8),
    payload: bytes.subarray(start, end),
  };
}

/** The value of one header extension, in a packet that `parseRtp` has accepted. */
export function rtpExtension(bytes: Uint8Array, id: number): Uint8Array | undefined {
  if (!(bytes[0] & EXTENSION)) return undefined;
  const start = RTP_HEADER_BYTES + 4 * (bytes[0] & 15);
  const profile = uint16At(bytes, start);
  const isShort = profile === ONE_BYTE_PROFILE;
  if (!isShort && (profile & 0xfff0) !== TWO_BYTE_PROFILE) return undefined;
  const end = start + 4 + 4 * uint16At(bytes, start + 2);
  for (let at = start + 4; at < end;) {
    const first = bytes[at++];
    if (first === 0) continue;
    const length = isShort ? (first & 15) + 1 : bytes[at++];
    if (!(at + length <= end)) return undefined;
    if ((isShort ? first >> 4 : first) === id) return bytes.subarray(at, at + length);
    at += length;
  }
  return undefined;
}

/** Writes the first `RTP_HEADER_BYTES` of a packet. The sequence number and the timestamp wrap as they must. */
export function writeRtpHeader(into: Uint8Array, { payloadType, marker, sequence, timestamp, ssrc }: RtpHeader): void {
  into[0] = VERSION_2;
  into[1] = marker ? MARKER | payloadType : payloadType;
  into[2] = sequence >> 8;
  into[3] = sequence;
  setUint32(into, 4, timestamp);
  setUint32(into, 8, ssrc);
}

export function encodeRtp(packet: RtpPacket): Uint8Array {
  const bytes = new Uint8Array(RTP_HEADER_BYTES + packet.payload.length);
  writeRtpHeader(bytes, packet);
  bytes.set(packet.payload, RTP_HEADER_BYTES);
  return bytes;
}

/** Places a 16-bit sequence number on an unbounded count, as near as possible to `near`. */
export function unwrapSequence(sequence: number, near: number): number {
  return near + ((sequence - near) << 16 >> 16);
}

/** The same for a 32-bit timestamp. */
export function unwrapTimestamp(timestamp: number, near: number): number {
  return near + ((timestamp - near) | 0);
}

/** Bytes past the end count as 0. */
export function uint16At(bytes: Uint8Array, at: number): number {
  return bytes[at] << 8 | bytes[at + 1];
}

export function uint32At(bytes: Uint8Array, at: number): number {
  return (uint16At(bytes, at) << 16 | uint16At(bytes, at + 2)) >>> 0;
}

export function setUint32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}
