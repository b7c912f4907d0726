import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parseSrtUrl } from "./srt_url.ts";
import { parseStreamId } from "./stream_id.ts";

Deno.test("a stream id is read in the forms of the standard, of other servers and of hardware", () => {
  const readings = {
    "live/show": "publish live/show",
    "/live/room/show/?key=a&b=c": "publish live/room/show key=a&b=c",
    "publish:live/show": "publish live/show",
    "read:live/show": "play live/show",
    "read:vod/mp4:film.mp4": "play vod/mp4:film.mp4",
    "publish:live/show:user:password:key=a": "publish live/show key=a",
    "play/live/show": "play live/show",
    "play/show": "publish play/show",
    "#!::r=live/show,m=publish": "publish live/show",
    "#!::r=live/show": "play live/show",
    "#!::m=publish,bmd_uuid=0e1d,bmd_name=ATEM Mini,r=live/show?key=a,u=me": "publish live/show key=a",
    "#!::r=live/show,m=publish,key=a": "publish live/show key=a",
    "%23!::r=live%2Fshow,m=request": "play live/show",
    "!::h=live/show,m=publish": "publish live/show",
    "#!::h=example.com,r=live/show,m=publish": "publish live/show example.com",
    "srt%3A%2F%2Fexample.com%2Flive%2Fshow": "publish live/show example.com",
    "#!::bmd_uuid=0e1d,bmd_name=Web Presenter": "publish",
    "": "publish",
    "camera1": "publish",
    "#!::r=live/show,m=bidirectional": "live/show",
  };
  for (const [text, wanted] of Object.entries(readings)) {
    const { mode, path, query, host } = parseStreamId(text);
    assert.equal([mode, path, query, host].filter(Boolean).join(" "), wanted, text);
  }
});

Deno.test("any stream id can be read, and any URL is read or refused", () => {
  const words = fc.constantFrom(
    "#!::",
    "r=",
    "m=",
    ",",
    "/",
    "?",
    ":",
    "%",
    "%2f",
    "read",
    "a",
    "\n",
    "&",
    "latency=",
    "streamid=",
    "1",
  );
  fc.assert(
    fc.property(fc.array(words).map((list) => list.join("")), (text) => {
      assert.match(parseStreamId(text).path ?? "a/b", /^[^/]+\/[^/]/);
      try {
        assert.ok(parseSrtUrl(`srt://a:1?${text}`).latencyMs >= 0);
      } catch (error) {
        assert.match(String(error), /^TypeError: .*SRT/);
      }
    }),
    { seed: 1, numRuns: 1000 },
  );
});

Deno.test("an SRT URL may hold an unescaped stream id, and a latency in either unit", () => {
  const url = parseSrtUrl(
    "srt://[::1]:9000?mode=caller&streamid=#!::r=a/b?expires=1&signature=2,m=publish&latency=600000&passphrase=ten%20letters",
  );
  assert.deepEqual(url, {
    origin: "srt://[::1]:9000",
    hostname: "::1",
    port: 9000,
    streamId: "#!::r=a/b?expires=1&signature=2,m=publish",
    passphrase: "ten letters",
    keyBytes: 16,
    latencyMs: 600,
  });
  assert.equal(parseSrtUrl("srt://a:1?latency=600").latencyMs, 600);
  for (
    const rest of ["", ":1/secret", ":1?mode=listener", ":1?passphrase=secret", ":1?secret=1", ":1?latency=secret"]
  ) {
    assert.throws(
      () => parseSrtUrl(`srt://a${rest}`),
      ({ name, message }) => name === "TypeError" && !message.includes("secret"),
    );
  }
});
