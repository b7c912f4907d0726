import * as fc from "fast-check";
import assert from "node:assert/strict";
import { concatBytes, encodeUtf8 } from "../../base/bytes.ts";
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
    "PUT / HTTP/1.1\r\nTransfer-Encoding: Chunked\r\n\r\n1\r\na\r\n02 ;x=y\r\n\r\n\r\n0\r\nT: t\r\n\r\n" +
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
    {
      method: "PUT",
      target: "/",
      version: "1.1",
      headers: { "transfer-encoding": "Chunked" },
      body: [97, 13, 10],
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
      ["Transfer-Encoding: chunked\r\nContent-Length: 1", 400],
      ["Transfer-Encoding: gzip, chunked", 501],
      ["Expect: a miracle", 417],
      ["Expect: 100-continue\r\nContent-Length: 17", 413],
      ["Content-Length: 17", 413],
      [`X: ${"x".repeat(MAX_HEAD_BYTES)}`, 431],
      ["X: y\r\n".repeat(200), 431],
    ] as const
  ) assert.throws(() => read(encodeUtf8(`POST / HTTP/1.1\r\n${headers}\r\n\r\n`)), { status });
  assert.throws(() => read(encodeUtf8("\r\n".repeat(MAX_HEAD_BYTES))), { status: 431 });
});

const CHUNKED = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";

Deno.test("HttpReader gives a chunked body back however it is chunked and cut, up to its limit", async () => {
  const chunks = fc.array(fc.uint8Array({ minLength: 1, maxLength: 6 }), { maxLength: 8 });
  await fc.assert(
    fc.property(chunks, fc.constantFrom("", ";a=b"), fc.array(fc.nat(200)), (chunks, extension, cuts) => {
      const wire = concatBytes([
        encodeUtf8(CHUNKED),
        ...chunks.flatMap((chunk) => [encodeUtf8(`${chunk.length}${extension}\r\n`), chunk, encodeUtf8("\r\n")]),
        encodeUtf8("0\r\n\r\nGET /next HTTP/1.1\r\n\r\n"),
      ]);
      const parts = [0, ...cuts.sort((a, b) => a - b)].map((from, at) => wire.subarray(from, cuts[at]));
      const body = [...concatBytes(chunks)];
      if (body.length > 16) return assert.throws(() => read(...parts), { status: 413 });
      assert.deepEqual(read(...parts).map(({ target, body }) => [target, body]), [["/", body], ["/next", []]]);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("HttpReader refuses chunks that are malformed or endless", () => {
  for (
    const [body, status] of [
      ["1\na\r\n", 400],
      ["\n", 400],
      ["1\r\nab\r\n", 400],
      ["1;x\ry\r\n", 400],
      ["-1\r\n", 400],
      ["0x1\r\n", 400],
      [`${"f".repeat(400)}\r\n`, 413],
      [`1;${"x".repeat(70_000)}`, 413],
      [`0\r\n${"T: t\r\n".repeat(20_000)}`, 413],
    ] as const
  ) assert.throws(() => read(encodeUtf8(CHUNKED + body)), { status }, body.slice(0, 20));
  const reader = new HttpReader(10_000);
  reader.push(encodeUtf8(CHUNKED + "1\r\na\r\n".repeat(5000)));
  assert.throws(() => reader.next(), /at most \d+ chunks/);
});

Deno.test("HttpReader asks for a body once, and only of a client that waits", () => {
  const expectations = (version: string, body: string) => {
    const reader = new HttpReader(16);
    reader.push(encodeUtf8(`POST / HTTP/${version}\r\nExpect: 100-Continue\r\nContent-Length: 1\r\n\r\n${body}`));
    reader.next();
    return [reader.takeExpectation(), reader.takeExpectation()];
  };
  assert.deepEqual(expectations("1.1", ""), [true, false]);
  assert.deepEqual(expectations("1.1", "a"), [false, false]);
  assert.deepEqual(expectations("1.0", ""), [false, false]);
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
