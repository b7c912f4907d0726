/** The server's side of RTMPE's key exchange. Nothing in it proves who the server is, so it gives no security. */

import { Buffer } from "node:buffer";
import { getDiffieHellman } from "node:crypto";
import { concatBytes } from "../../../../base/bytes.ts";
import { ProtocolError } from "../../../../base/protocol_error.ts";
import { BLOCK_BYTES, randomBlock } from "./handshake.ts";
import { Rc4 } from "./rc4.ts";
import { hmac, layoutOf, signedAnswer } from "./server_handshake.ts";

/** The first bytes with which clients ask for it. All are answered with the first, which needs no further ciphers. */
export const RTMPE_VERSIONS: readonly number[] = [6, 8, 9];

const KEY_BYTES = 128;
const CIPHER_KEY_BYTES = 16;

export interface Exchange {
  /** S0, S1 and S2. They and C2 are in clear. */
  readonly reply: Uint8Array;
  readonly incoming: Rc4;
  readonly outgoing: Rc4;
}

export function exchangeKeys(c1: Uint8Array): Exchange {
  const layout = layoutOf(c1);
  if (layout === undefined) throw new ProtocolError("The peer asks for RTMPE, but its handshake is not signed");
  const group = getDiffieHellman("modp2");
  const peerAt = keyOffset(c1, layout);
  const peerKey = c1.subarray(peerAt, peerAt + KEY_BYTES);
  const peerNumber = BigInt(`0x${peerKey.toHex()}`);
  if (peerNumber < 2n || peerNumber > BigInt(`0x${group.getPrime("hex")}`) - 2n) {
    throw new ProtocolError("The peer's RTMPE key is out of range");
  }
  const ownKey = padded(group.generateKeys());
  const secret = padded(group.computeSecret(Buffer.from(peerKey)));
  const s1 = randomBlock();
  // FFmpeg looks in the second half when it publishes, whichever layout it used. So both halves get the key, and the
  // digest's half is laid out to hold the two.
  s1.fill(0, layout, layout + 4).set([KEY_BYTES, 0, 0, 0], layout + 760);
  for (const each of [8, 772]) s1.set(ownKey, keyOffset(s1, each));
  const cipherFor = (publicKey: Uint8Array) => {
    const cipher = new Rc4(hmac(secret, publicKey).subarray(0, CIPHER_KEY_BYTES));
    cipher.apply(new Uint8Array(BLOCK_BYTES));
    return cipher;
  };
  return {
    reply: concatBytes([Uint8Array.of(RTMPE_VERSIONS[0]), signedAnswer(c1, layout, s1)]),
    incoming: cipherFor(ownKey),
    outgoing: cipherFor(peerKey),
  };
}

/** The key is in the half of the block that the digest is not in, placed by that half's last four bytes. */
function keyOffset(block: Uint8Array, digestLayout: number): number {
  const start = digestLayout === 8 ? 772 : 8;
  return block.subarray(start + 760, start + 764).reduce((sum, byte) => sum + byte, 0) % 632 + start;
}

/** One number in 256 starts with a zero byte, which the library leaves out. */
function padded(number: Uint8Array): Uint8Array {
  return concatBytes([new Uint8Array(KEY_BYTES - number.length), number]);
}
