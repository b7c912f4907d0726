import assert from "node:assert/strict";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { GRACE_MS, liveStream, publisher, Sink, TAKEOVER_MS, write } from "../../../tests/support/live.ts";
import { encodeAmf0 } from "../../base/amf/amf0_encoder.ts";
import { makeTrack } from "../../media/packet.ts";
import { MAX_BACKLOG_BYTES } from "./fan_out.ts";
import { MAX_CACHE_BYTES } from "./gop_cache.ts";
import { MAX_QUEUE_BYTES, MAX_QUEUE_PACKETS } from "./send_queue.ts";

/** A stream with one watcher and one subscriber. */
function setUp(settings = {}) {
  const clock = new FakeClock();
  const { stream, logged } = liveStream(settings);
  const events: string[] = [];
  const subscribers: Sink[] = [];
  const join = (sink = new Sink()) => (subscribers.push(sink), stream.subscribe(sink), sink);
  stream.watch((event) => events.push(event));
  const sink = join();
  return {
    clock,
    stream,
    logged,
    events,
    join,
    sink,
    /** Lets audio that waits for a picture go out too. */
    received: async (from = sink) => (await clock.advance(50), from.take()),
    [Symbol.dispose]() {
      stream.close();
      for (const subscriber of subscribers) stream.unsubscribe(subscriber);
      clock[Symbol.dispose]();
    },
  };
}

Deno.test("a publisher that is sending keeps its name", async () => {
  using live = setUp();
  const first = publisher();
  const publication = await live.stream.claim(first);
  const refused = assert.rejects(live.stream.claim(publisher()), { reason: "bad-name" });
  await live.clock.advance(TAKEOVER_MS - 1);
  write(publication, "k0");
  await refused;
  assert.ok(!first.wasDisplaced);
});

Deno.test("a silent publisher is taken over by one newcomer, whose frames continue the timeline", async () => {
  using live = setUp();
  const first = publisher();
  const old = await live.stream.claim(first);
  write(old, "k1000 p1040");
  const claims = Promise.allSettled([live.stream.claim(publisher()), live.stream.claim(publisher())]);
  await live.clock.advance(TAKEOVER_MS - 1);
  assert.ok(!first.wasDisplaced);
  await live.clock.advance(1);
  const [winner, loser] = await claims;
  assert.ok(first.wasDisplaced && winner.status === "fulfilled" && loser.status === "rejected");
  write(old, "k2000");
  old.end("stopped");
  write(winner.value, "k0 p40");
  assert.equal(await live.received(), "H k1000 p1040 H k1080 p1120");
  assert.deepEqual(live.events, ["on-air"]);
});

Deno.test("the server's own feed is never taken over", async () => {
  using live = setUp();
  live.stream.seize(publisher(true));
  await live.clock.advance(10 * TAKEOVER_MS);
  await assert.rejects(live.stream.claim(publisher()), { reason: "bad-name" });
});

Deno.test("a lost publisher has the grace period to return, and one that stops has none", async () => {
  using live = setUp();
  live.stream.seize(publisher()).end("lost");
  await live.clock.advance(GRACE_MS - 1);
  const second = await live.stream.claim(publisher());
  await live.clock.advance(GRACE_MS);
  second.end("lost");
  await live.clock.advance(GRACE_MS - 1);
  assert.deepEqual(live.events.splice(0), ["on-air"]);
  await live.clock.advance(1);
  assert.deepEqual(live.events.splice(0), ["publisher-gone", "off-air"]);
  live.stream.seize(publisher()).end("stopped");
  assert.deepEqual(live.events, ["on-air", "publisher-gone", "off-air"]);
  assert.equal(live.clock.pendingTimers, 0);
});

Deno.test("a fallback plays while the publisher is absent or silent, and viewers return at a keyframe", async () => {
  using live = setUp();
  const video = makeTrack("video", "vp08");
  const codecs = () => live.stream.tracks.map(({ codec }) => codec).join();
  let playing = 0;
  const remove = live.stream.setFallback((target) => {
    playing++;
    write({ write: target }, "k0", { video });
    return () => playing--;
  });
  const publication = live.stream.seize(publisher());
  assert.deepEqual([await live.received(), playing, codecs()], ["k0", 1, "vp08"]);
  write(publication, "k500");
  assert.deepEqual([await live.received(), playing, codecs()], ["H k40", 0, "avc1"]);
  await live.clock.advance(2500);
  assert.deepEqual([await live.received(), playing, codecs()], ["k80", 1, "vp08"]);
  write(publication, "p3000 k3040");
  assert.deepEqual([await live.received(), playing, codecs()], ["H k160", 0, "avc1"]);
  publication.end("stopped");
  assert.deepEqual([playing, live.events], [1, ["on-air", "publisher-gone"]]);
  remove();
  assert.deepEqual([playing, live.events.at(-1), codecs()], [0, "off-air", ""]);
});

