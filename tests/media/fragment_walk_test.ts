import assert from "node:assert/strict";
import type { MediaFile } from "../../src/media/media_file.ts";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import { clip, H264_AAC } from "../support/clients.ts";
import { ffmpeg, readAll, sourceOf } from "../support/media_readers.ts";

for (
  const flags of [
    "frag_keyframe+empty_moov",
    "frag_keyframe",
    "frag_keyframe+empty_moov+separate_moof+default_base_moof+negative_cts_offsets",
  ]
) {
  Deno.test(`a long file written with ${flags} opens before it is indexed, and plays the same`, async () => {
    const film = await clip({ seconds: 300, size: "32x32", codecs: `${H264_AAC} -ar 8000`, format: "mp4" });
    const bytes = await ffmpeg(`-i in -c copy -movflags ${flags} -f mp4`, film);
    // With its last box spoiled, it has to be indexed whole.
    const [lazySource, wholeSource] = [sourceOf(bytes), sourceOf(bytes.slice().fill(0, -12))];
    const [lazy, whole] = [await openMp4(lazySource), await openMp4(wholeSource)];
    assert.ok(lazy.indexBytes < whole.indexBytes / 2);
    assert.equal(lazy.durationMs, whole.durationMs);
    const play = (file: MediaFile) =>
      Promise.all([0, 200_500, Infinity].map(async (timeMs) => {
        const source = sourceOf(bytes);
        return (await readAll(await file.seek(source, timeMs))).map((
          { track: { kind: track }, timeMs, payload: { bytes: payload } },
        ) => `${track} ${timeMs} ${payload.toBase64()}`);
      }));
    assert.deepEqual(await play(lazy), await play(whole));
    assert.deepEqual(await play(await openMp4(lazySource)), await play(lazy));
    assert.equal(lazy.indexBytes, whole.indexBytes);
  });
}
