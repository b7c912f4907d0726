/** A publisher that knows nothing of FLV, as SRT or WebRTC would be: it writes frames alone. */

import assert from "node:assert/strict";
import { bareFrames, published } from "../../../tests/support/bare_frames.ts";
import { fixture } from "../../../tests/support/ffmpeg8.ts";
import { mediaOf } from "../../../tests/support/flv.ts";
import { flvBodyOf } from "../../media/flv/muxer.ts";
import { makeFrame, makeTrack } from "../../media/packet.ts";

for (const name of ["av1-opus", "vp9-opus"]) {
  Deno.test(`bare frames of ${name} become the tag bodies that FFmpeg wrote`, async () => {
    const original = await Deno.readFile(fixture(name));
    const written = new Set(mediaOf(original).map(({ payload }) => payload.toHex()));
    const { packets } = published(await bareFrames(original));
    assert.equal(packets.filter(({ role }) => role === "sequence-header").length, 2);
    for (const packet of packets) {
      assert.ok(written.has(flvBodyOf(packet).toHex()), `${packet.role} at ${packet.timeMs}`);
    }
  });
}

Deno.test("a sequence header is made, and the tracks are announced, only when a config appears or changes", () => {
  const configs = ["1210", "1210", "1188"].map((hex) => makeTrack("audio", "mp4a", Uint8Array.fromHex(hex)));
  const { packets, trackLists } = published(
    [0, 0, 1, 2, 2].map((which, at) => makeFrame(configs[which], Uint8Array.of(at), { dtsUs: at * 23_220 })),
  );
  assert.deepEqual(
    packets.map((packet) => flvBodyOf(packet).toHex()),
    ["af001210", "af0100", "af0101", "af0102", "af001188", "af0103", "af0104"],
  );
  const aac = { kind: "audio", id: 0, codec: "mp4a" };
  assert.deepEqual(trackLists, [
    [{ ...aac, sampleRateHz: 44_100, channelCount: 2 }],
    [{ ...aac, sampleRateHz: 48_000, channelCount: 1 }],
    [],
  ]);
});

Deno.test("a codec that the server does not know passes, opaque", () => {
  const frame = makeFrame(makeTrack("video", "wxyz"), Uint8Array.of(7), { dtsUs: 0, isKeyframe: true });
  const { packets, trackLists } = published([frame]);
  assert.deepEqual(packets.map((packet) => flvBodyOf(packet).toHex()), ["917778797a07"]);
  assert.deepEqual(trackLists[0], [{ kind: "video", id: 0, codec: "wxyz" }]);
});
