import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { ChunkReader, MAX_CHUNK_STREAMS } from "./chunk_reader.ts";
import { encodeChunks } from "./chunk_writer.ts";

const bytes = (hex: string) => Uint8Array.fromHex(hex.replaceAll(" ", ""));
const message = (timeMs: number, hex: string, type = 9, streamId = 1) => ({
  type,
  streamId,
  timeMs,
  payload: bytes(hex),
});

function read(parts: Uint8Array[], chunkBytes = 4) {
  const reader = new ChunkReader();
  reader.chunkBytes = chunkBytes;
  const messages = [];
  for (const part of parts) {
    const buffer = part.slice();
    reader.push(buffer);
    for (let next; (next = reader.next());) messages.push(next);
    buffer.fill(0xee);
  }
  return messages;
}

/** With a chunk size of 4. */
const READINGS: [string, string, ReturnType<typeof message>[]][] = [
  ["each header type", "04 000064 000001 09 01000000 aa  44 00000a 000002 08 bbbb  84 000014 cccc  c4 dddd", [
    message(100, "aa"),
    message(110, "bbbb", 8),
    message(130, "cccc", 8),
    message(150, "dddd", 8),
  ]],
  ["type 3 after type 0, at 0", "04 000000 000001 09 01000000 aa  c4 bb", [message(0, "aa"), message(0, "bb")]],
  ["type 3 after type 0, at 40", "04 000028 000001 09 01000000 aa  c4 bb", [message(40, "aa"), message(80, "bb")]],
  ["an opening type-1 header", "42 000000 000004 04 00060000", [message(0, "00060000", 4, 0)]],
  ["interleaved chunk streams", "04 000001 000005 09 01000000 01020304  05 000002 000001 08 01000000 ff  c4 05", [
    message(2, "ff", 8),
    message(1, "0102030405"),
  ]],
  ["two- and three-byte ids of one stream", "00 01 000001 000005 09 01000000 01020304  c1 0100 05", [
    message(1, "0102030405"),
  ]],
  ["an empty message", "04 000001 000000 08 01000000  c4", [message(1, "", 8), message(2, "", 8)]],
  ["a repeated extended time", "04 ffffff 000005 09 01000000 01000000 aabbccdd  c4 01000000 ee", [
    message(0x1000000, "aabbccddee"),
  ]],
  ["an extended time that is not repeated", "04 ffffff 000006 09 01000000 01000000 aabbccdd  c4 01ee", [
    message(0x1000000, "aabbccdd01ee"),
  ]],
  [
    "an extended delta, continued with the whole time",
    "04 000005 000001 09 01000000 aa  44 ffffff 000005 09 01000000 aabbccdd  c4 01000005 ee",
    [message(5, "aa"), message(0x1000005, "aabbccddee")],
  ],
  ["a delta across the 32-bit wrap", "04 ffffff 000001 08 01000000 fffffff0 aa  84 000017 bb", [
    message(0xfffffff0, "aa", 8),
    message(7, "bb", 8),
  ]],
  ["a full header on every chunk", "04 000009 000005 09 01000000 01020304  04 000009 000005 09 01000000 05", [
    message(9, "0102030405"),
  ]],
];

for (const [name, hex, expected] of READINGS) {
  Deno.test(`ChunkReader reads ${name}, cut anywhere`, () => {
    const wire = bytes(hex);
    for (let cut = 0; cut < wire.length; cut++) {
      assert.deepEqual(read([wire.subarray(0, cut), wire.subarray(cut)]), expected);
    }
    assert.deepEqual(read([...wire].map((byte) => Uint8Array.of(byte))), expected);
  });
}

Deno.test("encodeChunks repeats the extended time on each continuation, from 0xFFFFFF on", () => {
  const written = (timeMs: number) => encodeChunks([message(timeMs, "aabbccddee")], 4);
  assert.deepEqual(written(0xfffffe), bytes("07 fffffe 000005 09 01000000 aabbccdd c7 ee"));
  assert.deepEqual(written(0xffffff), bytes("07 ffffff 000005 09 01000000 00ffffff aabbccdd c7 00ffffff ee"));
  assert.deepEqual(written(0x1000000), bytes("07 ffffff 000005 09 01000000 01000000 aabbccdd c7 01000000 ee"));
  assert.deepEqual(written(2 ** 32 + 7), bytes("07 000007 000005 09 01000000 aabbccdd c7 ee"));
});

Deno.test("ChunkReader names the limit that a peer has passed", () => {
  const opening = (id: number, lengthHex: string, payloadHex: string) =>
    bytes(`01 ${id.toString(16).padStart(4, "0")} 000000 ${lengthHex} 09 01000000 ${payloadHex}`);
  assert.throws(
    () => read(Array.from({ length: MAX_CHUNK_STREAMS + 1 }, (_, id) => opening(id, "000000", ""))),
    /the limit is 256 on one connection/,
  );
  assert.throws(
    () => read([0, 1, 2].map((id) => opening(id, "ffffff", "00000000"))),
    /Half-received messages .* the limit is 33554432/,
  );
  assert.throws(
    () => read([opening(0, "000005", "00000000"), opening(0, "000006", "")]),
    /starts a new message after 4 of/,
  );
});

Deno.test("any messages survive any chunk size and any cuts", async () => {
  const messages = fc.array(
    fc.record({
      type: fc.nat(22),
      streamId: fc.nat(),
      timeMs: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
      payload: fc.uint8Array({ maxLength: 300 }),
    }, { noNullPrototype: true }),
  );
  await fc.assert(
    fc.property(
      messages,
      fc.integer({ min: 1, max: 200 }),
      fc.integer({ min: 1, max: 50 }),
      (sent, chunkBytes, partBytes) => {
        const wire = encodeChunks(sent, chunkBytes);
        const parts = Array.from(
          { length: Math.ceil(wire.length / partBytes) },
          (_, at) => wire.subarray(at * partBytes, (at + 1) * partBytes),
        );
        assert.deepEqual(read(parts, chunkBytes), sent);
      },
    ),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("damaged chunks give messages or a ProtocolError", async () => {
  await fc.assert(
    fc.property(
      fc.constantFrom(...READINGS),
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }),
      ([, hex], edits) => {
        const wire = bytes(hex);
        for (const [at, byte] of edits) wire[at % wire.length] = byte;
        try {
          read([wire]);
        } catch (error) {
          assert.ok(error instanceof ProtocolError, error as Error);
        }
      },
    ),
    { seed: 2, numRuns: 3000 },
  );
});
