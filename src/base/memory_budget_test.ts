import assert from "node:assert/strict";
import { BEHIND_MS, MemoryBudget, PATIENCE_MS } from "./memory_budget.ts";

/** A budget of 1,000 bytes, and the story of what it has trimmed and shed. */
function setUp() {
  const budget = Object.assign(new MemoryBudget(), { limitBytes: 1000 });
  const story: string[] = [];
  const add = (holder) => (budget.add(holder), holder);
  return {
    budget,
    story,
    add,
    cache: (memoryKind, heldBytes: number) =>
      add({
        memoryKind,
        heldBytes,
        trim(wantedBytes: number) {
          story.push(memoryKind);
          this.heldBytes = Math.max(0, this.heldBytes - wantedBytes);
        },
      }),
    connection: (name: string, heldBytes: number, waitedMs: number, shared: Uint8Array[] = []) =>
      add({
        memoryKind: "connections",
        heldBytes,
        waitedMs: () => waitedMs,
        sharedBuffers: () => shared,
        shed: () => Boolean(story.push(name)),
      }),
  };
}

Deno.test("within the budget nothing is trimmed or shed", () => {
  const { budget, story, cache, connection } = setUp();
  cache("files", 500);
  connection("stalled", 500, 60_000);
  assert.deepEqual([budget.enforce(0), story], [1000, []]);
});

Deno.test("caches are trimmed in order, no further than needed, and before anyone is shed", () => {
  const { budget, story, cache, connection } = setUp();
  const [gops, segments] = [cache("streams", 300), cache("segments", 300)];
  cache("files", 100);
  connection("stalled", 400, 60_000);
  budget.enforce(0);
  assert.deepEqual([story, segments.heldBytes, gops.heldBytes], [["files", "segments"], 100, 300]);
  assert.deepEqual([budget.trimmedBytes, budget.usage().totalBytes], [300, 800]);
});

Deno.test("the worst of those that are behind go first, and a larger one that keeps up stays", () => {
  const { budget, story, connection } = setUp();
  connection("healthy", 600, 0);
  connection("slow", 200, BEHIND_MS);
  connection("stalled", 200, 9000);
  connection("long stalled", 150, 20_000);
  budget.enforce(0);
  assert.deepEqual([story, budget.shedCount, budget.holderCount], [["long stalled", "stalled"], 2, 2]);
});

Deno.test("a shared buffer counts once and whole, and is freed only with its last holder", () => {
  const { budget, story, connection } = setUp();
  const shared = new Uint8Array(900);
  for (const name of "abc") connection(name, 800, 5000, [shared.subarray(100)]);
  assert.deepEqual([budget.enforce(0), budget.usage().byKind.connections, story], [900, 900, []]);
  connection("healthy", 200, 0);
  budget.enforce(0);
  assert.deepEqual(story.toSorted(), [..."abc"]);
});

Deno.test("those that keep up are shed only when nothing else has helped, or far over the budget", () => {
  const { budget, story, connection } = setUp();
  connection("small", 500, 0);
  connection("large", 700, 0);
  for (const nowMs of [0, PATIENCE_MS - 1]) budget.enforce(nowMs);
  assert.deepEqual(story, []);
  budget.enforce(PATIENCE_MS);
  connection("huge", 1001, 0);
  budget.enforce(PATIENCE_MS + 1);
  assert.deepEqual(story, ["large", "huge"]);
});

Deno.test("a holder that must be spared does not cost the small ones their connections", () => {
  const { budget, story, add, connection } = setUp();
  add({ memoryKind: "recordings", heldBytes: 2000, shed: () => false });
  for (let count = 0; count < 10; count++) connection("viewer", 5, 0);
  for (const nowMs of [0, PATIENCE_MS]) budget.enforce(nowMs);
  assert.deepEqual([story, budget.holderCount], [[], 11]);
});
