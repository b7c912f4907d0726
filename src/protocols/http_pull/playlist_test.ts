import * as fc from "fast-check";
import assert from "node:assert/strict";
import { parsePlaylist, startingSegment } from "./playlist.ts";

const parse = (...lines: string[]) => parsePlaylist(["#EXTM3U", ...lines].join("\n"));

Deno.test("the best variant is taken, with the default sound of its own group", () => {
  const choice = parse(
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="low",DEFAULT=YES,URI="low.m3u8"',
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="high",NAME="a,DEFAULT=YES",URI="other.m3u8"',
    '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="high",DEFAULT=YES,URI="sound.m3u8?a=1,2"',
    '#EXT-X-STREAM-INF:AVERAGE-BANDWIDTH=9000,BANDWIDTH=900,AUDIO="low"',
    "small.m3u8",
    '#EXT-X-STREAM-INF:CODECS="avc1.64001f,mp4a.40.2", BANDWIDTH=1000,AUDIO="high"',
    "large.m3u8",
    '#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=5000,URI="stills.m3u8"',
  );
  assert.deepEqual(choice, { kind: "multivariant", uri: "large.m3u8", audioUri: "sound.m3u8?a=1,2" });
});

Deno.test("a live playlist is joined three target durations from its end, and a finished one at its start", () => {
  const lines = ["#EXT-X-TARGETDURATION:2", "#EXT-X-MEDIA-SEQUENCE:10", ...Array(8).fill("#EXTINF:2,\na.ts")];
  assert.equal(startingSegment(parse(...lines)).sequence, 15);
  assert.equal(startingSegment(parse(...lines.slice(0, 4))).sequence, 10);
  assert.equal(startingSegment(parse(...lines, "#EXT-X-ENDLIST")).sequence, 10);
});

Deno.test("a playlist that cannot be played is refused, and is not quoted", () => {
  for (
    const [line, cause] of [
      ['#EXT-X-KEY:METHOD=AES-128,URI="secret"', /is encrypted/],
      ["secret.ts", /no #EXTINF/],
      ["#EXTINF:secret", /bad #EXTINF/],
      ["#EXTINF:1\n#EXT-X-BYTERANGE:-1@secret\na.ts", /bad byte range/],
      ["#EXT-X-STREAM-INF:BANDWIDTH=1", /no variant/],
      ["secret".repeat(3000), /line of over/],
    ]
  ) assert.throws(() => parse(line), ({ message }) => cause.test(message) && !message.includes("secret"));
  assert.deepEqual(parse("#EXT-X-KEY:METHOD=NONE").segments, []);
});

Deno.test("any list of segments is read as it was written, whatever the line ends and unknown tags", () => {
  const segment = fc.record({
    uri: fc.stringMatching(/^[a-z][a-z0-9/.?=&:,]{0,20}$/),
    durationMs: fc.nat(20_000),
    lengthBytes: fc.integer({ min: 1, max: 2 ** 31 }),
    statesOffset: fc.boolean(),
    followsDiscontinuity: fc.boolean(),
  });
  const lineEnd = fc.constantFrom("\n", "\r\n", " \n\n", "\n#EXT-X-NEW:A=1\n", "\n# A comment\n");
  fc.assert(
    fc.property(fc.array(segment), fc.nat(), lineEnd, (written, first, end) => {
      const lines = ["#EXTM3U", `#EXT-X-MEDIA-SEQUENCE:${first}`, '#EXT-X-MAP:URI="i.mp4",BYTERANGE="7@3"'];
      const map = { uri: "i.mp4", range: { offset: 3, lengthBytes: 7 } };
      let [nextOffset, discontinuitySequence] = [0, 0];
      const wanted = written.map(({ lengthBytes, statesOffset, ...rest }, index) => {
        const offset = nextOffset + (statesOffset ? 5 : 0);
        nextOffset = offset + lengthBytes;
        discontinuitySequence += Number(rest.followsDiscontinuity);
        if (rest.followsDiscontinuity) lines.push("#EXT-X-DISCONTINUITY");
        lines.push(`#EXTINF:${rest.durationMs / 1000},A title`);
        lines.push(`#EXT-X-BYTERANGE:${lengthBytes}${statesOffset ? `@${offset}` : ""}`, rest.uri);
        const range = { offset, lengthBytes };
        return { ...rest, range, sequence: first + index, discontinuitySequence, isGap: false, map };
      });
      assert.deepEqual(parsePlaylist(lines.join(end)).segments, wanted);
    }),
    { seed: 1 },
  );
});
