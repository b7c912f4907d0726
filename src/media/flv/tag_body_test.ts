import * as fc from "fast-check";
import assert from "node:assert/strict";
import { compositionOffsetMs, inspectPayload } from "./tag_body.ts";

const CASES = [
  ["video", "1700000000", "header video"],
  ["video", "1701000000", "keyframe"],
  ["video", "2701000000", "frame"],
  ["video", "1702000000", "marker"],
  ["video", "5700", "marker"],
  ["video", "1200", "keyframe"],
  ["video", "1c00000000", "header video"],
  ["video", "9068766331", "header video"],
  ["video", "9168766331000000", "keyframe"],
  ["video", "a368766331", "frame"],
  ["video", "d468766331", "header video-info"],
  ["video", "9702aabbcc0168766331", "keyframe"],
  ["video", "96006876633101", "header video1"],
  ["video", "96016876633101", "frame"],
  ["video", "96016876633100", "keyframe"],
  ["video", "9268766331", "marker"],
  ["video", "9561763031", "header video"],
  ["video", "9868766331", "marker"],
  ["audio", "964f707573", "marker"],
  ["audio", "af001210", "header audio"],
  ["audio", "af01", "frame"],
  ["audio", "2f00", "frame"],
  ["audio", "904f707573", "header audio"],
  ["audio", "944f707573", "header audio-info"],
  ["audio", "914f707573", "frame"],
  ["audio", "", "marker"],
] as const;

Deno.test("inspectPayload tells headers, keyframes and frames apart, in legacy and Enhanced FLV", () => {
  for (const [track, hex, expected] of CASES) {
    assert.equal(Object.values(inspectPayload({ track, payload: Uint8Array.fromHex(hex) })).join(" "), expected, hex);
  }
});

Deno.test("compositionOffsetMs is signed, and 0 for codecs that have none", () => {
  const offsets = ["2701000050", "2701ffffd8", "a168766331000028", "a161763031000028", "2201000050"].map((hex) =>
    compositionOffsetMs({ track: "video", payload: Uint8Array.fromHex(hex) })
  );
  assert.deepEqual(offsets, [80, -40, 40, 0, 0]);
});

Deno.test("any payload at all has a role and a finite offset", async () => {
  await fc.assert(
    fc.property(fc.constantFrom("audio", "video"), fc.uint8Array({ maxLength: 12 }), (track, payload) => {
      assert.match(inspectPayload({ track, payload }).role, /^(header|keyframe|frame|marker)$/);
      assert.ok(Number.isFinite(compositionOffsetMs({ track, payload })));
    }),
    { seed: 5, numRuns: 5000 },
  );
});
