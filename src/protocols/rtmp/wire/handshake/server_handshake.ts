/**
 * The server's side of the handshake, which is signed if the client's is. It is a separate file so that the browser
 * module does not include it.
 */

import { createHmac } from "node:crypto";
import { concatBytes, encodeUtf8, equalBytes } from "../../../../base/bytes.ts";
import { BLOCK_BYTES, Handshake, randomBlock, VERSION } from "./handshake.ts";

const DIGEST_BYTES = 32;
const PLAYER_KEY = encodeUtf8("Genuine Adobe Flash Player 001");
const SERVER_KEY = encodeUtf8("Genuine Adobe Flash Media Server 001");
const WHOLE_SERVER_KEY = concatBytes([
  SERVER_KEY,
  Uint8Array.fromHex("f0eec24a8068bee82e00d0d1029e7e576eec5d2d29806fab93b8e636cfeb31ae"),
]);
const SERVER_VERSION = [3, 5, 7, 1];
/**
 * A signed block has one of two layouts. Each is named by the position of the four bytes that give the digest's offset.
 */
const LAYOUTS = [8, 772];

export function serverHandshake(onS1?: (s1: Uint8Array) => void): Handshake {
  return new Handshake((c1) => {
    const answer = answerClient(c1);
    onS1?.(answer.subarray(1, 1 + BLOCK_BYTES));
    return answer;
  });
}

/** S0, S1 and S2. */
function answerClient(c1: Uint8Array): Uint8Array {
  const s1 = randomBlock().fill(0, 0, 8);
  // A version of 0 asks for the plain handshake, so the cost of looking for a digest is saved.
  const layout = (c1[4] | c1[5] | c1[6] | c1[7]) === 0 ? undefined : layoutOf(c1);
  // A client without a valid digest may compare S2 with its C1, whatever version it claims, so C1 is echoed.
  return concatBytes([Uint8Array.of(VERSION), ...layout === undefined ? [s1, c1] : [signedAnswer(c1, layout, s1)]]);
}

/** The layout in which C1 has a valid digest, or `undefined` if it has none. */
export function layoutOf(c1: Uint8Array): number | undefined {
  return LAYOUTS.find((layout) => {
    const at = digestOffset(c1, layout);
    return equalBytes(c1.subarray(at, at + DIGEST_BYTES), blockDigest(c1, at, PLAYER_KEY));
  });
}

/** Signs `s1` in place, and returns it followed by S2. */
export function signedAnswer(c1: Uint8Array, layout: number, s1: Uint8Array): Uint8Array {
  s1.fill(0, 0, 4).set(SERVER_VERSION, 4);
  const s1At = digestOffset(s1, layout);
  s1.set(blockDigest(s1, s1At, SERVER_KEY), s1At);
  const c1At = digestOffset(c1, layout);
  const s2 = randomBlock();
  const s2At = BLOCK_BYTES - DIGEST_BYTES;
  s2.set(blockDigest(s2, s2At, hmac(WHOLE_SERVER_KEY, c1.subarray(c1At, c1At + DIGEST_BYTES))), s2At);
  return concatBytes([s1, s2]);
}

function digestOffset(block: Uint8Array, layout: number): number {
  return (block[layout] + block[layout + 1] + block[layout + 2] + block[layout + 3]) % 728 + layout + 4;
}

/** The HMAC of a block, leaving out the bytes where the digest itself goes. */
function blockDigest(block: Uint8Array, digestAt: number, key: Uint8Array): Uint8Array {
  return hmac(key, concatBytes([block.subarray(0, digestAt), block.subarray(digestAt + DIGEST_BYTES)]));
}

export function hmac(key: Uint8Array, data: Uint8Array): Uint8Array {
  return createHmac("sha256", key).update(data).digest();
}
