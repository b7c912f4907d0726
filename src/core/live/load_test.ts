import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Load } from "./load.ts";

const FRAME_MS = 1000 / 30;

/** A core on which serving every frame would take `demand` cores, and a window saves writes in proportion. */
class Machine {
  nowMs = 0;
  cpuMs = 0;
  share = 0;
  load = new Load(() => this.cpuMs);

  /** Gives the window at each frame. */
  run(demand: number, seconds: number, subscribers = 3000) {
    this.load.subscribers = subscribers;
    return Array.from({ length: 30 * seconds }, () => {
      const windowMs = this.load.writeWindowMs("auto", this.nowMs += FRAME_MS);
      this.share = Math.min(1, demand * Math.min(1, FRAME_MS / windowMs));
      this.cpuMs += this.share * FRAME_MS;
      return windowMs;
    });
  }
}

Deno.test("the window is shut while there is room, widens under load, and shuts again", () => {
  const machine = new Machine();
  assert.equal(Math.max(...machine.run(0.3, 10)), 0);
  assert.ok(machine.run(3, 10).at(-1)! > 100);
  assert.ok(machine.share < 0.85);
  assert.equal(machine.run(0.1, 5).at(-1), 0);
});

Deno.test("after any change of load the window settles, without swinging", async () => {
  const demand = fc.integer({ min: 0, max: 1200 }).map((percent) => percent / 100);
  await fc.assert(
    fc.property(demand, demand, (before, after) => {
      const machine = new Machine();
      const startMs = machine.run(before, 30).at(-1)!;
      const windows = machine.run(after, 30);
      const endMs = windows.at(-1)!;
      // A swing would travel further than the way from where it was to where it ends.
      const travelMs = windows.reduce(
        (sum, windowMs, at) => sum + Math.abs(windowMs - (windows[at - 1] ?? startMs)),
        0,
      );
      assert.ok(travelMs <= Math.abs(endMs - startMs) + 1, `${startMs} to ${endMs} by ${travelMs}`);
      assert.ok(Math.abs(windows.at(-300)! - endMs) < 1);
      assert.ok(endMs <= 300);
    }),
    { seed: 9, numRuns: 200 },
  );
});

Deno.test("a few viewers do not wait because something else keeps the core busy", () => {
  assert.equal(Math.max(...new Machine().run(10, 10, 40)), 0);
});

Deno.test("a fixed window is shared between reads and writes, and never exceeded", () => {
  const load = new Load(() => 0);
  for (load.streams of [1, 60, 1000]) {
    for (const delayMs of [0, 10, 40, 300]) {
      assert.equal(load.gatherMs(delayMs, 0) + load.writeWindowMs(delayMs, 0), delayMs);
    }
  }
  assert.equal(load.gatherMs(300, 0), 70);
});

Deno.test("a crowd that fills the core opens the window at once, and it shuts when they are in", () => {
  const [calm, crowded] = [new Machine(), new Machine()];
  crowded.run(0.9, 0.1);
  crowded.load.joins = 200;
  assert.equal(calm.run(0.9, 0.4).at(-1), 0);
  assert.ok(crowded.run(0.9, 0.3).at(-1)! > 200);
  assert.equal(crowded.run(0.2, 1).at(-1), 0);
});
