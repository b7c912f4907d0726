import assert from "node:assert/strict";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { buildFlv, keyframe, picture, videoHeader } from "../../../tests/support/flv.ts";
import { liveStream, publisher, Sink, write } from "../../../tests/support/live.ts";
import { Refusal } from "../../base/refusal.ts";
import { Capabilities } from "../../media/flv/capabilities.ts";
import { ClipCache } from "../storage/clips.ts";
import { Player } from "./player.ts";
import type { PlayRequest, PlaySource } from "./playlist.ts";
import type { PlayEvent } from "./viewer.ts";

/** Three seconds, with a picture every half second and a keyframe every second. */
function film() {
  return buildFlv([videoHeader(), ...[0, 1000, 2000].flatMap((timeMs) => [keyframe(timeMs), picture(timeMs + 500)])]);
}

class TestViewer extends Sink {
  capabilities = Capabilities.ASSUMED;
  events: string[] = [];
  drained = () => Promise.resolve();

  notify({ kind, name }: PlayEvent) {
    this.events.push(`${kind} ${name}`);
  }
}

/** A player that knows the files `a` and `b` and the live streams `cam` and `low`. Its viewer has no buffer. */
function setUp() {
  const clock = new FakeClock();
  const files: Record<string, Uint8Array> = { a: film(), b: film() };
  const streams = { cam: liveStream().stream, low: liveStream().stream };
  const clips = new ClipCache();
  const viewer = new TestViewer();
  const state = { openFiles: 0 };
  const sourceOf = (name: string): PlaySource => {
    if (name === "cam" || name === "low") return { kind: "live", open: () => streams[name] };
    const bytes = files[name];
    if (bytes === undefined) throw new Refusal("not-found", "No such file.");
    const read = (offset: number, length: number) => Promise.resolve(bytes.slice(offset, offset + length));
    const close = () => Promise.resolve(void state.openFiles--);
    const open =
      () => (state.openFiles++, Promise.resolve({ source: { sizeBytes: bytes.length, read }, version: "1", close }));
    return {
      kind: "file",
      open: () => clips.open({ id: name, open }, { format: "flv", isGrowing: () => false, warn: assert.fail }),
      refusalFor: (error) => new Refusal("failed", String(error)),
    };
  };
  const player = new Player({
    viewer,
    pacing: { minBufferMs: 0, stepMs: 0 },
    resolve: ({ name }) => Promise.resolve(name).then(sourceOf),
    settled: () => Promise.resolve(),
  });
  return {
    player,
    viewer,
    streams,
    add: (name: string, options: Partial<PlayRequest> = {}) => player.play({ ...whole(name), ...options }, false),
    /** The packets and the events since the last call, once `ms` have passed. */
    async after(ms: number) {
      await clock.advance(ms);
      return [viewer.take(), viewer.events.splice(0).join(", ")];
    },
    async [Symbol.asyncDispose]() {
      using _clock = clock;
      player.close();
      for (const stream of Object.values(streams)) stream.close();
      await clock.advance(1);
      assert.deepEqual([state.openFiles, clock.pendingTimers, streams.cam.watcherCount], [0, 0, 0]);
    },
  };
}

const whole = (name: string): PlayRequest => ({ name, from: 0, lengthMs: Infinity });

Deno.test("a file is sent at its own pace, and as far ahead as the viewer's buffer", async () => {
  await using test = setUp();
  await test.add("a");
  assert.deepEqual(await test.after(999), ["onMetaData H k0 p500", "start a"]);
  test.player.bufferMs = 1001;
  assert.deepEqual(await test.after(0), ["k1000 p1500 k2000", ""]);
  assert.deepEqual(await test.after(500), ["p2500", "complete a"]);
});

Deno.test("a playlist lays its items on one timeline, and passes over one that is missing", async () => {
  await using test = setUp();
  await test.add("a", { from: 2200 });
  await test.add("missing");
  await test.add("b", { from: 1000, lengthMs: 1000 });
  assert.deepEqual(await test.after(5000), [
    "onMetaData H k0 p500 onMetaData H k1000 p1500",
    "start a, refused missing, switch a, start b, complete b",
  ]);
});

