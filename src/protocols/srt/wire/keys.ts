/** SRT's encryption (draft-sharabayko-srt, section 6): AES in counter mode, with keys that a passphrase wraps. */

import { createCipheriv, createDecipheriv, pbkdf2Sync, randomBytes } from "node:crypto";
import { concatBytes } from "../../../base/bytes.ts";

export const [MIN_PASSPHRASE_BYTES, MAX_PASSPHRASE_BYTES] = [10, 79];
export const KEY_LENGTHS: readonly number[] = [16, 24, 32];
export const [EVEN, ODD] = [1, 2];

/** The version, the packet type, and Haivision's signature. */
const MESSAGE_START = [0x12, 0x20, 0x29];
const AES_CTR = 2;
const SRT_ENCAPSULATION = 2;
const MESSAGE_HEAD_BYTES = 16;
const SALT_BYTES = 16;
const PBKDF2_ROUNDS = 2048;
/** RFC 3394's initial value. */
const WRAP_IV = new Uint8Array(8).fill(0xa6);

/** The keys of one direction of a connection. There are two, so that the next can be announced before it is used. */
export class Keys {
  readonly #passphrase: string;
  /** By `EVEN` and `ODD`. */
  readonly #keys = new Map<number, Uint8Array>();
  #salt: Uint8Array = randomBytes(SALT_BYTES);
  #wrapping: { readonly id: string; readonly key: Uint8Array } | undefined;

  constructor(passphrase: string) {
    this.#passphrase = passphrase;
  }

  /** 0 until there is a key. */
  get lengthBytes(): number {
    return this.#keys.values().next().value?.length ?? 0;
  }

  has(index: number): boolean {
    return this.#keys.has(index);
  }

  generate(index: number, lengthBytes: number): void {
    this.#keys.set(index, randomBytes(lengthBytes));
  }

  /** Both directions start with the caller's key, and then each sender renews its own. */
  clone(): Keys {
    const copy = new Keys(this.#passphrase);
    for (const [index, key] of this.#keys) copy.#keys.set(index, key);
    copy.#salt = this.#salt;
    copy.#wrapping = this.#wrapping;
    return copy;
  }

  /** The key material message that gives the peer these keys. */
  encode(): Uint8Array {
    const { lengthBytes } = this;
    const indexes = [EVEN, ODD].filter((index) => this.has(index));
    const cipher = createCipheriv(`aes${8 * lengthBytes}-wrap`, this.#wrappingKey(this.#salt, lengthBytes), WRAP_IV);
    return concatBytes([
      [...MESSAGE_START, indexes.reduce((flags, index) => flags | index), 0, 0, 0, 0],
      [AES_CTR, 0, SRT_ENCAPSULATION, 0, 0, 0, SALT_BYTES / 4, lengthBytes / 4],
      this.#salt,
      cipher.update(concatBytes(indexes.map((index) => this.#keys.get(index)!))),
      cipher.final(),
    ]);
  }

  /** Takes the keys of a key material message. Returns false, and changes nothing, if the passphrase does not open it. */
  decode(message: Uint8Array): boolean {
    const indexes = [EVEN, ODD].filter((index) => message[3] & index);
    const lengthBytes = 4 * message[15];
    const wrapped = message.subarray(MESSAGE_HEAD_BYTES + SALT_BYTES);
    const isWellFormed = MESSAGE_START.every((byte, at) => message[at] === byte) && message[8] === AES_CTR &&
      4 * message[14] === SALT_BYTES && KEY_LENGTHS.includes(lengthBytes) && indexes.length > 0 &&
      wrapped.length === indexes.length * lengthBytes + WRAP_IV.length;
    if (!isWellFormed) return false;
    const salt = message.slice(MESSAGE_HEAD_BYTES, MESSAGE_HEAD_BYTES + SALT_BYTES);
    let keys: Uint8Array;
    try {
      const decipher = createDecipheriv(`aes${8 * lengthBytes}-wrap`, this.#wrappingKey(salt, lengthBytes), WRAP_IV);
      keys = concatBytes([decipher.update(wrapped), decipher.final()]);
    } catch {
      return false;
    }
    this.#salt = salt;
    indexes.forEach((index, at) => this.#keys.set(index, keys.subarray(at * lengthBytes, (at + 1) * lengthBytes)));
    return true;
  }

  /** Encrypts or decrypts, which in counter mode are the same. The key must exist. */
  apply(index: number, sequence: number, payload: Uint8Array): Uint8Array {
    const key = this.#keys.get(index)!;
    // The counter is the salt's first 14 bytes, with the sequence number mixed into the last four of them.
    const counter = new Uint8Array(16);
    counter.set(this.#salt.subarray(0, 14));
    for (let at = 0; at < 4; at++) counter[10 + at] ^= sequence >>> 24 - 8 * at;
    const { buffer, byteOffset, length } = createCipheriv(`aes-${8 * key.length}-ctr`, key, counter).update(payload);
    return new Uint8Array(buffer, byteOffset, length);
  }

  /** Deriving it is slow on purpose, so the last one is kept. */
  #wrappingKey(salt: Uint8Array, lengthBytes: number): Uint8Array {
    const id = `${lengthBytes} ${salt.toHex()}`;
    if (this.#wrapping?.id !== id) {
      this.#wrapping = { id, key: pbkdf2Sync(this.#passphrase, salt.subarray(-8), PBKDF2_ROUNDS, lengthBytes, "sha1") };
    }
    return this.#wrapping.key;
  }
}
