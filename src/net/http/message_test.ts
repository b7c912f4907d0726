import * as fc from "fast-check";
import assert from "node:assert/strict";
import { encodeUtf8 } from "../../base/bytes.ts";
import { HttpError, HttpReader, MAX_HEAD_BYTES, parseRange, responseHead } from "./message.ts";

function read(...parts: Uint8Array[]) {
  const reader = new HttpReader(16);
  const requests = [];
  for (const part of parts) {
    reader.push(part);
    for (let request; (request = reader.next());) {
      requests.push({ ...request, headers: Object.fromEntries(request.headers), body: [...request.body] });
    }
  }
  return requests;
}

const WIRE = encodeUtf8(
  "POST /send/a/1 HTTP/1.1\r\nContent-length: 3\r\nX: a\r\nx:b \r\n\r\n\n\r\n" +
    "\r\nGET http://example.com:80?q HTTP/1.0\nHost: other\n\n",
);

Deno.test("HttpReader reads pipelined requests, wherever they are cut", () => {
  const expected = [
    {
      method: "POST",
      target: "/send/a/1",
      version: "1.1",
      headers: { "content-length": "3", x: "a, b" },
      body: [10, 13, 10],
      isKeepAlive: true,
    },
    { method: "GET", target: "/?q", version: "1.0", headers: { host: "example.com:80" }, body: [], isKeepAlive: false },
  ];
  for (let cut = 0; cut <= WIRE.length; cut++) {
    assert.deepEqual(read(WIRE.subarray(0, cut), WIRE.subarray(cut)), expected);
  }
});

Deno.test("HttpReader refuses what has two readings, or is too large", () => {
  for (
    const [headers, status] of [
      ["Content-Length: 1\r\nContent-Length: 2", 400],
      ["Content-Length: -1", 400],
      ["Content-Length : 1", 400],
      [" folded", 400],
      ["Transfer-Encoding: chunked", 411],
      ["Content-Length: 17", 413],
      [`X: ${"x".repeat(MAX_HEAD_BYTES)}`, 431],
      ["X: y\r\n".repeat(200), 431],
    ] as const
  ) assert.throws(() => read(encodeUtf8(`POST / HTTP/1.1\r\n${headers}\r\n\r\n`)), { status });
  assert.throws(() => read(encodeUtf8("\r\n".repeat(MAX_HEAD_BYTES))), { status: 431 });
});

Deno.test("HttpReader fails only with an HttpError", async () => {
  const edits = fc.array(fc.tuple(fc.nat(WIRE.length - 1), fc.nat(255)), { maxLength: 6 });
  await fc.assert(
    fc.property(edits, (changes) => {
      const bytes = WIRE.slice();
      for (const [at, byte] of changes) bytes[at] = byte;
      try {
        for (const { target } of read(bytes)) assert.match(target, /^[/*]/);
      } catch (error) {
        assert.ok(error instanceof HttpError, String(error));
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
});

Deno.test("responseHead() keeps a value on its line", () => {
  assert.equal(
    new TextDecoder().decode(responseHead(302, { Location: "/é\r\nX: y" })),
    "HTTP/1.1 302 Found\r\nLocation: /%C3%A9%0D%0AX: y\r\n\r\n",
  );
});

Deno.test("a range is cut to the file, refused or ignored", () => {
  const cases = {
    "bytes=0-": { start: 0, end: 100 },
    "bytes=10-19": { start: 10, end: 20 },
    "bytes=90-500": { start: 90, end: 100 },
    "bytes=-5": { start: 95, end: 100 },
    "bytes=-500": { start: 0, end: 100 },
    "bytes=100-": "unsatisfiable",
    "bytes=-0": "unsatisfiable",
    "bytes=5-4": undefined,
    "bytes=-": undefined,
    "bytes=0-1,5-6": undefined,
    "lines=1-2": undefined,
  };
  for (const [header, range] of Object.entries(cases)) assert.deepEqual(parseRange(header, 100), range, header);
});
