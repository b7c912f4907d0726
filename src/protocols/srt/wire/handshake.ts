/** The handshake packet and its extensions (draft-sharabayko-srt, section 3.2.1). */

import { concatBytes, encodeUtf8 } from "../../../base/bytes.ts";
import { ControlType, encodePacket, encodeWords, MTU_BYTES, SEQUENCE_MASK, wordAt } from "./packet.ts";

export const HandshakeType = { induction: 1, conclusion: 0xffff_ffff } as const;
/** A refusal is a handshake whose type is this plus a reason. */
export const REJECTION_BASE = 1000;
/** In the answer to an induction, it says that the listener speaks version 5. */
export const SRT_MAGIC = 0x4a17;

export const ExtensionType = {
  request: 1,
  response: 2,
  keyRequest: 3,
  keyResponse: 4,
  streamId: 5,
  congestion: 6,
} as const;
export const MAX_STREAM_ID_BYTES = 512;

/** The reasons for a refusal that libsrt has names for. Those from 1000 up follow HTTP's statuses. */
export const Rejection = {
  rogue: 4,
  backlog: 5,
  version: 8,
  badSecret: 10,
  unsecure: 11,
  messageApi: 12,
  congestion: 13,
  badRequest: 1400,
  overload: 1402,
  forbidden: 1403,
  notFound: 1404,
  badMode: 1405,
  conflict: 1409,
  unsupportedMedia: 1415,
  down: 1503,
} as const;

const REJECTION_TEXTS: Readonly<Record<number, string>> = {
  [Rejection.rogue]: "the handshake is malformed",
  [Rejection.backlog]: "too many callers are waiting",
  [Rejection.version]: "SRT 1.3 or later is needed",
  [Rejection.badSecret]: "the passphrase is wrong",
  [Rejection.unsecure]: "only one side has a passphrase",
  [Rejection.messageApi]: "only live mode is supported",
  [Rejection.congestion]: "only live mode is supported",
  [Rejection.badRequest]: "the stream id cannot be read",
  1401: "it is not authorized",
  [Rejection.overload]: "the server is full",
  [Rejection.forbidden]: "it is not allowed",
  [Rejection.notFound]: "there is no such stream",
  [Rejection.badMode]: "that mode is not supported",
  [Rejection.conflict]: "the stream is already being published",
};

export function describeRejection(reason: number): string {
  return `${REJECTION_TEXTS[reason] ?? "no cause is given"} (SRT reason ${reason})`;
}

export interface Handshake {
  readonly version: number;
  /** The key's length in units of 8 bytes, or 0. */
  readonly encryption: number;
  /** `SRT_MAGIC` in the answer to an induction. In a conclusion it is worked out from the extensions. */
  readonly extensionField?: number;
  readonly initialSequence: number;
  /** How many packets its sender can hold. */
  readonly flowWindow: number;
  readonly type: number;
  /** Its sender's own id. */
  readonly socketId: number;
  readonly cookie: number;
  /** By `ExtensionType`. */
  readonly extensions: ReadonlyMap<number, Uint8Array>;
}

/** What the `request` and `response` extensions say. The latencies are seen from the sender of the handshake. */
export interface SrtOptions {
  readonly flags: number;
  readonly receiveLatencyMs: number;
  readonly sendLatencyMs: number;
}

const FIXED_BYTES = 48;
const SRT_VERSION = 0x01_05_00;
/** Timed delivery both ways, encryption, dropping what is too late, periodic NAKs, and the retransmission flag. */
export const LIVE_FLAGS = 0x3f;
/** The peer wants a byte stream, as for a file transfer. */
export const STREAM_FLAG = 0x40;

/** Gives `undefined` if it is cut short. The extensions are copies. */
export function decodeHandshake(payload: Uint8Array): Handshake | undefined {
  if (payload.length < FIXED_BYTES) return undefined;
  const extensions = new Map<number, Uint8Array>();
  for (let at = FIXED_BYTES; at + 4 <= payload.length;) {
    const head = wordAt(payload, at / 4);
    const end = at + 4 + 4 * (head & 0xffff);
    if (end > payload.length) return undefined;
    extensions.set(head >>> 16, payload.slice(at + 4, end));
    at = end;
  }
  return {
    version: wordAt(payload, 0),
    encryption: wordAt(payload, 1) >>> 16,
    extensionField: wordAt(payload, 1) & 0xffff,
    initialSequence: wordAt(payload, 2) & SEQUENCE_MASK,
    flowWindow: wordAt(payload, 4),
    type: wordAt(payload, 5),
    socketId: wordAt(payload, 6),
    cookie: wordAt(payload, 7),
    extensions,
  };
}

/** A whole datagram, for the socket with the id `to`. The field for the peer's address is left empty, as nobody reads it. */
export function encodeHandshake(handshake: Handshake, to: number, timestampUs = 0): Uint8Array {
  const { version, encryption, initialSequence, flowWindow, type, socketId, cookie, extensions } = handshake;
  const flagOf = (type: number) => type <= ExtensionType.response ? 1 : type <= ExtensionType.keyResponse ? 2 : 4;
  const field = handshake.extensionField ?? extensions.keys().reduce((flags, type) => flags | flagOf(type), 0);
  const payload = concatBytes([
    encodeWords([version, encryption << 16 | field, initialSequence, MTU_BYTES, flowWindow, type, socketId, cookie]),
    new Uint8Array(16),
    ...[...extensions].flatMap(([type, bytes]) => [encodeWords([type << 16 | bytes.length / 4]), bytes]),
  ]);
  return encodePacket({
    kind: "control",
    type: ControlType.handshake,
    subtype: 0,
    info: 0,
    timestampUs,
    socketId: to,
    payload,
  });
}

export function encodeOptions({ flags, receiveLatencyMs, sendLatencyMs }: SrtOptions): Uint8Array {
  return encodeWords([SRT_VERSION, flags, receiveLatencyMs << 16 | sendLatencyMs]);
}

export function decodeOptions(bytes: Uint8Array | undefined): SrtOptions | undefined {
  if (bytes === undefined || bytes.length < 12) return undefined;
  return {
    flags: wordAt(bytes, 1),
    receiveLatencyMs: wordAt(bytes, 2) >>> 16,
    sendLatencyMs: wordAt(bytes, 2) & 0xffff,
  };
}

/** Text in an extension is padded with zeros to whole words, and each word has its bytes in reverse order. */
export function encodeText(text: string): Uint8Array {
  const bytes = encodeUtf8(text);
  return Uint8Array.from({ length: 4 * Math.ceil(bytes.length / 4) }, (_, at) => bytes[at ^ 3] ?? 0);
}

export function decodeText(bytes: Uint8Array = new Uint8Array()): string {
  return new TextDecoder().decode(bytes.map((_, at) => bytes[at ^ 3])).replace(/\0+$/, "");
}
