import * as fc from "fast-check";
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { encodeChunks } from "./chunk_writer.ts";
import { controlMessage } from "./control.ts";
import { HANDSHAKE_BYTES } from "./handshake/handshake.ts";
import { serverHandshake } from "./handshake/server_handshake.ts";
import type { Message } from "./message.ts";
import { RtmpProtocol } from "./protocol.ts";
import { decodeSharedObject, sharedObjectMessage } from "./shared_object.ts";

const bytes = (hex: string) => Uint8Array.fromHex(hex.replaceAll(" ", ""));

function opened() {
  const written: string[] = [];
  const messages: Message[] = [];
  const protocol = new RtmpProtocol(serverHandshake(), {
    write: (out) => written.push(out.toHex()),
    message: (message) => messages.push(message),
  });
  protocol.receive(new Uint8Array(HANDSHAKE_BYTES).fill(3, 0, 1));
  written.length = 0;
  return { protocol, written, messages };
}

for (const layout of [8, 772]) {
  Deno.test(`a C1 signed by the layout at ${layout} gets a signed S1 and S2`, () => {
    const sign = (key: string | Uint8Array, ...parts: Uint8Array[]) =>
      new Uint8Array(parts.reduce((hmac, part) => hmac.update(part), createHmac("sha256", key)).digest());
    const placeIn = (block: Uint8Array) =>
      block.subarray(layout, layout + 4).reduce((sum, byte) => sum + byte, 0) % 728 + layout + 4;
    const digestOf = (block: Uint8Array, key: string) =>
      sign(key, block.subarray(0, placeIn(block)), block.subarray(placeIn(block) + 32));
    const c1 = crypto.getRandomValues(new Uint8Array(1536));
    const digest = digestOf(c1, "Genuine Adobe Flash Player 001");
    c1.set(digest, placeIn(c1));
    const reply = serverHandshake().receive(Uint8Array.of(3, ...c1)).reply!;
    const [s1, s2] = [reply.slice(1, 1537), reply.slice(1537)];
    const serverText = "Genuine Adobe Flash Media Server 001";
    assert.deepEqual(s1.slice(placeIn(s1), placeIn(s1) + 32), digestOf(s1, serverText));
    const wholeKey = Uint8Array.of(
      ...new TextEncoder().encode(serverText),
      ...bytes("f0eec24a8068bee82e00d0d1029e7e576eec5d2d29806fab93b8e636cfeb31ae"),
    );
    assert.deepEqual(s2.slice(1504), sign(sign(wholeKey, digest), s2.subarray(0, 1504)));
  });
}

Deno.test("the handshake answers once and keeps what follows it, cut anywhere", async () => {
  const wire = Uint8Array.of(3, ...new Uint8Array(3072), 0xaa, 0xbb);
  await fc.assert(
    fc.property(fc.nat(HANDSHAKE_BYTES - 1), (cut) => {
      const handshake = serverHandshake();
      const steps = [handshake.receive(wire.subarray(0, cut)), handshake.receive(wire.subarray(cut))];
      assert.equal(steps.filter(({ reply }) => reply?.length === HANDSHAKE_BYTES).length, 1);
      assert.deepEqual(steps.map(({ rest }) => rest), [undefined, bytes("aabb")]);
    }),
    { seed: 3, examples: [[0], [1], [1536], [1537], [1538]] },
  );
});

Deno.test("the handshake says what a peer speaks instead, and answers unknown versions with 3", () => {
  for (const [first, words] of [[0x16, /TLS/], [0x47, /does not speak RTMP/]] as const) {
    assert.throws(() => serverHandshake().receive(Uint8Array.of(first)), words);
  }
  assert.equal(serverHandshake().receive(new Uint8Array(1537).fill(4)).reply![0], 3);
});

for (const limit of [2 ** 31, 2 ** 32]) {
  Deno.test(`acknowledgements carry the running total across ${limit}`, () => {
    const { protocol, written } = opened();
    protocol.receive(encodeChunks([controlMessage(5, 100)], 128));
    protocol.receivedBytes = limit - 150;
    written.length = 0;
    for (let count = 0; count < 3; count++) {
      protocol.receive(encodeChunks([{ type: 9, streamId: 1, timeMs: 0, payload: new Uint8Array(88) }], 128));
    }
    assert.deepEqual(
      written,
      [-50, 50, 150].map((offset) =>
        `020000000000040300000000${((limit + offset) % 2 ** 32).toString(16).padStart(8, "0")}`
      ),
    );
  });
}

Deno.test("Abort drops half a message, and a chunk size applies from the next chunk", () => {
  const { protocol, messages } = opened();
  protocol.receive(
    bytes(
      "02 000000 000004 01 00000000 00000004  04 000000 000005 09 01000000 01020304  02 000000 000004 02 00000000 00000004  04 000007 000001 08 01000000 ff",
    ),
  );
  assert.deepEqual(messages, [{ type: 8, streamId: 1, timeMs: 7, payload: bytes("ff") }]);
});

