/** The record layer of DTLS 1.2 (RFC 6347), and the reassembly of handshake messages. */

import { bigEndian, type Bytes, joinBytes, readBigEndian } from "../../../base/bytes.ts";
import { type AesGcm, portableAesGcm, TAG_BYTES } from "../../../net/aes_gcm.ts";

export const Content = { changeCipher: 20, alert: 21, handshake: 22 } as const;
export const DTLS_1_2 = [0xfe, 0xfd];
const [RECORD_HEADER_BYTES, NONCE_BYTES, MESSAGE_HEADER_BYTES] = [13, 8, 12];
const MAX_MESSAGE_BYTES = 16 * 1024;
/** No flight has more messages than this. */
const MAX_MESSAGES_AHEAD = 8;

export interface DtlsRecord {
  readonly type: number;
  readonly isEncrypted: boolean;
  readonly content: Uint8Array;
}

export interface RecordKeys {
  readonly key: Uint8Array;
  readonly salt: Uint8Array;
}

export class RecordLayer {
  #ciphers: Record<"own" | "peer", { readonly gcm: AesGcm; readonly salt: Uint8Array }> | undefined;
  #sequence = 0;

  setKeys(own: RecordKeys, peer: RecordKeys): void {
    const cipherOf = ({ key, salt }: RecordKeys) => ({ gcm: portableAesGcm(key), salt });
    this.#ciphers = { own: cipherOf(own), peer: cipherOf(peer) };
  }

  /** Skips what is malformed or forged. It is lazy, since one record may bring the keys for the next. */
  *read(datagram: Uint8Array): Generator<DtlsRecord> {
    for (let at = 0; at + RECORD_HEADER_BYTES <= datagram.length;) {
      const [type, number] = [datagram[at], datagram.subarray(at + 3, at + 11)];
      const start = at + RECORD_HEADER_BYTES;
      at = start + readBigEndian(datagram, at + 11, 2);
      if (at > datagram.length) return;
      const body = datagram.slice(start, at);
      const plainBytes = body.length - NONCE_BYTES - TAG_BYTES;
      if (readBigEndian(number, 0, 2) === 0) yield { type, isEncrypted: false, content: body };
      else if (this.#ciphers !== undefined && plainBytes >= 0) {
        const { gcm, salt } = this.#ciphers.peer;
        const [nonce, sealed] = [joinBytes(salt, body.subarray(0, NONCE_BYTES)), body.subarray(NONCE_BYTES)];
        const isAuthentic = gcm.open(nonce, associatedData(number, type, plainBytes), sealed);
        if (isAuthentic) yield { type, isEncrypted: true, content: sealed.subarray(0, plainBytes) };
      }
    }
  }

  /** Each call gives a record with a new number, as a retransmission needs. */
  write({ type, isEncrypted, content }: DtlsRecord): Uint8Array {
    const number = joinBytes([0, Number(isEncrypted)], bigEndian(this.#sequence++, 6));
    let body = content;
    if (isEncrypted) {
      const { gcm, salt } = this.#ciphers!.own;
      body = joinBytes(number, content, new Uint8Array(TAG_BYTES));
      gcm.seal(
        joinBytes(salt, number),
        associatedData(number, type, content.length),
        content,
        body.subarray(NONCE_BYTES),
      );
    }
    return joinBytes([type], DTLS_1_2, number, bigEndian(body.length, 2), body);
  }
}

function associatedData(number: Uint8Array, type: number, lengthBytes: number): Uint8Array {
  return joinBytes(number, [type], DTLS_1_2, bigEndian(lengthBytes, 2));
}

export interface HandshakeMessage {
  readonly type: number;
  readonly sequence: number;
  readonly isEncrypted: boolean;
  readonly body: Uint8Array;
}

/** A message as one fragment, which is also the form in which it is hashed. */
export function encodeMessage(type: number, sequence: number, body: Bytes): Uint8Array {
  const length = bigEndian(body.length, 3);
  return joinBytes([type], length, bigEndian(sequence, 2), [0, 0, 0], length, body);
}

/** Makes whole messages, in order, of fragments that come in any order and any number of times. */
export class MessageReader {
  readonly #partial = new Map<number, HandshakeMessage & { readonly isFilled: Uint8Array }>();
  #next = 0;

  /** Says whether the record repeats a message that has been read, which means that our answer to it was lost. */
  add({ content, isEncrypted }: DtlsRecord): boolean {
    let isRepeat = false;
    for (let at = 0; at + MESSAGE_HEADER_BYTES <= content.length;) {
      const [type, length, sequence, offset, size] = [[0, 1], [1, 3], [4, 2], [6, 3], [9, 3]]
        .map(([from, width]) => readBigEndian(content, at + from, width));
      const fragment = content.subarray(at += MESSAGE_HEADER_BYTES, at += size);
      isRepeat ||= sequence < this.#next;
      const isWanted = sequence >= this.#next && sequence < this.#next + MAX_MESSAGES_AHEAD;
      if (!isWanted || fragment.length < size || offset + size > length || length > MAX_MESSAGE_BYTES) continue;
      let message = this.#partial.get(sequence);
      if (message?.type !== type || message.body.length !== length || message.isEncrypted !== isEncrypted) {
        message = { type, sequence, isEncrypted, body: new Uint8Array(length), isFilled: new Uint8Array(length) };
        this.#partial.set(sequence, message);
      }
      message.body.set(fragment, offset);
      message.isFilled.fill(1, offset, offset + size);
    }
    return isRepeat;
  }

  next(): HandshakeMessage | undefined {
    const message = this.#partial.get(this.#next);
    if (message === undefined || message.isFilled.includes(0)) return undefined;
    this.#partial.delete(this.#next++);
    return message;
  }
}
