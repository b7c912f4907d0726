import * as fc from "fast-check";
import assert from "node:assert/strict";
import { buildFlv, keyframe, madeUpClip, picture } from "../../../tests/support/flv.ts";
import { mutations, readAll, sourceOf } from "../../../tests/support/media_readers.ts";
import { MediaError, READ_BYTES } from "../media_file.ts";
import { openFlv } from "./flv_file.ts";

Deno.test("an FLV file starts without being read whole, and is walked only once for seeks", async () => {
  const source = sourceOf(buildFlv(madeUpClip(100, 20_000)));
  const file = await openFlv(source);
  await (await file.seek(source, 0)).read();
  assert.equal(file.durationMs, 100_000);
  assert.ok(source.bytesRead < source.sizeBytes / 10);
  assert.equal((await file.seek(source, 99_500)).startMs, 99_000);
  source.bytesRead = 0;
  const cursors = await Promise.all([50_000, 50_999].map((timeMs) => file.seek(source, timeMs)));
  assert.deepEqual(cursors.map(({ startMs, headers }) => [startMs, headers.length]), [[50_000, 2], [50_000, 2]]);
  assert.ok(source.bytesRead < 10_000);
});

Deno.test("a dump of a live stream plays from 0, wherever its 32-bit clock stood", async () => {
  const tags = madeUpClip(4);
  const play = async (startMs: number) => {
    // The two codec headers stay at 0.
    const source = sourceOf(buildFlv(tags.map((tag, at) => at < 2 ? tag : { ...tag, timeMs: tag.timeMs + startMs })));
    const file = await openFlv(source);
    return [file.durationMs, (await file.seek(source, 3500)).startMs, await readAll(await file.seek(source, 0))];
  };
  const wanted = await play(0);
  for (const startMs of [5e6, 2 ** 31 - 1500, 3e9, 2 ** 32 - 1500]) assert.deepEqual(await play(startMs), wanted);
});

Deno.test("a tag of AMF3 data plays as data", async () => {
  const cue = Uint8Array.fromHex("020003637565" + "110407");
  const source = sourceOf(buildFlv([keyframe(0), { type: 15, timeMs: 20, payload: Uint8Array.of(0, ...cue) }]));
  const packets = await readAll(await (await openFlv(source)).seek(source, 0));
  const { role, timeMs, data } = packets.at(-1)!;
  assert.deepEqual([role, timeMs, data], ["data", 20, cue]);
});

Deno.test("a tag larger than a read is delivered whole", async () => {
  const tags = [keyframe(0), picture(40, 3 * READ_BYTES), picture(80)];
  const source = sourceOf(buildFlv(tags));
  const packets = await readAll(await (await openFlv(source)).seek(source, 0));
  assert.deepEqual(packets.map(({ payload }) => payload.bytes), tags.map(({ payload }) => payload));
});

Deno.test("a damaged FLV file plays something, or is refused with a MediaError", async () => {
  await fc.assert(
    fc.asyncProperty(mutations(buildFlv(madeUpClip(2))), async (bytes) => {
      const source = sourceOf(bytes);
      try {
        const file = await openFlv(source);
        assert.ok(file.durationMs >= 0 && file.durationMs < 2 ** 33);
        for (const timeMs of [0, 1500, Infinity]) {
          const packets = await readAll(await file.seek(source, timeMs));
          assert.ok(packets.length > 0 && packets.every(({ timeMs }) => timeMs >= 0));
        }
      } catch (error) {
        assert.ok(error instanceof MediaError, error as Error);
      }
    }),
    { seed: 6, numRuns: 1000 },
  );
});
