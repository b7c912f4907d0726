import * as fc from "fast-check";
import assert from "node:assert/strict";
import { makeTrack, Packet, Payload } from "../../media/packet.ts";
import { GopCache, MAX_CACHE_BYTES } from "./gop_cache.ts";

const TRACKS = { video: makeTrack("video", "avc1"), audio: makeTrack("audio", "mp4a") };

function frame(kind: "video" | "audio", isKeyframe: boolean, number: number, sizeBytes: number, isFlv = false) {
  const bytes = new Uint8Array(sizeBytes);
  for (let at = 0; at < sizeBytes; at += 97) bytes.fill(number + at, at, at + 97);
  const payload = isFlv ? Payload.ofFlv(bytes, Math.min(5, sizeBytes)) : Payload.ofCodec(bytes);
  return new Packet(TRACKS[kind], "frame", isKeyframe, number * 33_333, number * 33_333 + 66_667, payload);
}

Deno.test("streams that pass blocks to each other give only their own frames, and a copy never changes", async () => {
  const step = fc.record({
    stream: fc.nat(2),
    action: fc.constantFrom("keyframe", "video", "video", "audio", "audio", "join", "join", "clear"),
    sizeBytes: fc.oneof(fc.nat(100), fc.nat(100_000), fc.constantFrom(32_767, 32_768, 65_536)),
    isFlv: fc.boolean(),
  });
  await fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 80 }), (steps) => {
      const streams = [0, 1, 2].map(() => ({ cache: new GopCache(), gop: [] as Packet[] }));
      const joins = [];
      for (const [number, { stream: at, action, sizeBytes, isFlv }] of steps.entries()) {
        const stream = streams[at];
        if (action === "join") joins.push([stream.cache.copyFrames(), [...stream.gop]]);
        else if (action === "clear") stream.cache.clear(), stream.gop = [];
        else {
          const packet = frame(action === "audio" ? "audio" : "video", action !== "video", number, sizeBytes, isFlv);
          stream.cache.add(packet);
          if (action === "keyframe") stream.gop = [packet];
          else if (stream.gop.length > 0) stream.gop.push(packet);
        }
      }
      for (const [copied, expected] of joins) assert.deepEqual(copied, expected);
    }),
    { seed: 16, numRuns: 100 },
  );
});

Deno.test("a GOP that outgrows the limit is dropped whole, and the next is kept", () => {
  const cache = new GopCache();
  cache.add(frame("video", true, 0, MAX_CACHE_BYTES));
  assert.equal(cache.startMs, 0);
  for (const number of [1, 2]) cache.add(frame("video", false, number, 1));
  assert.deepEqual([cache.startMs, cache.copyFrames()], [undefined, []]);
  cache.add(frame("video", true, 3, 1));
  assert.deepEqual(cache.copyFrames(), [frame("video", true, 3, 1)]);
});
