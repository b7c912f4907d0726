import * as fc from "fast-check";
import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { makeFrame, makeTrack } from "../../media/packet.ts";
import type { Batch } from "./batch.ts";
import { FanOut } from "./fan_out.ts";

const FRAME_MS = 40;
const GROUP_FRAMES = 5;
const VIDEO = makeTrack("video", "avc1");

const writtenAtMs: number[] = [];

class Viewer {
  backlogBytes = 0;
  frames: number[] = [];
  batches: Batch[] = [];
  longestWaitMs = 0;
  joinedAtMs = performance.now();

  failed = assert.ifError;

  send(batch: Batch) {
    this.batches.push(batch);
    for (const { timeMs } of batch.frames) {
      this.frames.push(timeMs / FRAME_MS);
      this.longestWaitMs = Math.max(
        this.longestWaitMs,
        performance.now() - Math.max(writtenAtMs[timeMs / FRAME_MS], this.joinedAtMs),
      );
    }
  }
}

function writeFrame(fanOut: FanOut, frame: number) {
  writtenAtMs[frame] = performance.now();
  fanOut.write(
    makeFrame(VIDEO, Uint8Array.of(1), { dtsUs: frame * FRAME_MS * 1000, isKeyframe: frame % GROUP_FRAMES === 0 }),
  );
}

function join(fanOut: FanOut, count: number) {
  return Array.from({ length: count }, () => {
    const viewer = new Viewer();
    fanOut.subscribe(viewer);
    return viewer;
  });
}

Deno.test("whoever comes and goes, a viewer gets every frame from a keyframe on, once and in time", async () => {
  const change = fc.record({ joiners: fc.nat(3), leaver: fc.nat(40) });
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(0, 20, 100, 300),
      fc.array(change, { minLength: 10, maxLength: 40 }),
      async (windowMs, changes) => {
        using clock = new FakeClock();
        const fanOut = new FanOut(windowMs, assert.ifError);
        const viewers = join(fanOut, 1);
        for (const [frame, { joiners, leaver }] of changes.entries()) {
          writeFrame(fanOut, frame);
          viewers.push(...join(fanOut, joiners));
          for (const viewer of viewers.splice(leaver, 1)) fanOut.unsubscribe(viewer);
          await clock.advance(FRAME_MS);
        }
        await clock.advance(1000);
        for (const viewer of viewers) {
          const [first] = viewer.frames;
          assert.equal(first % GROUP_FRAMES, 0);
          assert.deepEqual(viewer.frames, [...changes.keys()].slice(first));
          assert.ok(viewer.longestWaitMs <= (windowMs && windowMs + FRAME_MS), `${viewer.longestWaitMs} ms`);
          fanOut.unsubscribe(viewer);
        }
      },
    ),
    { seed: 9, numRuns: 200 },
  );
});

Deno.test("a window spreads the writes evenly over its frames, and those served together share bytes", async () => {
  using clock = new FakeClock();
  const fanOut = new FanOut(5 * FRAME_MS, assert.ifError);
  const viewers = join(fanOut, 100);
  for (let frame = 0; frame < 30; frame++) {
    for (const viewer of viewers) viewer.batches = [];
    writeFrame(fanOut, frame);
    await clock.advance(FRAME_MS);
    const batches = viewers.flatMap((viewer) => viewer.batches);
    if (frame > 0) assert.deepEqual([batches.length, new Set(batches).size], [20, 1]);
  }
  assert.equal(Math.max(...viewers.map((viewer) => viewer.longestWaitMs)), 5 * FRAME_MS);
  fanOut.flush();
  for (const viewer of viewers) assert.equal(viewer.frames.length, 30), fanOut.unsubscribe(viewer);
});

Deno.test("other work gets a turn while a frame goes to many viewers", async () => {
  const fanOut = new FanOut(0, assert.ifError);
  const viewers = join(fanOut, 1000);
  const served = () => viewers.filter((viewer) => viewer.frames.length > 0).length;
  writeFrame(fanOut, 0);
  await Promise.resolve();
  assert.equal(served(), 128);
  while (served() < viewers.length) await setImmediate();
  for (const viewer of viewers) fanOut.unsubscribe(viewer);
});
