import assert from "node:assert/strict";
import { buildFlv, madeUpClip } from "../../../tests/support/flv.ts";
import { Folder } from "../../../tests/support/server.ts";
import { encodeHeader, HEADER_BYTES, KeyframeIndex } from "../recording/flv_recording_header.ts";
import { ClipCache } from "./clips.ts";
import { diskFile } from "./disk.ts";

Deno.test("viewers share a file's index until the file changes or the cache is full", async () => {
  using folder = new Folder();
  folder.write({ "a.flv": buildFlv(madeUpClip(1)), "b.flv": buildFlv(madeUpClip(1)) });
  const cache = new ClipCache(200);
  const metadataOf = async (name: string) => {
    await using clip = await cache.open(diskFile(folder.at(name)), {
      format: "flv",
      isGrowing: () => false,
      warn: assert.fail,
    });
    return clip.metadata;
  };
  const [first, second] = await Promise.all([metadataOf("a.flv"), metadataOf("a.flv")]);
  assert.equal(first, second);
  await metadataOf("b.flv");
  const afterEviction = await metadataOf("a.flv");
  assert.notEqual(afterEviction, first);
  folder.write({ "a.flv": buildFlv(madeUpClip(2)) });
  assert.notDeepEqual(await metadataOf("a.flv"), afterEviction);
});

Deno.test("a recording's header keeps its size, with a day of keyframes spread evenly and oversized metadata", () => {
  const index = new KeyframeIndex();
  for (let second = 0; second < 86_400; second++) index.add({ timeMs: second * 1000, fileOffset: second * 1e6 });
  assert.deepEqual([index.entries.length, index.entries[1].timeMs, index.entries.at(-1)!.timeMs], [
    1350,
    64_000,
    86_336_000,
  ]);
  const fields = {
    huge: "x".repeat(100_000),
    ...Object.fromEntries(Array.from({ length: 1000 }, (_, at) => [`field${at}`, at])),
  };
  const keyframes = Array.from({ length: 2000 }, () => index.entries[0]);
  assert.equal(
    encodeHeader({ fields, durationMs: 1, sizeBytes: 1, hasAudio: true, hasVideo: true, keyframes }).length,
    HEADER_BYTES,
  );
});
