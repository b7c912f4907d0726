/** The RTCP messages that we read and write: reports (RFC 3550) and feedback (RFC 4585 and 5104). */

import { bigEndian, type Bytes, concatBytes } from "../../base/bytes.ts";
import { uint16At, uint32At } from "./rtp_packet.ts";

export const RtcpType = { sender: 200, receiver: 201, names: 202, bye: 203, transport: 205, payload: 206 } as const;
const [NACK, PLI, FIR] = [1, 1, 4];
const CNAME = 1;
const BLOCK_BYTES = 24;
const MAX_BLOCKS = 31;
/** From 1900, where NTP starts, to 1970. */
const NTP_EPOCH_MS = 2_208_988_800_000;
/** A request for more packets than this is cut short. */
export const MAX_NACKED = 1024;

/** Ties a sender's RTP timestamps to its wall clock, which is how its tracks are kept in step. */
export interface SenderReport {
  readonly ssrc: number;
  /** Milliseconds since 1970, by the sender's clock. */
  readonly wallMs: number;
  readonly timestamp: number;
}

/** What a receiver says of one sender's packets. */
export interface ReceptionReport {
  readonly ssrc: number;
  /** The share of packets lost since the last report, from 0 to 1. */
  readonly lostShare: number;
  readonly lostCount: number;
  readonly highestSequence: number;
  readonly jitterTicks: number;
  /** The `id` of the last sender report that was received, and how long ago that was. */
  readonly lastReportId: number;
  readonly sinceReportMs: number;
}

/** `ssrc` is always that of the media which the message is about. */
export type RtcpMessage =
  | { readonly kind: "sender-report"; readonly id: number } & SenderReport
  | { readonly kind: "reception" } & ReceptionReport
  | { readonly kind: "nack"; readonly ssrc: number; readonly sequences: readonly number[] }
  | { readonly kind: "keyframe-request" | "bye"; readonly ssrc: number };

/** Tells RTCP from RTP where both use one port (RFC 5761). */
export function isRtcp(bytes: Uint8Array): boolean {
  return bytes[1] >= 192 && bytes[1] <= 223;
}

/** Reads a compound packet up to its first malformed part, and skips the messages that we have no use for. */
export function parseRtcp(bytes: Uint8Array): RtcpMessage[] {
  const messages: RtcpMessage[] = [];
  for (let at = 0; at + 8 <= bytes.length && bytes[at] >> 6 === 2;) {
    const end = at + 4 + 4 * uint16At(bytes, at + 2);
    if (end > bytes.length) break;
    readMessage(bytes[at + 1], bytes[at] & 31, bytes.subarray(at + 4, end), messages);
    at = end;
  }
  return messages;
}

function readMessage(type: number, count: number, body: Uint8Array, into: RtcpMessage[]): void {
  if (type === RtcpType.sender && body.length >= 24) {
    const wallMs = (uint32At(body, 4) + uint32At(body, 8) / 2 ** 32) * 1000 - NTP_EPOCH_MS;
    const ssrc = uint32At(body, 0);
    into.push({ kind: "sender-report", ssrc, id: uint32At(body, 6), wallMs, timestamp: uint32At(body, 12) });
    readBlocks(body.subarray(24), count, into);
  } else if (type === RtcpType.receiver) readBlocks(body.subarray(4), count, into);
  else if (type === RtcpType.bye) {
    for (let at = 0; at < Math.min(4 * count, body.length); at += 4) {
      into.push({ kind: "bye", ssrc: uint32At(body, at) });
    }
  } else if (type === RtcpType.transport && count === NACK && body.length >= 12) {
    const sequences: number[] = [];
    for (let at = 8; at < body.length && sequences.length < MAX_NACKED; at += 4) {
      const [first, mask] = [uint16At(body, at), uint16At(body, at + 2) << 1 | 1];
      for (let bit = 0; bit <= 16; bit++) if (mask >> bit & 1) sequences.push((first + bit) & 0xffff);
    }
    into.push({ kind: "nack", ssrc: uint32At(body, 4), sequences });
  } else if (type === RtcpType.payload && (count === PLI || count === FIR)) {
    const at = count === PLI ? 4 : 8;
    if (at < body.length) into.push({ kind: "keyframe-request", ssrc: uint32At(body, at) });
  }
}

