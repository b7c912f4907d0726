import assert from "node:assert/strict";
import { testCore } from "../../../tests/support/core.ts";
import { FakeClock } from "../../../tests/support/fake_clock.ts";
import { FakeTranscoder } from "../../../tests/support/fake_transcoder.ts";
import { publisher, Sink, write } from "../../../tests/support/live.ts";
import { makeFrame, makeTrack } from "../../media/packet.ts";
import { addressInInstance } from "../access/address.ts";
import { parseLadder } from "./ladder.ts";
import { renditionsOf } from "./renditions.ts";

/** The avcC record of a 320x180 picture. */
const AVC_180 = Uint8Array.fromHex(
  "0164000cffe1001a6764000cacd941419f9f011000000300100000030320f142996001000668ebe3cb22c0",
);
const video = makeTrack("video", "avc1", AVC_180);

/** The start of a slice, since the core believes the bitstream about what is a keyframe. */
const sliceOf = (isKeyframe: boolean) => Uint8Array.of(0, 0, 0, 2, ...isKeyframe ? [0x65, 0x88] : [0x41, 0x9a]);

function writeAvc(publication, script: string) {
  for (const word of script.split(" ")) write(publication, word, { video, data: sliceOf(word[0] === "k") });
}

async function setUp() {
  const transcoder = new FakeTranscoder();
  const core = await testCore({ transcoder });
  const clock = new FakeClock();
  const { application } = core;
  const instance = application.startInstance([]);
  instance.hold();
  const { streams } = instance;
  return {
    transcoder,
    clock,
    streams,
    start: (name, spec) => application.jobs.start(instance, addressInInstance([], name), spec, {}),
    publish: (name) => streams.open(name).seize(publisher()),
    listed: (name) => renditionsOf(streams.find(name)).listed.map(({ name }) => name),
    async view(url) {
      const stream = (await (await core.connect(url)).play("live")).open();
      const sink = new Sink();
      stream.watch(() => {});
      stream.subscribe(sink);
      return Object.assign(sink, { stream, frames: () => sink.take().replaceAll("H ", "") });
    },
    async [Symbol.asyncDispose]() {
      await Promise.all([core[Symbol.asyncDispose](), clock.advance(1000)]);
      clock[Symbol.dispose]();
    },
  };
}

Deno.test("parseLadder names what is wrong", () => {
  assert.deepEqual(parseLadder(["360p", "audio", { height: 540, fps: 15 }]), [
    { name: "360p", height: 360, kbps: 800 },
    { name: "audio" },
    { name: "540p", height: 540, kbps: 1692, fps: 15 },
  ]);
  const cases = [
    [[], /1 to 8/],
    [["4k"], /no preset "4k"/],
    [[{ height: 100, bitrate: 5 }], /no option "bitrate"/],
    [[{ height: "100 -i x" }], /height must be a number/],
    [[{ height: 100, fps: NaN }], /fps must be/],
    [[{ height: 100, name: "source" }], /name must be/],
    [["360p", { height: 360 }], /Two renditions have the name 360p/],
  ];
  for (const [list, message] of cases) assert.throws(() => parseLadder(list), { name: "TypeError", message });
});

Deno.test("transcode runs one encoder, scales nothing up, and serves viewers who came before the publisher", async () => {
  await using rig = await setUp();
  const [small, large, sound] = await Promise.all(
    ["90p", "720p", "audio"].map((name) => rig.view(`app/cam?rendition=${name}`)),
  );
  const job = rig.start("cam", { kind: "transcode", ladder: ["720p", { height: 90 }, { height: 144 }, "audio"] });
  const publication = rig.publish("cam");
  writeAvc(publication, "k9000 a9000 p9040 a9040");
  await rig.clock.advance(400);
  const runs = rig.transcoder.runs.map((targets) => targets.map(({ height, codec }) => height ?? codec));
  assert.deepEqual(runs, [["mp4a"], [90, 144]]);
  assert.deepEqual([job.state, rig.listed("cam")], ["running", ["90p", "144p", "audio"]]);
  assert.deepEqual(
    [small, large].map(({ packets }) => packets.find(({ startsGop }) => startsGop).track.config.length),
    [2, AVC_180.length],
  );
  for (const sink of [small, large]) assert.equal(sink.frames(), "k9000 a9000 p9040 a9040");
  assert.equal(sound.frames(), "a9000 a9040");
  await assert.rejects(rig.view("app/cam?rendition=tiny"), { reason: "not-found" });
});

