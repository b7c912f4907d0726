import * as fc from "fast-check";
import assert from "node:assert/strict";
import { mutations } from "../../../tests/support/media_readers.ts";
import { joinBytes } from "../../base/bytes.ts";
import { MediaError } from "../media_file.ts";
import { makeFrame, makeTrack } from "../packet.ts";
import { MatroskaDemuxer } from "./demuxer.ts";
import { encodeMatroskaFrames, encodeMatroskaHeader } from "./muxer.ts";

const TRACK = makeTrack("video", "avc1", Uint8Array.of(1, 2, 3));
const FRAMES = [0, 40, 2 ** 33].map((ms) =>
  makeFrame(TRACK, new Uint8Array(50).fill(ms), { dtsUs: ms * 1000, isKeyframe: ms === 0 })
);
const BYTES = joinBytes(encodeMatroskaHeader(FRAMES[0], 40), encodeMatroskaFrames(FRAMES));

Deno.test("MatroskaDemuxer gives the same frames wherever its input is cut", () => {
  for (let cut = 0; cut < BYTES.length; cut++) {
    const demuxer = new MatroskaDemuxer();
    const frames = [...demuxer.demux(BYTES.subarray(0, cut)), ...demuxer.demux(BYTES.subarray(cut))];
    assert.deepEqual(frames, FRAMES.map((frame) => [0, frame]));
  }
});

Deno.test("MatroskaDemuxer throws nothing but a MediaError for damaged input", () => {
  const reads = (bytes) => {
    try {
      return new MatroskaDemuxer().demux(bytes).every(([index]) => index >= 0);
    } catch (error) {
      return error instanceof MediaError;
    }
  };
  fc.assert(fc.property(mutations(BYTES), reads), { seed: 1, numRuns: 1000 });
});
