import { concatBytes } from "../../../../base/bytes.ts";
import { ProtocolError } from "../../../../base/protocol_error.ts";

export const VERSION = 3;
export const BLOCK_BYTES = 1536;
/** Each side sends a version byte and two blocks. */
export const HANDSHAKE_BYTES = 1 + 2 * BLOCK_BYTES;

export interface HandshakeStep {
  readonly reply?: Uint8Array;
  /** Set once the handshake is over: the bytes that followed it. */
  readonly rest?: Uint8Array;
}

/** Either side of the handshake. The peer's second block is not checked: it proves nothing, and many get it wrong. */
export class Handshake {
  readonly #answer: (peerBlock: Uint8Array) => Uint8Array;
  readonly #hello = new Uint8Array(1 + BLOCK_BYTES);
  #receivedBytes = 0;

  /** `opening` is for the side that speaks first. */
  constructor(answer: (peerBlock: Uint8Array) => Uint8Array, readonly opening?: Uint8Array) {
    this.#answer = answer;
  }

  receive(bytes: Uint8Array): HandshakeStep {
    const before = this.#receivedBytes;
    if (before === 0 && bytes.length > 0) checkVersion(bytes[0]);
    this.#receivedBytes += bytes.length;
    let reply: Uint8Array | undefined;
    if (before < this.#hello.length) {
      this.#hello.set(bytes.subarray(0, this.#hello.length - before), before);
      if (this.#receivedBytes >= this.#hello.length) reply = this.#answer(this.#hello.subarray(1));
    }
    return {
      reply,
      rest: this.#receivedBytes >= HANDSHAKE_BYTES ? bytes.subarray(HANDSHAKE_BYTES - before) : undefined,
    };
  }
}

/** The client's side. It sends C0 and C1 in the plain form, which every server accepts, and echoes S1. */
export function clientHandshake(onS1?: (s1: Uint8Array) => void): Handshake {
  const echo = (s1: Uint8Array) => {
    onS1?.(s1);
    return s1;
  };
  return new Handshake(echo, concatBytes([Uint8Array.of(VERSION), randomBlock().fill(0, 0, 8)]));
}

function checkVersion(version: number): void {
  if (version === 0x16) throw new ProtocolError("The peer speaks TLS, and this port speaks plain RTMP");
  // Specification, 5.2.2: values from 32 are barred so that text protocols stand out; other unknown ones are answered with 3.
  if (version >= 32) {
    throw new ProtocolError(`The peer does not speak RTMP: its first byte is 0x${version.toString(16)}`);
  }
}

export function randomBlock(): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(BLOCK_BYTES));
}
