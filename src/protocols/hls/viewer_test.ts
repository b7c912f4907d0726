import assert from "node:assert/strict";
import { Refusal } from "../../base/refusal.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { type Admission, HlsViewer } from "./viewer.ts";

const HOUR_MS = 3_600_000;
const exchange = { done: Promise.resolve() } as Exchange;

function viewerOf(canResume: boolean) {
  const story: string[] = [];
  const gate = { isOpen: true };
  const viewer = new HlsViewer(() => {
    if (!gate.isOpen) return Promise.reject(new Refusal("denied", "The token has expired."));
    story.push("admitted");
    const closed = new AbortController();
    const client = { signal: closed.signal, close: () => closed.abort(), carry() {} };
    const session = { canResume, idleMs: 30_000, [Symbol.dispose]: () => story.push("left") };
    return Promise.resolve({ client, session } as unknown as Admission);
  });
  return { viewer, story, gate };
}

Deno.test("a viewer that pauses in a file leaves, and passes the gates again when it returns", async () => {
  const { viewer, story, gate } = viewerOf(true);
  await viewer.sessionFor(exchange);
  assert.ok(viewer.check(performance.now() + HOUR_MS));
  await Promise.all([viewer.sessionFor(exchange), viewer.sessionFor(exchange)]);
  assert.ok(viewer.check(performance.now() + HOUR_MS));
  gate.isOpen = false;
  await assert.rejects(viewer.sessionFor(exchange), /expired/);
  assert.deepEqual([story, viewer.check(0)], [["admitted", "left", "admitted", "left"], false]);
});

Deno.test("a live viewer stays while a request is open, and is forgotten once it falls silent", async () => {
  const { viewer, story } = viewerOf(false);
  const request = Promise.withResolvers<void>();
  await viewer.sessionFor({ done: request.promise } as Exchange);
  assert.ok(viewer.check(performance.now() + HOUR_MS));
  request.resolve();
  await request.promise;
  assert.ok(!viewer.check(performance.now() + HOUR_MS));
  await assert.rejects(viewer.sessionFor(exchange), /not admitted/);
  assert.deepEqual(story, ["admitted", "left"]);
});