function readBlocks(blocks: Uint8Array, count: number, into: RtcpMessage[]): void {
  for (let at = 0; count-- > 0 && at + BLOCK_BYTES <= blocks.length; at += BLOCK_BYTES) {
    into.push({
      kind: "reception",
      ssrc: uint32At(blocks, at),
      lostShare: blocks[at + 4] / 256,
      lostCount: uint32At(blocks, at + 4) << 8 >> 8,
      highestSequence: uint32At(blocks, at + 8),
      jitterTicks: uint32At(blocks, at + 12),
      lastReportId: uint32At(blocks, at + 16),
      sinceReportMs: uint32At(blocks, at + 20) / 65.536,
    });
  }
}

/** One RTCP message. `count` is the header's five-bit field, and the body is filled up to whole words with zeros. */
export function encodeRtcp(type: number, count: number, body: readonly Bytes[]): Uint8Array {
  const lengthBytes = body.reduce((sum, { length }) => sum + length, 0);
  const filling = new Uint8Array(-lengthBytes & 3);
  return concatBytes([[0x80 | count, type], bigEndian(Math.ceil(lengthBytes / 4), 2), ...body, filling]);
}

const word = (value: number) => bigEndian(value, 4);

export function encodeSenderReport(report: SenderReport, packetCount: number, payloadBytes: number): Uint8Array {
  const seconds = (report.wallMs + NTP_EPOCH_MS) / 1000;
  const fields = [report.ssrc, seconds, seconds % 1 * 2 ** 32, report.timestamp, packetCount, payloadBytes];
  return encodeRtcp(RtcpType.sender, 0, fields.map(word));
}

export function encodeReceiverReport(ownSsrc: number, reports: readonly ReceptionReport[]): Uint8Array {
  const blocks = reports.slice(0, MAX_BLOCKS).map((report) => [
    ...word(report.ssrc),
    Math.min(255, Math.floor(report.lostShare * 256)),
    ...bigEndian(report.lostCount, 3),
    ...[report.highestSequence, report.jitterTicks, report.lastReportId, report.sinceReportMs * 65.536].flatMap(word),
  ]);
  return encodeRtcp(RtcpType.receiver, blocks.length, [word(ownSsrc), ...blocks]);
}

/** Tracks that have the same name, which must be ASCII, are played in step. */
export function encodeCanonicalName(ssrc: number, name: string): Uint8Array {
  return encodeRtcp(RtcpType.names, 1, [word(ssrc), [CNAME, name.length], name, [0]]);
}

/** Asks for packets again. The sequence numbers must be in the order of sending. */
export function encodeNack(ownSsrc: number, ssrc: number, sequences: readonly number[]): Uint8Array {
  const entries: { first: number; mask: number }[] = [];
  for (const sequence of sequences) {
    const last = entries.at(-1);
    const distance = last === undefined ? 0 : (sequence - last.first) & 0xffff;
    if (distance >= 1 && distance <= 16) last!.mask |= 1 << distance - 1;
    else entries.push({ first: sequence & 0xffff, mask: 0 });
  }
  const fields = [ownSsrc, ssrc, ...entries.map(({ first, mask }) => first * 0x10000 + mask)];
  return encodeRtcp(RtcpType.transport, NACK, fields.map(word));
}

/** A picture loss indication (PLI). */
export function encodeKeyframeRequest(ownSsrc: number, ssrc: number): Uint8Array {
  return encodeRtcp(RtcpType.payload, PLI, [word(ownSsrc), word(ssrc)]);
}