Deno.test("a seek starts at the keyframe before its time, in whichever item that is", async () => {
  await using test = setUp();
  await test.add("a");
  await test.add("b");
  await test.after(0);
  await test.player.seek(4600);
  assert.deepEqual(await test.after(0), ["onMetaData H k4000 p4500", "seek b"]);
  await test.player.seek(6001);
  assert.deepEqual(await test.after(400), ["k5000", "seek-past-end b"]);
});

Deno.test("a pause sends nothing, and resuming goes on with no repeat unless the viewer has dropped its buffer", async () => {
  await using test = setUp();
  await test.add("a");
  await test.after(1000);
  test.player.pause();
  assert.deepEqual(await test.after(9000), ["", "pause a"]);
  test.player.resume(1000);
  assert.deepEqual(await test.after(500), ["p1500", "resume a"]);
  test.player.pause();
  test.player.resume(600);
  assert.deepEqual(await test.after(0), ["onMetaData H k0 p500", "pause a, resume a"]);
});

Deno.test("a paused viewer that seeks gets one picture", async () => {
  await using test = setUp();
  await test.add("a");
  await test.after(0);
  test.player.pause();
  await test.player.seek(1700);
  assert.deepEqual(await test.after(9000), ["onMetaData H k1000", "pause a, seek a"]);
});

Deno.test("a switch of files takes effect at the next keyframe", async () => {
  await using test = setUp();
  await test.add("a");
  await test.after(100);
  await test.player.switchTo(whole("b"), undefined);
  assert.deepEqual(await test.after(1400), ["p500 onMetaData H k1000 p1500", "transition b, transition-complete b"]);
});

Deno.test("a live item waits for each publisher, and cannot be sought", async () => {
  await using test = setUp();
  await test.add("cam");
  for (const wanted of ["H k100 p140", "H k180 p220"]) {
    const publication = test.streams.cam.seize(publisher());
    write(publication, "k100 p140");
    publication.end("stopped");
    const [packets, events] = await test.after(0);
    assert.equal(packets, wanted);
    assert.match(events, /published cam, unpublished cam$/);
  }
  await test.player.seek(0);
  assert.deepEqual(await test.after(0), ["", "seek-failed cam"]);
});

Deno.test("a live item with a length lies between two files on their timeline", async () => {
  await using test = setUp();
  const publication = test.streams.cam.seize(publisher());
  write(publication, "k70000");
  await test.add("a", { from: 2000 });
  await test.add("cam", { lengthMs: 1000 });
  await test.add("b", { lengthMs: 1000 });
  assert.deepEqual(await test.after(500), ["onMetaData H k0 p500 H k1000", "start a, switch a, start cam"]);
  write(publication, "p70500 k71000");
  assert.deepEqual(await test.after(3000), ["p1500 onMetaData H k2000 p2500", "switch cam, start b, complete b"]);
});

Deno.test("a switch of live streams plays the old one until the new one's keyframe", async () => {
  await using test = setUp();
  const [cam, low] = [test.streams.cam.seize(publisher()), test.streams.low.seize(publisher())];
  await test.add("cam");
  write(cam, "k0"), write(low, "k0");
  await test.after(40);
  await test.player.switchTo(whole("low"), undefined);
  write(cam, "p40"), write(low, "p40");
  assert.deepEqual(await test.after(40), ["p40", "transition low"]);
  write(low, "k80"), write(cam, "k80 p120");
  assert.deepEqual(await test.after(40), ["k80", "transition-complete low"]);
});

Deno.test("a track that is turned off is left out, and comes back with its header and a keyframe", async () => {
  await using test = setUp();
  const publication = test.streams.cam.seize(publisher());
  await test.add("cam");
  test.player.receive("video", false);
  write(publication, "k20 a20");
  assert.equal((await test.after(50))[0], "a20");
  test.player.receive("video", true);
  write(publication, "p40 a40 k80");
  assert.equal((await test.after(50))[0], "H a40 k80");
});

for (const name of ["cam", "a"]) {
  Deno.test(`a viewer that throws is told that ${name} has failed, and its list ends`, async () => {
    await using test = setUp();
    write(test.streams.cam.seize(publisher()), "k0");
    test.viewer.send = () => assert.fail("Broken");
    await test.add(name);
    assert.deepEqual(await test.after(0), ["", `start ${name}, refused ${name}, complete ${name}`]);
  });
}
