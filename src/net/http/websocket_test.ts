import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../../base/protocol_error.ts";
import { acceptingHeaders, encodeFrame, Opcode, WebSocketReader } from "./websocket.ts";

const bytes = (hex: string) => Uint8Array.fromHex(hex.replaceAll(" ", ""));
const read = (hex: string) => new WebSocketReader().receive(bytes(hex)).map(({ kind, bytes }) => kind + bytes.toHex());

Deno.test("the answer to RFC 6455's sample key is its sample", () => {
  const headers = new Map([["sec-websocket-key", "dGhlIHNhbXBsZSBub25jZQ=="], ["sec-websocket-version", "13"]]);
  const request = { method: "GET", target: "/", version: "1.1", headers, body: bytes(""), isKeepAlive: true } as const;
  assert.equal(acceptingHeaders(request)["Sec-WebSocket-Accept"], "s3pPLMBiTxaQ9kYGzzhZRbK+xOo=");
  headers.set("sec-websocket-version", "8");
  assert.throws(() => acceptingHeaders(request), { status: 426 });
});

Deno.test("a frame states its length in the shortest form", () => {
  for (
    const [length, head] of [[125, "827d"], [126, "827e007e"], [65535, "827effff"], [65536, "827f0000000000010000"]]
  ) {
    assert.equal(encodeFrame(Opcode.binary, new Uint8Array(+length)).toHex(), head + "00".repeat(+length));
  }
});

Deno.test("a ping may come between the fragments of a message", () => {
  assert.deepEqual(read("0281 01020304 00  8982 00000000 abcd  8081 ff000000 0f  8880 00000000"), [
    "data01",
    "pingabcd",
    "dataf0",
    "close",
  ]);
});

Deno.test("frames that the RFC forbids are refused", () => {
  const mask = "00000000";
  for (const hex of ["8201", `c280${mask}`, `8380${mask}`, `0980${mask}`, `89fe007e${mask}`, `8080${mask}`]) {
    assert.throws(() => read(hex), ProtocolError, hex);
  }
  assert.throws(() => read(`82ff ffffffffffffffff ${mask}`), ProtocolError);
});

Deno.test("masked messages come out whole, cut anywhere", async () => {
  const message = fc.tuple(
    fc.uint8Array({ maxLength: 300, size: "max" }),
    fc.uint8Array({ minLength: 4, maxLength: 4 }),
  );
  await fc.assert(
    fc.property(fc.array(message, { maxLength: 4 }), fc.integer({ min: 1, max: 400 }), (messages, step) => {
      const wire = Uint8Array.from(messages.flatMap(([{ length }, mask], at) => [
        0x82,
        ...length < 126 ? [0x80 | length] : [0xfe, length >> 8, length],
        ...mask,
        ...messages[at][0].map((byte, index) => byte ^ mask[index % 4]),
      ]));
      const reader = new WebSocketReader();
      let got = "";
      for (let at = 0; at < wire.length; at += step) {
        for (const event of reader.receive(wire.subarray(at, at + step))) got += event.bytes.toHex();
      }
      assert.equal(got, messages.map(([payload]) => payload.toHex()).join(""));
    }),
    { seed: 7 },
  );
});

Deno.test("any bytes give events or a protocol error", async () => {
  await fc.assert(
    fc.property(fc.uint8Array({ maxLength: 64 }), (wire) => {
      try {
        assert.ok(new WebSocketReader().receive(wire).every(({ bytes }) => bytes.length < wire.length));
      } catch (error) {
        assert.ok(error instanceof ProtocolError);
      }
    }),
    { seed: 7, numRuns: 1000 },
  );
});
