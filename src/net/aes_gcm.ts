import { createCipheriv, createDecipheriv } from "node:crypto";

export const TAG_BYTES = 16;

/** AES-128-GCM with one key and 12-byte nonces, for many small messages. */
export interface AesGcm {
  /** Writes the encrypted bytes and then the tag. `into` must have room for both. */
  seal(nonce: Uint8Array, associated: Uint8Array, plain: Uint8Array, into: Uint8Array): void;
  /** Decrypts in place what `seal` wrote, and says whether the tag was right. If not, the bytes are of no use. */
  open(nonce: Uint8Array, associated: Uint8Array, sealed: Uint8Array): boolean;
  /** Nothing may be called after this. */
  close(): void;
}

export function portableAesGcm(key: Uint8Array): AesGcm {
  return {
    seal(nonce, associated, plain, into) {
      const cipher = createCipheriv("aes-128-gcm", key, nonce).setAAD(associated);
      const encrypted = cipher.update(plain);
      into.set(encrypted);
      into.set(cipher.final(), encrypted.length);
      into.set(cipher.getAuthTag(), plain.length);
    },
    open(nonce, associated, sealed) {
      const decipher = createDecipheriv("aes-128-gcm", key, nonce).setAAD(associated);
      try {
        decipher.setAuthTag(sealed.slice(-TAG_BYTES));
        const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
        sealed.set(decipher.final(), plain.length);
        sealed.set(plain);
        return true;
      } catch {
        return false;
      }
    },
    close() {},
  };
}
