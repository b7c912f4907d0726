import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { nextBeat } from "../../src/base/timers.ts";
import { FakeClock } from "./fake_clock.ts";

Deno.test("FakeClock fires timers in order, and lets promises and immediates settle between them", async () => {
  using clock = new FakeClock(new Date(1000));
  const seen: unknown[] = [];
  const note = (what: string) => seen.push([what, clock.elapsedMs, Date.now()]);
  const interval = setInterval(() => note("interval"), 40);
  setTimeout(async () => {
    for (let turn = 0; turn < 3; turn++) await new Promise((resolve) => setImmediate(resolve));
    note("immediate");
    setTimeout(() => note("last"), 70);
  }, 30);
  await clock.advance(100);
  assert.deepEqual(seen, [["immediate", 30, 1030], ["interval", 40, 1040], ["interval", 80, 1080], [
    "last",
    100,
    1100,
  ]]);
  assert.equal(clock.pendingTimers, 1);
  clearInterval(interval);
  await clock.advance(0.5);
  await clock.advance(0.5);
  assert.deepEqual([clock.pendingTimers, clock.elapsedMs], [0, 101]);
});

Deno.test("FakeClock leaves nothing behind for the next test", async () => {
  const { setTimeout: realSetTimeout, Date: RealDate, performance: realPerformance } = globalThis;
  {
    using _clock = new FakeClock();
    nextBeat(100);
  }
  assert.ok(setTimeout === realSetTimeout && Date === RealDate && performance === realPerformance);
  using clock = new FakeClock();
  let hasBeaten = false;
  nextBeat(100).then(() => hasBeaten = true);
  await clock.advance(110);
  assert.ok(hasBeaten);
});

Deno.test("FakeClock runs a minute of frames", async () => {
  using clock = new FakeClock();
  let frames = 0;
  setInterval(() => frames++, 20);
  await clock.advance(60_000);
  assert.equal(frames, 3000);
});