Deno.test("Set Peer Bandwidth is answered with a window, once; unknown and short user events pass", () => {
  const { protocol, written } = opened();
  protocol.receive(
    bytes(
      "02 000000 000005 06 00000000 00001000 02  c2 00001000 02  42 000000 000006 04 001f00000001  42 000000 000002 04 0003",
    ),
  );
  assert.deepEqual(written, ["02000000000004050000000000001000"]);
});

const SHARED_HEX =
  "0001 6f 00000005 00000002 00000000  0b 00000000  04 00000005 0001 61 0101  09 00000003 0001 62  06 00000005 02 0001 6d 05  07 00000006 0001 63 0001 65";
const SHARED = {
  name: "o",
  version: 5,
  isPersistent: true,
  events: [{ kind: "use-success" }, { kind: "change", key: "a", value: true }, { kind: "remove", key: "b" }, {
    kind: "send",
    method: "m",
    args: [null],
  }, { kind: "status", code: "c", level: "e" }],
} as const;

Deno.test("shared-object messages are read and written, in AMF0 and in both forms of AMF3", () => {
  const decode = (type: number, hex: string) =>
    decodeSharedObject({ type, streamId: 0, timeMs: 0, payload: bytes(hex) });
  assert.deepEqual(sharedObjectMessage(SHARED, 0).payload, bytes(SHARED_HEX));
  assert.deepEqual(sharedObjectMessage(SHARED, 3).payload, bytes(`00 ${SHARED_HEX}`));
  assert.deepEqual([decode(19, SHARED_HEX), decode(16, `00 ${SHARED_HEX}`)], [SHARED, SHARED]);
  assert.deepEqual(
    decode(16, "03 0001 6f 00000000 00000000 00000000  03 00000005 0001 61 0407  63 00000001 00").events,
    [{ kind: "request-change", key: "a", value: 7 }],
  );
});

Deno.test("damaged shared-object and aggregate messages are read or throw a ProtocolError", async () => {
  const aggregate = "09 000002 000000 00 000000 1701 0000000d  08 000001 000005 00 000000 af 0000000c";
  await fc.assert(
    fc.property(
      fc.boolean(),
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }),
      fc.nat(90),
      (isShared, edits, length) => {
        const whole = bytes(isShared ? SHARED_HEX : aggregate);
        for (const [at, byte] of edits) whole[at % whole.length] = byte;
        const message = { type: isShared ? 19 : 22, streamId: 1, timeMs: 0, payload: whole.subarray(0, length) };
        try {
          if (isShared) decodeSharedObject(message);
          else opened().protocol.receive(encodeChunks([message], 128));
        } catch (error) {
          assert.ok(error instanceof ProtocolError, error as Error);
        }
      },
    ),
    { seed: 4, numRuns: 2000 },
  );
});

Deno.test("a half-sent message has a deadline that a trickle does not move, and the next has its own", () => {
  const protocol = new RtmpProtocol({} as never, { write() {}, message() {} });
  protocol.skipHandshake();
  const wire = encodeChunks([{ type: 20, streamId: 0, timeMs: 0, payload: new Uint8Array(1000) }], 128);
  protocol.receive(wire.subarray(0, 100));
  assert.deepEqual([protocol.overdue(0), protocol.unfinished.heldBytes], [undefined, 1000]);
  protocol.receive(wire.subarray(100, 200));
  assert.equal(protocol.overdue(30_000), undefined);
  assert.match(String(protocol.overdue(30_001)), /half sent for 30 s/);
  protocol.receive(wire.subarray(200));
  protocol.receive(wire.subarray(0, 100));
  assert.equal(protocol.overdue(40_000), undefined);
});

Deno.test("a large message that is not wanted is read past, from its start or from its middle", () => {
  const sizes: number[] = [];
  let isWanted = false;
  const listener = { write() {}, message: ({ payload }) => sizes.push(payload.length), wantsLarge: () => isWanted };
  const protocol = new RtmpProtocol({} as never, listener);
  protocol.skipHandshake();
  const messages = [100_000, 7].map((size) => ({ type: 9, streamId: 1, timeMs: 0, payload: new Uint8Array(size) }));
  const wire = encodeChunks(messages, 128);
  for (const [atStart, inMiddle] of [[false, true], [true, false], [true, true]]) {
    isWanted = atStart;
    protocol.receive(wire.subarray(0, 5000));
    isWanted = inMiddle;
    protocol.unfinished.dropUnwanted();
    assert.equal(protocol.unfinished.heldBytes, atStart && inMiddle ? 100_000 : 0);
    protocol.receive(wire.subarray(5000));
  }
  assert.deepEqual([sizes, protocol.unfinished.heldBytes], [[7, 7, 100_000, 7], 0]);
});
