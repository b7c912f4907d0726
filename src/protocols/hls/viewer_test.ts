import assert from "node:assert/strict";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { type Admission, type Bookmark, HlsViewer } from "./viewer.ts";

const HOUR_MS = 3_600_000;
const exchange = { done: Promise.resolve() } as Exchange;

function viewerOf(position?: object) {
  const story: string[] = [];
  const gate: { refusal?: Refusal } = {};
  const bookmarks: (Bookmark | undefined)[] = [];
  const clients: { close(): void }[] = [];
  const viewer = new HlsViewer((_exchange, bookmark) => {
    bookmarks.push(bookmark);
    if (gate.refusal) return Promise.reject(gate.refusal);
    story.push("admitted");
    const closed = new AbortController();
    const client = { signal: closed.signal, close: () => closed.abort(), carry() {} };
    const session = { position, idleMs: 30_000, [Symbol.dispose]: () => story.push("left") };
    clients.push(client);
    return Promise.resolve({ client, session } as unknown as Admission);
  });
  return { viewer, story, gate, bookmarks, clients };
}

Deno.test("a viewer that pauses in a file leaves, and passes the gates again when it returns", async () => {
  const { viewer, story, gate } = viewerOf();
  await viewer.sessionFor(exchange);
  assert.ok(viewer.check(performance.now() + HOUR_MS));
  await Promise.all([viewer.sessionFor(exchange), viewer.sessionFor(exchange)]);
  assert.ok(viewer.check(performance.now() + HOUR_MS));
  gate.refusal = new Refusal("denied", "The token has expired.");
  await assert.rejects(viewer.sessionFor(exchange), /expired/);
  assert.deepEqual([story, viewer.check(0)], [["admitted", "left", "admitted", "left"], false]);
});

Deno.test("a live viewer stays while a request is open, and returns with its position and its first time", async () => {
  using clock = new FakeClock();
  const position = {};
  const { viewer, story, gate, bookmarks } = viewerOf(position);
  const firstAdmittedAtMs = Date.now();
  const request = Promise.withResolvers<void>();
  await viewer.sessionFor({ done: request.promise } as Exchange);
  await clock.advance(HOUR_MS);
  assert.deepEqual([viewer.check(performance.now()), story], [true, ["admitted"]]);
  request.resolve();
  await clock.advance(HOUR_MS);
  assert.deepEqual([viewer.check(performance.now()), story], [true, ["admitted", "left"]]);
  gate.refusal = new Refusal("not-found", "Nobody is publishing that stream.");
  await assert.rejects(viewer.sessionFor(exchange), /Nobody/);
  gate.refusal = undefined;
  await viewer.sessionFor(exchange);
  assert.deepEqual(bookmarks.at(-1), { firstAdmittedAtMs, position });
  await clock.advance(6 * HOUR_MS);
  assert.ok(!viewer.check(performance.now()));
});

Deno.test("a viewer that the server sends away stays out, though the gates would admit it", async () => {
  const { viewer, story, clients } = viewerOf({});
  await viewer.sessionFor(exchange);
  clients[0].close();
  await assert.rejects(viewer.sessionFor(exchange), /not admitted/);
  assert.deepEqual([story, viewer.check(0)], [["admitted", "left"], false]);
});