Deno.test("a joiner gets the data keyframes, the sequence header and the latest GOP", async () => {
  using live = setUp();
  write(live.stream.seize(publisher()), "k0 p40 k80 a90 p120");
  for (
    const message of [["@setDataFrame", "onTitle", 1], ["@setDataFrame", "onGone", 1], ["@clearDataFrame", "onGone"], [
      "onCue",
    ]]
  ) {
    live.stream.sendData(encodeAmf0(message));
  }
  assert.equal(await live.received(), "H k0 p40 k80 a90 p120 onTitle onGone onCue");
  assert.equal(live.join().take(), "onTitle H k80 a90 p120");
});

Deno.test("a GOP that is too large is not cached, and a joiner gets only audio until the next keyframe", async () => {
  using live = setUp();
  const publication = live.stream.seize(publisher());
  write(publication, "k0", { data: new Uint8Array(MAX_CACHE_BYTES / 2) });
  write(publication, "p40", { data: new Uint8Array(MAX_CACHE_BYTES / 2 + 1) });
  await live.received();
  const joiner = live.join();
  write(publication, "p80 a90 k120 p160");
  assert.equal(await live.received(joiner), "H a90 k120 p160");
});

Deno.test("a slow subscriber misses frames and resumes at a keyframe, and the others miss none", async () => {
  using live = setUp();
  const publication = live.stream.seize(publisher());
  const slow = live.join();
  for (
    const [backlogBytes, script] of [[0, "k0"], [MAX_BACKLOG_BYTES + 1, "p40"], [1, "k80"], [0, "p120"], [
      0,
      "p160 k200",
    ]] as const
  ) {
    slow.backlogBytes = backlogBytes;
    write(publication, script);
    await live.clock.advance(40);
  }
  assert.deepEqual([slow.take(), slow.droppedCount, live.stream.meter.droppedMessages], ["H k0 H k200", 3, 3]);
  assert.equal(live.sink.take(), "H k0 p40 k80 p120 p160 k200");
});

for (const member of ["send", "backlogBytes", "failed"]) {
  Deno.test(`a subscriber whose ${member} throws is dropped and logged, and 300 others miss no frame`, async () => {
    using live = setUp();
    const publication = live.stream.seize(publisher());
    const sinks = Array.from({ length: 301 }, () => live.join());
    // It is served in a later turn of the event loop than the first.
    const [broken] = sinks.splice(200, 1);
    const error = new Error("Broken");
    let throwCount = 0;
    for (const name of member === "failed" ? ["send", "failed"] : [member]) {
      Object.defineProperty(broken, name, {
        get() {
          throwCount++;
          throw error;
        },
      });
    }
    for (const script of ["k0", "p40", "p80"]) write(publication, script), await live.clock.advance(40);
    for (const sink of sinks) assert.equal(sink.take(), "H k0 p40 p80");
    assert.deepEqual([throwCount, broken.failure], member === "failed" ? [2, undefined] : [1, error]);
    assert.match(live.logged[0], /"cam" has failed, and is dropped: Error: Broken/);
  });
}

Deno.test("a subscriber that throws at the cached GOP is told, and subscribing does not throw", async () => {
  using live = setUp();
  write(live.stream.seize(publisher()), "k0");
  await live.received();
  const broken = live.join(Object.assign(new Sink(), { send: () => assert.fail("Broken") }));
  assert.equal(broken.failure?.message, "Broken");
});

Deno.test("a watcher that throws is dropped and told, and later watchers still hear", () => {
  using live = setUp();
  const heard: string[] = [];
  live.stream.watch(() => assert.fail("Events"), ({ message }) => heard.push(message));
  live.stream.watch((event) => heard.push(event));
  const publication = live.stream.seize(publisher());
  write(publication, "k0");
  publication.end("stopped");
  assert.deepEqual(heard, ["Events", "on-air", "publisher-gone", "off-air"]);
  assert.deepEqual([live.logged.length, live.stream.watcherCount, live.sink.take()], [1, 2, "H k0"]);
});

Deno.test("the send queue is bounded in bytes and in packets, even if the event loop never turns", () => {
  for (const [sizeBytes, most] of [[1, MAX_QUEUE_PACKETS], [MAX_QUEUE_BYTES / 8, 8]]) {
    using live = setUp({ delay: 1000 });
    const publication = live.stream.seize(publisher());
    const data = new Uint8Array(sizeBytes);
    for (let count = 1; count <= 3 * most; count++) {
      write(publication, `a${count}`, { data });
      assert.ok(count - live.sink.packets.length <= most);
    }
  }
});

Deno.test("a frame that no FLV tag can hold is left out, with a warning", async () => {
  using live = setUp();
  const publication = live.stream.seize(publisher());
  write(publication, "k0", { data: new Uint8Array(0xffffff) });
  write(publication, "k40");
  assert.equal(await live.received(), "H k40");
  assert.match(live.logged.join(), /a packet of 16777215 bytes is left out/);
});
