import * as fc from "fast-check";
import assert from "node:assert/strict";
import { setImmediate } from "node:timers";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { Owners, RECORD_LIFE_MS } from "./owners.ts";

const SHOW = { kind: "stream", virtualHost: "host", application: "live", name: "show" } as const;

/** Nodes around one bucket in memory. `delay` is awaited before each request reaches the bucket. */
function cluster(ids: string[], delay = () => Promise.resolve()) {
  const records = new Map<string, { value: Uint8Array | undefined; revision: number }>();
  const state = { isDown: false, dead: new Set<string>(), deaf: new Set<string>(), revision: 0 };
  const reach = async () => {
    await delay();
    if (state.isDown) throw new Error("The store is down");
  };
  const read = (key: string) => records.get(key) ?? { value: undefined, revision: 0 };
  const write = async (key: string, value: Uint8Array | undefined, over?: number) => {
    await reach();
    if (over !== undefined && over !== read(key).revision) return undefined;
    const stored = { value, revision: ++state.revision };
    records.set(key, stored);
    // A watch brings a change after the writer has had its answer.
    setImmediate(() => ids.forEach((id, at) => state.deaf.has(id) || nodes[at].hear(key, stored)));
    return stored.revision;
  };
  const bucket = {
    get: (key: string) => reach().then(() => read(key)),
    put: write,
    delete: (key: string, over: number) => write(key, undefined, over),
  };
  const isGone = (id: string) => Promise.resolve(state.dead.has(id));
  const nodes = ids.map((nodeId) => new Owners({ nodeId, bucket: () => bucket as never, isGone, onChange() {} }));
  return { nodes, state };
}

Deno.test("of nodes that ask at once, one gets the lease and the others are told which, however requests interleave", async () => {
  await fc.assert(
    fc.asyncProperty(fc.scheduler(), async (scheduler) => {
      const ids = ["a", "b", "c"];
      const { nodes } = cluster(ids, () => scheduler.schedule(Promise.resolve()));
      const outcomes = await scheduler.waitFor(Promise.all(nodes.map((node) => node.take(SHOW))));
      const winner = ids[outcomes.findIndex((outcome) => typeof outcome !== "string")];
      assert.deepEqual(outcomes.filter((outcome) => typeof outcome === "string"), [winner, winner]);
    }),
    { seed: 1, numRuns: 50 },
  );
});

Deno.test("another node gets a subject once it is released, or offered, or its owner is dead", async () => {
  using clock = new FakeClock();
  for (const how of ["released", "offered", "dead"]) {
    const { nodes: [a, b], state } = cluster(["a", "b"]);
    const lease = await a.take(SHOW);
    let losses = 0;
    lease.onLost = () => losses++;
    assert.equal(await b.take(SHOW), "a");
    if (how === "released") await a.release(lease);
    else if (how === "dead") state.dead.add("a");
    else await a.confirm(Object.assign(lease, { isOffered: true }));
    await clock.settle();
    assert.ok((await b.take(SHOW)).isHeld, how);
    await clock.settle();
    assert.deepEqual([lease.isHeld, losses, a.heardOf(SHOW)?.node], [false, how === "released" ? 0 : 1, "b"]);
  }
});

Deno.test("an owner that missed being replaced finds out when it confirms, and leaves its successor's record alone", async () => {
  using clock = new FakeClock();
  const { nodes: [a, b], state } = cluster(["a", "b"]);
  const lease = await a.take(SHOW);
  await clock.settle();
  state.dead.add("a");
  state.deaf.add("a");
  const successor = await b.take(SHOW);
  await clock.settle();
  assert.ok(lease.isHeld);
  assert.equal(await a.confirm(lease), false);
  a.tidy(performance.now());
  await clock.settle();
  assert.ok(await b.confirm(successor));
});

Deno.test("while the store is down nothing is taken or lost, and a release is finished afterwards", async () => {
  using clock = new FakeClock();
  const { nodes: [a, b], state } = cluster(["a", "b"]);
  const lease = await a.take(SHOW);
  await clock.settle();
  state.isDown = true;
  await assert.rejects(b.take(SHOW), /down/);
  await assert.rejects(a.confirm(lease), /down/);
  assert.ok(lease.isHeld);
  await a.release(lease);
  await clock.settle();
  state.isDown = false;
  assert.equal(await b.take(SHOW), "a");
  a.tidy(performance.now());
  await clock.settle();
  assert.ok((await b.take(SHOW)).isHeld);
});

Deno.test("a record that is not written again is forgotten after its life", async () => {
  using clock = new FakeClock();
  const { nodes: [a, b] } = cluster(["a", "b"]);
  await a.take(SHOW);
  for (const [ms, owner] of [[RECORD_LIFE_MS, "a"], [1, undefined]] as const) {
    await clock.advance(ms);
    b.tidy(performance.now());
    assert.equal(b.heardOf(SHOW)?.node, owner);
  }
});
