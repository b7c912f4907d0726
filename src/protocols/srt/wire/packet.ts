/** SRT's packets (draft-sharabayko-srt, section 3). Each is one UDP datagram with a header of 16 bytes. */

export const HEADER_BYTES = 16;
/** Seven MPEG-TS packets, which is what every live sender uses. */
export const PAYLOAD_BYTES = 1316;
export const MTU_BYTES = 1500;

export const ControlType = {
  handshake: 0,
  keepAlive: 1,
  ack: 2,
  nak: 3,
  shutdown: 5,
  ackAck: 6,
  dropRequest: 7,
  /** Its subtype is one of the handshake's extension types. Keys are renewed this way. */
  extension: 0x7fff,
} as const;

export interface DataPacket {
  readonly kind: "data";
  /** 31 bits, and wraps. */
  readonly sequence: number;
  /** 0 for a payload in the clear, 1 for the even key and 2 for the odd one. */
  readonly keyIndex: number;
  readonly isRetransmitted: boolean;
  readonly messageNumber: number;
  /** Since the sender's connection began. 32 bits, so it wraps every 72 minutes. */
  readonly timestampUs: number;
  readonly socketId: number;
  readonly payload: Uint8Array;
}

export interface ControlPacket {
  readonly kind: "control";
  readonly type: number;
  readonly subtype: number;
  /** Its meaning depends on the type. In an ACK it is the ACK's number. */
  readonly info: number;
  readonly timestampUs: number;
  readonly socketId: number;
  readonly payload: Uint8Array;
}

export type SrtPacket = DataPacket | ControlPacket;

/** Sequence numbers from `first` to `last`, both included. */
export type Range = readonly [first: number, last: number];

const TOP_BIT = 0x8000_0000;
export const SEQUENCE_MASK = 0x7fff_ffff;
/** The position bits of a packet that is a whole message, as every packet is in live mode. */
const SOLO = 0xc000_0000;
export const MESSAGE_NUMBER_MASK = 0x03ff_ffff;
const RETRANSMITTED_BIT = 1 << 26;

/** Gives `undefined` for a datagram that is too short or too long. The payload is a view of the datagram. */
export function decodePacket(datagram: Uint8Array): SrtPacket | undefined {
  if (datagram.length < HEADER_BYTES || datagram.length > MTU_BYTES) return undefined;
  const [first, second] = [wordAt(datagram, 0), wordAt(datagram, 1)];
  const [timestampUs, socketId] = [wordAt(datagram, 2), wordAt(datagram, 3)];
  const payload = datagram.subarray(HEADER_BYTES);
  if (first >= TOP_BIT) {
    const type = first >>> 16 & 0x7fff;
    return { kind: "control", type, subtype: first & 0xffff, info: second, timestampUs, socketId, payload };
  }
  return {
    kind: "data",
    sequence: first,
    keyIndex: second >>> 27 & 3,
    isRetransmitted: (second & RETRANSMITTED_BIT) !== 0,
    messageNumber: second & MESSAGE_NUMBER_MASK,
    timestampUs,
    socketId,
    payload,
  };
}

export function encodePacket(packet: SrtPacket): Uint8Array {
  // libsrt refuses a control packet with nothing after its header, so such a packet gets one word of padding.
  const datagram = new Uint8Array(HEADER_BYTES + (packet.payload.length || 4));
  if (packet.kind === "control") {
    setWord(datagram, 0, TOP_BIT | packet.type << 16 | packet.subtype);
    setWord(datagram, 1, packet.info);
  } else {
    setWord(datagram, 0, packet.sequence & SEQUENCE_MASK);
    setWord(
      datagram,
      1,
      SOLO | packet.keyIndex << 27 | (packet.isRetransmitted ? RETRANSMITTED_BIT : 0) | packet.messageNumber,
    );
  }
  setWord(datagram, 2, packet.timestampUs);
  setWord(datagram, 3, packet.socketId);
  datagram.set(packet.payload, HEADER_BYTES);
  return datagram;
}

/** A copy of an encoded data packet, marked as sent again. */
export function asRetransmission(datagram: Uint8Array): Uint8Array {
  const copy = datagram.slice();
  setWord(copy, 1, wordAt(copy, 1) | RETRANSMITTED_BIT);
  return copy;
}

/** Places a 31-bit sequence number on an unbounded count, as near as possible to `near`. */
export function unwrapSequence(sequence: number, near: number): number {
  return near + ((sequence - near) << 1 >> 1);
}

/** A NAK lists single numbers, and ranges whose first number has the top bit set. */
export function encodeLossList(ranges: readonly Range[]): Uint8Array {
  return encodeWords(
    ranges.flatMap(([first, last]) =>
      first === last ? [first & SEQUENCE_MASK] : [first | TOP_BIT, last & SEQUENCE_MASK]
    ),
  );
}

export function decodeLossList(payload: Uint8Array): Range[] {
  const ranges: Range[] = [];
  for (let at = 0; at < payload.length >> 2; at++) {
    const word = wordAt(payload, at);
    ranges.push([word & SEQUENCE_MASK, (word >= TOP_BIT ? wordAt(payload, ++at) : word) & SEQUENCE_MASK]);
  }
  return ranges;
}

/** The 32-bit word with that index. Bytes past the end count as 0. */
export function wordAt(bytes: Uint8Array, index: number): number {
  const at = 4 * index;
  return (bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3]) >>> 0;
}

export function encodeWords(words: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(4 * words.length);
  words.forEach((word, index) => setWord(bytes, index, word));
  return bytes;
}

function setWord(bytes: Uint8Array, index: number, word: number): void {
  const at = 4 * index;
  bytes[at] = word >>> 24;
  bytes[at + 1] = word >>> 16;
  bytes[at + 2] = word >>> 8;
  bytes[at + 3] = word;
}