Deno.test("a rendition's keyframes have both times of the source's, which has B-frames", async () => {
  await using rig = await setUp();
  rig.start("cam", { kind: "transcode", ladder: [{ height: 90 }] });
  const sink = await rig.view("app/cam?rendition=90p");
  const publication = rig.publish("cam");
  for (const [at, ptsMs] of [40, 120, 80, 160, 240, 200].entries()) {
    publication.write(
      makeFrame(video, sliceOf(at % 3 === 0), { dtsUs: at * 40_000, ptsUs: ptsMs * 1000, isKeyframe: at % 3 === 0 }),
    );
  }
  await rig.clock.advance(200);
  assert.deepEqual(sink.packets.slice(1).map(({ ptsUs }) => ptsUs / 1000), [40, 80, 120, 160, 200, 240]);
  assert.equal(sink.frames(), "k0 p40 p80 k120 p160 p200");
});

Deno.test("an encoder that falls behind sheds its tallest rendition, and the source loses nothing", async () => {
  await using rig = await setUp();
  rig.transcoder.faults.push("hangs");
  const job = rig.start("cam", { kind: "transcode", ladder: [{ height: 90 }, { height: 144 }] });
  const [source, states] = [await rig.view("app/cam"), []];
  job.watch(() => states.push(job.state));
  const publication = rig.publish("cam");
  for (let ms = 0; ms < 12_000; ms += 100) {
    writeAvc(publication, `k${ms}`);
    await rig.clock.advance(100);
    assert.equal(source.frames(), `k${ms}`);
  }
  assert.deepEqual(states, ["running", "retrying", "running"]);
  assert.deepEqual(rig.listed("cam"), ["90p"]);
  assert.match(source.stream.notices.all.at(-1).text, /144p is given up.*behind real time/);
});

Deno.test("a viewer stays through a change of the ladder, and gets no time twice", async () => {
  await using rig = await setUp();
  rig.start("cam", { kind: "transcode", ladder: [{ name: "low", height: 90 }] });
  const sink = await rig.view("app/cam?rendition=low");
  const publication = rig.publish("cam");
  writeAvc(publication, "k0 p40");
  await rig.clock.advance(200);
  rig.start("cam", { kind: "transcode", ladder: [{ name: "low", height: 100 }] });
  writeAvc(publication, "p80 k120 p160");
  await rig.clock.advance(200);
  assert.equal(sink.take(), "H k0 p40 H k120 p160");
  assert.equal(rig.transcoder.runningCount, 1);
});

Deno.test("without ffmpeg, transcode fails and says what to install", async () => {
  await using rig = await setUp();
  rig.transcoder.isAvailable = false;
  const job = rig.start("cam", { kind: "transcode", ladder: ["360p"] });
  await job.done;
  assert.match(job.error.message, /^This needs ffmpeg: install it/);
});

Deno.test("extra tracks are renditions, each as the default track", async () => {
  await using rig = await setUp();
  const [second, dubbed] = [await rig.view("app/cam?rendition=video1"), await rig.view("app/cam?rendition=audio1")];
  const publication = rig.publish("cam");
  writeAvc(publication, "k0 a0");
  write(publication, "k1 p41", { video: makeTrack("video", "avc1", Uint8Array.of(2), 1) });
  publication.write(makeFrame(makeTrack("audio", ".mp3", undefined, 1), Uint8Array.of(0), { dtsUs: 2000 }));
  await rig.clock.advance(100);
  assert.deepEqual(rig.listed("cam"), ["video1", "audio1"]);
  const tracksOf = ({ stream }) => stream.tracks.map(({ kind, id }) => kind + id);
  assert.deepEqual([second, dubbed].map(tracksOf), [["video0", "audio0", "audio1"], ["audio0"]]);
  assert.deepEqual([second.frames(), dubbed.frames()], ["a0 k1 p41 a2", "a2"]);
});

Deno.test("renditions shows the best of its streams that is on air, and lists the others", async () => {
  await using rig = await setUp();
  rig.start("match", { kind: "renditions", names: ["hi", "lo"] });
  const [main, low] = [await rig.view("app/match"), await rig.view("app/match?rendition=lo")];
  const [hi, lo] = [rig.publish("hi"), rig.publish("lo")];
  write(hi, "k0 p40");
  write(lo, "k1 p41");
  await rig.clock.advance(100);
  assert.deepEqual([main.frames(), low.frames(), rig.listed("match")], ["k0 p40", "k1 p41", ["lo"]]);
  hi.end("stopped");
  write(lo, "p81 k121");
  await rig.clock.advance(100);
  assert.deepEqual([main.frames(), main.stream.isOnAir, rig.listed("match")], ["k80", true, []]);
  lo.end("stopped");
  assert.deepEqual([main.stream.isOnAir, low.stream.isOnAir], [false, false]);
  assert.throws(() => rig.start("hi", { kind: "renditions", names: ["match"] }), /feeding itself/);
});
