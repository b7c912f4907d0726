/** AES-GCM by the system's OpenSSL. With a context that is kept, a packet costs a tenth of what the runtime's takes. */

import { equalBytes } from "../../base/bytes.ts";
import { getLog, messageOf } from "../../log/log.ts";
import { type AesGcm, portableAesGcm, TAG_BYTES } from "../aes_gcm.ts";

const [GET_TAG, SET_TAG, DECRYPT, ENCRYPT] = [0x10, 0x11, 0, 1];

// A function that is called with a null buffer is declared again with a pointer there, which keeps that call fast.
const SYMBOLS = {
  newContext: { name: "EVP_CIPHER_CTX_new", parameters: [], result: "pointer" },
  freeContext: { name: "EVP_CIPHER_CTX_free", parameters: ["pointer"], result: "void" },
  algorithm: { name: "EVP_aes_128_gcm", parameters: [], result: "pointer" },
  setKey: {
    name: "EVP_CipherInit_ex",
    parameters: ["pointer", "pointer", "pointer", "buffer", "pointer", "i32"],
    result: "i32",
  },
  start: {
    name: "EVP_CipherInit_ex",
    parameters: ["pointer", "pointer", "pointer", "pointer", "buffer", "i32"],
    result: "i32",
  },
  associate: { name: "EVP_CipherUpdate", parameters: ["pointer", "pointer", "buffer", "buffer", "i32"], result: "i32" },
  update: { name: "EVP_CipherUpdate", parameters: ["pointer", "buffer", "buffer", "buffer", "i32"], result: "i32" },
  finish: { name: "EVP_CipherFinal_ex", parameters: ["pointer", "buffer", "buffer"], result: "i32" },
  control: { name: "EVP_CIPHER_CTX_ctrl", parameters: ["pointer", "i32", "i32", "buffer"], result: "i32" },
} as const satisfies Deno.ForeignLibraryInterface;

type Library = Deno.DynamicLibrary<typeof SYMBOLS>;
type Plain = Uint8Array<ArrayBuffer>;

const log = getLog("server");
const written = new Int32Array(new ArrayBuffer(4));
const tag = new Uint8Array(new ArrayBuffer(TAG_BYTES));

/** Makes ciphers, on the tuned path where that works. */
export class AesGcmMaker {
  readonly #library: Library | undefined;

  constructor(isPortable: boolean) {
    if (isPortable || Deno.build.os !== "linux") return;
    try {
      this.#library = probe();
    } catch (error) {
      log.info(`Encryption takes the portable path, which costs more CPU: ${messageOf(error)}`);
    }
  }

  readonly make = (key: Uint8Array): AesGcm => this.#library ? new NativeGcm(this.#library, key) : portableAesGcm(key);

  /** All of its ciphers must have been closed. */
  close(): void {
    this.#library?.close();
  }
}

/** Throws unless the library is there, and gives the same bytes as the runtime. */
function probe(): Library {
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") throw new Error("it needs --allow-ffi");
  const library = Deno.dlopen("libcrypto.so.3", SYMBOLS);
  const key = Uint8Array.from({ length: 16 }, (_, at) => at);
  const [native, portable] = [new NativeGcm(library, key), portableAesGcm(key)].map((gcm) => {
    const sealed = new Uint8Array(key.length + TAG_BYTES);
    gcm.seal(key.subarray(4), key.subarray(8), key, sealed);
    gcm.close();
    return sealed;
  });
  if (equalBytes(native, portable)) return library;
  library.close();
  throw new Error("libcrypto does not behave as expected");
}

class NativeGcm implements AesGcm {
  readonly #c: Library["symbols"];
  #context: Deno.PointerValue;

  constructor({ symbols: c }: Library, key: Uint8Array) {
    this.#c = c;
    this.#context = c.newContext();
    if (this.#context !== null && c.setKey(this.#context, c.algorithm(), null, key as Plain, null, ENCRYPT) === 1) {
      return;
    }
    this.close();
    throw new Error("libcrypto cannot set up AES-GCM");
  }

  seal(nonce: Uint8Array, associated: Uint8Array, plain: Uint8Array, into: Uint8Array): void {
    if (into.length < plain.length + TAG_BYTES) throw new RangeError("There is no room for the sealed bytes");
    const isDone = this.#run(ENCRYPT, nonce, associated, plain, into, plain.length) &&
      this.#c.finish(this.#context, tag, written) === 1 &&
      this.#c.control(this.#context, GET_TAG, TAG_BYTES, tag) === 1;
    if (!isDone) throw new Error("libcrypto failed to encrypt");
    into.set(tag, plain.length);
  }

  open(nonce: Uint8Array, associated: Uint8Array, sealed: Uint8Array): boolean {
    const lengthBytes = sealed.length - TAG_BYTES;
    if (lengthBytes < 0 || !this.#run(DECRYPT, nonce, associated, sealed, sealed, lengthBytes)) return false;
    tag.set(sealed.subarray(lengthBytes));
    return this.#c.control(this.#context, SET_TAG, TAG_BYTES, tag) === 1 &&
      this.#c.finish(this.#context, tag, written) === 1;
  }

  close(): void {
    this.#c.freeContext(this.#context);
    this.#context = null;
  }

  #run(
    mode: number,
    nonce: Uint8Array,
    associated: Uint8Array,
    from: Uint8Array,
    into: Uint8Array,
    length: number,
  ): boolean {
    const [c, context] = [this.#c, this.#context];
    return context !== null && nonce.length === 12 && c.start(context, null, null, null, nonce as Plain, mode) === 1 &&
      c.associate(context, null, written, associated as Plain, associated.length) === 1 &&
      (length === 0 || c.update(context, into as Plain, written, from as Plain, length) === 1);
  }
}
