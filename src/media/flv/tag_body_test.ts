import * as fc from "fast-check";
import assert from "node:assert/strict";
import { inspectTagBody } from "./tag_body.ts";

const CASES = [
  ["video", "1700000000", "sequence-header 0"],
  ["video", "1701000000", "keyframe"],
  ["video", "2701000000", "frame"],
  ["video", "1702000000", "marker"],
  ["video", "5700", "marker"],
  ["video", "1200", "keyframe"],
  ["video", "1c00000000", "sequence-header 0"],
  ["video", "9068766331", "sequence-header 0"],
  ["video", "9168766331000000", "keyframe"],
  ["video", "a368766331", "frame"],
  ["video", "d468766331", "track-info"],
  ["video", "9702aabbcc0168766331", "keyframe"],
  ["video", "96006876633101", "sequence-header 1"],
  ["video", "96016876633101", "keyframe"],
  ["video", "96016876633100", "keyframe"],
  ["video", "9268766331", "marker"],
  ["video", "9561763031", "sequence-header 0"],
  ["video", "9868766331", "marker"],
  ["audio", "964f707573", "marker"],
  ["audio", "af001210", "sequence-header 0"],
  ["audio", "af01", "keyframe"],
  ["audio", "2f00", "keyframe"],
  ["audio", "904f707573", "sequence-header 0"],
  ["audio", "944f707573", "track-info"],
  ["audio", "914f707573", "keyframe"],
  ["audio", "", "marker"],
] as const;

Deno.test("inspectTagBody() tells headers, keyframes and frames apart, in legacy and Enhanced FLV", () => {
  for (const [kind, hex, expected] of CASES) {
    const { role, isKeyframe, trackId } = inspectTagBody(kind, Uint8Array.fromHex(hex));
    assert.equal(isKeyframe ? "keyframe" : role === "sequence-header" ? `${role} ${trackId}` : role, expected, hex);
  }
});

Deno.test("a composition offset is signed, and 0 for codecs that have none", () => {
  const offsets = ["2701000050", "2701ffffd8", "a168766331000028", "a161763031000028", "2201000050"].map((hex) =>
    inspectTagBody("video", Uint8Array.fromHex(hex)).offsetMs
  );
  assert.deepEqual(offsets, [80, -40, 40, 0, 0]);
});

Deno.test("any payload at all has a role and a finite offset", async () => {
  await fc.assert(
    fc.property(fc.constantFrom("audio", "video"), fc.uint8Array({ maxLength: 12 }), (track, payload) => {
      assert.match(inspectTagBody(track, payload).role, /^(sequence-header|track-info|frame|marker)$/);
      assert.ok(Number.isFinite(inspectTagBody(track, payload).offsetMs));
    }),
    { seed: 5, numRuns: 5000 },
  );
});
