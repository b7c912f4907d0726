/** The server's side of RTMPE's key exchange. Nothing in it proves who the server is, so it gives no security. */

import { Buffer } from "node:buffer";
import { getDiffieHellman } from "node:crypto";
import { concatBytes } from "../../../../base/bytes.ts";
import { ProtocolError } from "../../../../base/protocol_error.ts";
import { BLOCK_BYTES, randomBlock } from "./handshake.ts";
import { Rc4 } from "./rc4.ts";
import { hmac, layoutOf, signedAnswer } from "./server_handshake.ts";

/**
 * The version bytes with which clients ask for RTMPE. We always answer with 6, the only one that needs no other cipher.
 */
export const RTMPE_VERSIONS: readonly number[] = [6, 8, 9];

const KEY_BYTES = 128;
const CIPHER_KEY_BYTES = 16;

export interface Exchange {
  /** S0, S1 and S2. These and C2 are not encrypted. */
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
  // When FFmpeg publishes, it looks for the key in the second half of S1, whichever layout it used. So the key goes
  // into both halves, and the offsets in the digest's half are set so that digest and key do not overlap.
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

/** The key is in the half of the block that does not hold the digest. That half's last four bytes give its offset. */
function keyOffset(block: Uint8Array, digestLayout: number): number {
  const start = digestLayout === 8 ? 772 : 8;
  return block.subarray(start + 760, start + 764).reduce((sum, byte) => sum + byte, 0) % 632 + start;
}

/** Restores leading zeros. One number in 256 starts with a zero byte, which `node:crypto` leaves out. */
function padded(number: Uint8Array): Uint8Array {
  return concatBytes([new Uint8Array(KEY_BYTES - number.length), number]);
}
