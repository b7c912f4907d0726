import assert from "node:assert/strict";
import { droppedLines, LogQueue } from "./log_queue.ts";

function stalledQueue() {
  const state = { written: [] as string[], warnings: [] as string[], isFailing: false };
  const disk = Promise.withResolvers<void>();
  const queue = new LogQueue({
    name: "access",
    maxChars: 3,
    gatherMs: 0,
    async write(lines) {
      await disk.promise;
      if (state.isFailing) return lines.length;
      state.written.push(...lines.map(({ text }) => text));
      return 0;
    },
    warn: (message) => state.warnings.push(message),
  });
  return { queue, state, resume: disk.resolve };
}

Deno.test("a stalled log keeps what fits, in order, and counts and reports the rest", async () => {
  const { queue, state, resume } = stalledQueue();
  const before = droppedLines.access;
  for (const text of "abcdefgh") queue.add({ text });
  assert.equal(await queue.flush(1), 5);
  assert.equal(droppedLines.access - before, 3);
  assert.match(state.warnings.join("|"), /^Lines for the access log are being dropped[^|]*$/);
  resume();
  assert.equal(await queue.flush(60_000), 0);
  assert.equal(state.written.join(""), "abcde");
  assert.deepEqual(state.warnings.slice(1), ["Dropped 3 lines of the access log, which works again"]);
});

Deno.test("lines that a write loses are reported once a write succeeds", async () => {
  const { queue, state, resume } = stalledQueue();
  resume();
  for (state.isFailing of [true, true, false]) {
    assert.deepEqual(state.warnings, []);
    queue.add({ text: "a" });
    await queue.flush(60_000);
  }
  assert.deepEqual(state.warnings, ["Dropped 2 lines of the access log, which works again"]);
});
