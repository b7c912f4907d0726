import assert from "node:assert/strict";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { liveStream, publisher, write } from "../../../tests/support/live.ts";
import { Recorder } from "./recorder.ts";

Deno.test("the memory budget can end a recording only once its disk has been stuck for 10 s", async () => {
  using clock = new FakeClock();
  const { stream } = liveStream();
  const recorder = new Recorder({ maxBytes: Infinity, maxMs: Infinity });
  const disk = Promise.withResolvers<void>();
  const file = { sizeBytes: 0, endMs: 0, write: () => disk.promise, finish: () => Promise.resolve() };
  const writing = recorder.writeTo(file, false, new AbortController().signal);
  const publication = stream.seize(publisher());
  stream.subscribe(recorder);
  const data = new Uint8Array(100_000);
  write(publication, "k0", { data });
  await clock.advance(9000);
  write(publication, "p40 p80", { data });
  await clock.settle();
  assert.deepEqual([recorder.shed(new Error("No memory")), Math.floor(recorder.heldBytes / data.length)], [false, 3]);
  await clock.advance(1000);
  assert.deepEqual([recorder.shed(new Error("No memory")), Math.floor(recorder.heldBytes / data.length)], [true, 1]);
  disk.resolve();
  await assert.rejects(writing, /the disk is not keeping up\. No memory/);
  stream.close();
});
