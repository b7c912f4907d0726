import assert from "node:assert/strict";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { FakeTranscoder } from "../../../tests/support/fake_transcoder.ts";
import { liveStream, publisher, Sink, write } from "../../../tests/support/live.ts";
import { makeFrame, makeTrack } from "../../media/packet.ts";
import { converted } from "./conversions.ts";

function setUp(form = "aac") {
  const transcoder = new FakeTranscoder();
  const { stream } = liveStream({}, undefined, transcoder);
  const [direct, sink, events] = [new Sink(), new Sink(), []];
  stream.subscribe(direct);
  const derived = converted(stream, form);
  const unwatch = derived.watch((event) => events.push(event));
  derived.subscribe(sink);
  return { transcoder, stream, derived, direct, sink, events, unwatch, publication: stream.seize(publisher()) };
}

Deno.test("sound is converted once, in the source's order and times, and only while it is taken", async () => {
  using clock = new FakeClock();
  const { transcoder, stream, derived, direct, sink, unwatch, publication } = setUp();
  assert.equal(converted(stream, "aac"), derived);
  write(publication, "k5000 a5000 p5040 a5040");
  await clock.advance(10);
  assert.equal(direct.take(), "H k5000 a5000 p5040 a5040");
  assert.equal(sink.take(), "H k5000 H");
  await clock.advance(200);
  assert.deepEqual(derived.tracks.map(({ codec }) => codec), ["avc1", "mp4a"]);
  assert.equal(sink.take(), "a5000 p5040 a5040");
  assert.deepEqual(transcoder.runs, [[{ codec: "mp4a" }]]);
  unwatch();
  await clock.advance(0);
  assert.deepEqual([transcoder.runningCount, stream.watcherCount, clock.pendingTimers], [0, 0, 0]);
});

Deno.test("a converted stream keeps the timeline through a reconnect, and ends after its last frame", async () => {
  using clock = new FakeClock();
  const { stream, direct, sink, events, publication } = setUp();
  write(publication, "k0 a0 p40 a40");
  publication.end("lost");
  const second = stream.seize(publisher());
  write(second, "k0 a0 p40 a40");
  second.end("stopped");
  assert.deepEqual(events, ["on-air"]);
  await clock.advance(500);
  const frames = (from) => from.take().replaceAll("H ", "");
  assert.equal(frames(sink), frames(direct));
  assert.deepEqual([events[1], events.at(-1)], ["publisher-gone", "off-air"]);
});

Deno.test("without ffmpeg the sound passes as it is, and a notice says what to install", async () => {
  using clock = new FakeClock();
  const { transcoder, stream, derived, sink, publication } = setUp();
  transcoder.isAvailable = false;
  write(publication, "k0 a0");
  await clock.advance(100);
  assert.equal(sink.take(), "H k0 a0");
  assert.equal(derived.tracks[1].codec, ".mp3");
  assert.match(stream.notices.all[0].text, /sound to AAC\. This needs ffmpeg: install it/);
});

for (const [fault, words] of [["dies", /status 1/], ["hangs", /behind real time/]]) {
  Deno.test(`an encoder that ${fault} is started again, and costs no picture`, async () => {
    using clock = new FakeClock();
    const { transcoder, stream, direct, sink, publication } = setUp();
    transcoder.faults.push(fault);
    for (let ms = 0; ms < 14_000; ms += 100) {
      write(publication, `k${ms} a${ms}`);
      await clock.advance(100);
    }
    await clock.advance(200);
    const [got, all] = [sink.take().split(" "), direct.take().split(" ")];
    assert.equal(all.length, 281);
    assert.deepEqual(got.filter((word) => word[0] === "k"), all.filter((word) => word[0] === "k"));
    assert.deepEqual(got.slice(-20), all.slice(-20));
    assert.deepEqual([transcoder.runs.length, transcoder.runningCount], [2, 1]);
    assert.match(stream.notices.all[0].text, words);
  });
}

Deno.test("H.264 is encoded again only once it shows a B-frame", async () => {
  using clock = new FakeClock();
  const { transcoder, sink, publication } = setUp("h264");
  const track = makeTrack("video", "avc1", Uint8Array.of(1));
  for (const [dtsMs, ptsMs] of [[0, 40], [40, 120], [80, 80], [120, 160], [160, 200]]) {
    const times = { dtsUs: dtsMs * 1000, ptsUs: ptsMs * 1000, isKeyframe: dtsMs % 120 === 0 };
    publication.write(makeFrame(track, Uint8Array.of(0), times));
    await clock.advance(40);
    assert.equal(transcoder.runs.length, dtsMs < 120 ? 0 : 1);
  }
  publication.end("stopped");
  await clock.advance(200);
  assert.equal(sink.take(), "H k0 p40 H k160 p200");
});
