import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../../../../base/protocol_error.ts";
import { BLOCK_BYTES } from "./handshake.ts";
import { Rc4 } from "./rc4.ts";
import { exchangeKeys } from "./rtmpe.ts";

Deno.test("RC4 gives RFC 6229's key stream, however the bytes are cut", async () => {
  await fc.assert(
    fc.property(fc.nat(16), (cut) => {
      const [cipher, bytes] = [new Rc4(Uint8Array.of(1, 2, 3, 4, 5)), new Uint8Array(16)];
      for (const part of [bytes.subarray(0, cut), bytes.subarray(cut)]) cipher.apply(part);
      assert.equal(bytes.toHex(), "b2396305f03dc027ccc3524a0a1118a8");
    }),
    { seed: 6 },
  );
});

Deno.test("a block that is not signed starts no key exchange", async () => {
  await fc.assert(
    fc.property(fc.uint8Array({ minLength: BLOCK_BYTES, maxLength: BLOCK_BYTES }), (block) => {
      assert.throws(() => exchangeKeys(block), ProtocolError);
    }),
    { seed: 6, numRuns: 30 },
  );
});
