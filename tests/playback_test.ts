/** Playing files and playlists, driven message by message. */
import assert from "node:assert/strict";
import { clip } from "./support/clients.ts";
import {
  assertRising,
  buildFlv,
  isFrame,
  isKeyframe,
  keyframe,
  madeUpClip,
  mediaOf,
  payloads,
  picture,
  sameAs,
  times,
  videoHeader,
} from "./support/flv.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { concat, moov, trak, u32, u64, uniformTables } from "./support/mp4_builder.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { type Files, settings, TestServer } from "./support/server.ts";

const [A, B, LONG] = [madeUpClip(3), madeUpClip(3), madeUpClip(600)];
const between = (tags: typeof A, fromMs: number, untilMs = Infinity) =>
  tags.filter((tag) => isFrame(tag) && tag.timeMs >= fromMs && tag.timeMs < untilMs);
const frames = (peer: Peer) => peer.media.filter(isFrame);

/** An application named `app` that plays these files, and accepts publishers too. */
function serve(files: Files = {}) {
  const all = { "a.flv": buildFlv(A), "b.flv": buildFlv(B), "long.flv": buildFlv(LONG), ...files };
  return TestServer.start({
    files: Object.fromEntries(Object.entries(all).map(([name, file]) => [`app/streams/_definst_/${name}`, file])),
  });
}

async function toTheEnd(peer: Peer, ...commands: [string, ...unknown[]][]) {
  peer.forget();
  for (const [name, ...args] of commands) peer.tell(1, name, ...args);
  await peer.next("NetStream.Play.Stop");
  await peer.sync();
}

const OPENING = ["StreamIsRecorded", "ChunkSize", "StreamBegin"];
const PREAMBLE = ["NetStream.Play.Start", "|RtmpSampleAccess", "NetStream.Data.Start", "onMetaData"];
const ENDING = ["media", "NetStream.Play.Complete", "NetStream.Play.Stop", "StreamEOF"];

Deno.test("a file plays with FMS's statuses in FMS's order, and can be sought after its end", async () => {
  await using server = await serve();
  await using peer = await Peer.downloading(server, "app");
  await toTheEnd(peer, ["play", "a"]);
  assert.deepEqual(peer.story, [...OPENING, "NetStream.Play.Reset", ...PREAMBLE, ...ENDING]);
  assert.deepEqual(peer.media, A);
  assert.equal((await peer.next("onMetaData")).info.duration, 3);

  await toTheEnd(peer, ["seek", 1500]);
  assert.deepEqual(peer.story, ["StreamEOF", ...OPENING, "NetStream.Seek.Notify", ...PREAMBLE, ...ENDING]);
  assert.deepEqual(payloads(peer.media.slice(0, 2)), payloads(A.slice(0, 2)));
  assert.deepEqual(frames(peer), between(A, 1000));

  peer.tell(1, "seek", 9000);
  assert.equal((await peer.next("NetStream.Seek.InvalidTime")).info.details, 3);
});

Deno.test("play takes a start and a length", async () => {
  await using server = await serve();
  await using peer = await Peer.downloading(server, "app");
  await toTheEnd(peer, ["play", "a", 1000, 1500]);
  assert.deepEqual(payloads(frames(peer)), payloads(between(A, 1000, 2500)));
  assert.equal(frames(peer)[0].timeMs, 0);
  await toTheEnd(peer, ["play", "a", 2000, 0]);
  assert.deepEqual(payloads(frames(peer)), payloads(between(A, 2000).slice(0, 1)));
  await toTheEnd(peer, ["play", "a", -2000, -1000]);
  assert.deepEqual(peer.media, A);
});

Deno.test("a file is paced by the client's buffer, and a new length takes effect in mid-play", async () => {
  await using server = await serve();
  await using peer = await Peer.playing(server, "app", "long");
  await peer.next("video", ({ timeMs }) => timeMs >= 2000);
  await peer.sync();
  assert.ok(frames(peer).at(-1)!.timeMs < 100_000);
  peer.bufferLength(1, 300_000);
  await peer.next("video", ({ timeMs }) => timeMs >= 300_000);
  await peer.sync();
  assert.ok(frames(peer).at(-1)!.timeMs < 400_000);
  await toTheEnd(peer, ["play", "long", 0, -1, 3]);
});

Deno.test("pause stops the media; a seek then shows one picture; resuming starts at a keyframe", async () => {
  await using server = await serve();
  await using peer = await Peer.playing(server, "app", "long");
  await peer.next("video");
  peer.tell(1, "pause", true, 500);
  await peer.next("NetStream.Pause.Notify");
  peer.forget();
  peer.bufferLength(1, 36_000_000);
  peer.tell(1, "seek", 100_400);
  await peer.next("video", isFrame);
  await peer.sync();
  assert.deepEqual(frames(peer), between(LONG, 100_000).slice(0, 1));
  await toTheEnd(peer, ["pause", false, 590_500]);
  assert.deepEqual(peer.story, [
    ...OPENING,
    "NetStream.Unpause.Notify",
    "NetStream.Play.Start",
    "onMetaData",
    ...ENDING,
  ]);
  assert.deepEqual(frames(peer), between(LONG, 590_000));
});

Deno.test("receiveAudio and receiveVideo turn tracks off, and video returns with its header and a keyframe", async () => {
  await using server = await serve();
  await using peer = await Peer.downloading(server, "app");
  await toTheEnd(peer, ["receiveAudio", false], ["play", "a"]);
  assert.deepEqual(peer.media, A.filter(({ type }) => type === 9));

  peer.bufferLength(1, 0);
  peer.forget();
  for (const command of [["receiveAudio", true], ["receiveVideo", false], ["play", "long"]] as const) {
    peer.tell(1, ...command as unknown as [string]);
  }
  await peer.next("audio", ({ timeMs }) => timeMs > 1000);
  peer.tell(1, "receiveVideo", true);
  await peer.next("NetStream.Seek.Notify");
  await peer.next("video", isFrame);
  const [header, first] = peer.media.filter(({ type }) => type === 9);
  assert.ok(sameAs(LONG[0])(header) && isKeyframe(first));
});

Deno.test("a playlist runs on one timeline, skips what is missing, and is sought as a whole", async () => {
  await using server = await TestServer.start({
    files: { "vod/media/a.flv": buildFlv(A), "vod/media/b.flv": buildFlv(B) },
  });
  await using peer = await Peer.downloading(server, "vod");
  await toTheEnd(
    peer,
    ["play", "a", 0, 2000, true],
    ["play", "missing", 0, -1, false],
    ["play", "b", 1000, -1, false],
    ["play", "a", 0, -1, 0],
  );
  assert.deepEqual(payloads(frames(peer)), payloads([...between(A, 0, 2000), ...between(B, 1000), ...between(A, 0)]));
  assert.deepEqual(
    times(frames(peer).filter(({ type }) => type === 9)),
    Array.from({ length: 70 }, (_, at) => at * 100),
  );
  assert.deepEqual(
    peer.events.all.filter(({ label }) => label === "NetStream.Play.Start").map(({ info }) => info.details),
    ["a", "b", "a"],
  );
  assert.deepEqual(
    peer.story.filter((label) => /Switch|Complete|NotFound/.test(label)).sort(),
    ["Complete", "StreamNotFound", "Switch", "Switch"].map((code) => `NetStream.Play.${code}`),
  );

  await toTheEnd(peer, ["seek", 3200]);
  assert.deepEqual(payloads(frames(peer)), payloads([...between(B, 2000), ...between(A, 0)]));
  assert.equal(frames(peer)[0].timeMs, 3000);
});

Deno.test("a playlist of files and live streams, of different sizes, decodes from end to end", async () => {
  const [small, large] = [await clip({ seconds: 2, size: "160x90" }), await clip({ seconds: 2 })];
  await using server = await serve({ "small.flv": small, "film.mp4": await clip({ seconds: 2, format: "mp4" }) });
  await using peer = await Peer.downloading(server, "app");
  const played = toTheEnd(peer, ["play", "small"], ["play", "cam", -1000, -1, false], [
    "play",
    "mp4:film",
    0,
    -1,
    false,
  ], ["play", "small", 0, -1, false]);
  await peer.next("NetStream.Play.Start", ({ info }) => info.details === "cam");
  await using publisher = await Peer.publishing(server, "app", "cam");
  publisher.send(...mediaOf(large).map((tag) => ({ ...tag, timeMs: tag.timeMs + 500_000 })));
  await publisher.unpublish();
  await played;
  assertRising(peer.media);
  const [smallHashes, largeHashes] = [await decodedHashes(small, "v:0"), await decodedHashes(large, "v:0")];
  assert.deepEqual(await decodedHashes(buildFlv(peer.media), "v:0"), [
    ...smallHashes,
    ...largeHashes,
    ...largeHashes,
    ...smallHashes,
  ]);
});

Deno.test("a live item with a length ends by itself", async () => {
  await using server = await serve();
  await using peer = await Peer.playing(server, "app", "cam", -1000, 1000);
  await using publisher = await Peer.publishing(server, "app", "cam");
  publisher.send(...B);
  await peer.next("NetStream.Play.Stop");
  assert.deepEqual(frames(peer), between(B, 0, 1000));
});

Deno.test("play2 switches between files at a keyframe, with no frame lost or repeated", async () => {
  const other = madeUpClip(600);
  await using server = await serve({ "other.flv": buildFlv(other) });
  await using peer = await Peer.playing(server, "app", "long");
  await peer.next("video", ({ timeMs }) => timeMs >= 1000);
  peer.tell(1, "play2", { streamName: "other", oldStreamName: "long", transition: "switch", offset: 200.5 });
  await peer.next("NetStream.Play.Transition");
  peer.bufferLength(1, 36_000_000);
  await peer.next("NetStream.Play.TransitionComplete");
  await peer.next("NetStream.Play.Stop");
  assert.deepEqual(frames(peer), [...between(LONG, 0, 201_000), ...between(other, 201_000)]);
  assert.deepEqual(
    payloads(peer.media.filter((tag) => !isFrame(tag))),
    payloads([...LONG.slice(0, 2), ...other.slice(0, 2)]),
  );

  peer.bufferLength(1, 0);
  peer.tell(1, "seek", 100_000);
  peer.tell(1, "play2", { streamName: "long", transition: "switch", offset: 5 });
  await peer.next("NetStream.Play.Failed");
});

Deno.test("play2 switches between live streams at the new one's next keyframe", async () => {
  await using server = await serve();
  await using low = await Peer.publishing(server, "app", "low");
  await using high = await Peer.publishing(server, "app", "high");
  await using peer = await Peer.playing(server, "app", "low");
  const send = (publisher: Peer, ...tags: typeof A) => (publisher.send(...tags), publisher.sync());
  const [lows, highs] = [[videoHeader(), keyframe(0), picture(40), picture(80)], [
    videoHeader(),
    keyframe(0),
    picture(40),
    keyframe(80),
    picture(120),
  ]];
  await send(low, ...lows.slice(0, 2));
  await send(high, ...highs.slice(0, 2));
  peer.tell(1, "play2", { streamName: "high", transition: "switch" });
  await peer.next("NetStream.Play.Transition");
  await send(high, highs[2]);
  await send(low, lows[2]);
  await send(high, highs[3]);
  await send(low, lows[3]);
  await send(high, highs[4]);
  await peer.sync();
  assert.deepEqual(payloads(peer.media), payloads([...lows.slice(0, 3), highs[0], ...highs.slice(3)]));
  assert.deepEqual(times(frames(peer)), [0, 40, 80, 120]);
});

Deno.test("play2 appends, swaps and stops", async () => {
  await using server = await serve();
  await using peer = await Peer.downloading(server, "app");
  const play2 = (options: object): [string, object] => ["play2", options];
  await toTheEnd(
    peer,
    play2({ streamName: "a", start: 1, len: 1, transition: "reset" }),
    play2({ streamName: "long", transition: "append" }),
    play2({ streamName: "b", oldStreamName: "long", transition: "swap" }),
  );
  assert.deepEqual(payloads(frames(peer)), payloads([...between(A, 1000, 2000), ...between(B, 0)]));
  peer.tell(1, "play2", { transition: "stop" });
  peer.tell(1, "seek", 0);
  await peer.next("NetStream.Seek.Failed");
});

Deno.test("an FLV that is cut off, or has no back pointers, plays and seeks all its whole tags", async () => {
  const zeroed = buildFlv(A);
  const view = new DataView(zeroed.buffer);
  for (let at = 13; at < zeroed.length; at += 4) view.setUint32(at += 11 + (view.getUint32(at) & 0xffffff), 0);
  await using server = await serve({
    "cut.flv": buildFlv([...A, keyframe(3000)]).subarray(0, -20),
    "zeroed.flv": zeroed,
    "dump.flv": buildFlv(A.map((tag) => ({ ...tag, timeMs: tag.timeMs + 7_000_000 }))),
  });
  await using peer = await Peer.downloading(server, "app");
  for (const name of ["cut", "zeroed", "dump"]) {
    await toTheEnd(peer, ["play", name]);
    assert.deepEqual(peer.media, A, name);
    assert.equal((await peer.next("onMetaData")).info.duration, 3);
    await toTheEnd(peer, ["seek", 2500]);
    assert.deepEqual(frames(peer), between(A, 2000), name);
  }
});

Deno.test("an unusable file gets its status, and a log line with the cause", async () => {
  const cases: [string, Uint8Array | string, string, RegExp][] = [
    ["empty.flv", "", "FileStructureInvalid", /empty/],
    ["page.flv", "<html>Not found</html>", "FileStructureInvalid", /FLV header/],
    ["bare.flv", buildFlv([videoHeader()]), "NoSupportedTrackFound", /no audio or video/],
    ["cut.mp4", (await clip({ format: "mp4" })).subarray(0, 5000), "FileStructureInvalid", /moov/],
    [
      "other.mov",
      await clip({ seconds: 1, codecs: "-c:v mjpeg -c:a alac", format: "mov" }),
      "NoSupportedTrackFound",
      /jpeg/,
    ],
    ["text.mp3", "words ".repeat(100), "FileStructureInvalid", /frame/],
  ];
  await using server = await serve(Object.fromEntries(cases));
  await using peer = await Peer.downloading(server, "app");
  for (const [name, , code, cause] of cases) {
    peer.tell(1, "play", name);
    assert.equal((await peer.next(`NetStream.Play.${code}`)).info.level, "error");
    assert.match(await server.logged(/Cannot play the file/), cause);
    assert.equal(await peer.call("getStreamLength", name), 0);
    await server.logged(/Cannot play the file/);
  }
  assert.ok(!peer.story.includes("NetStream.Play.Start"));
});

Deno.test("metadata, ID3 tags and lengths come from the files, with no script", async () => {
  await using server = await serve({
    "film.mp4": await clip({ format: "mp4" }),
    "song.mp3": await clip({ codecs: "-vn -metadata title=Été -metadata artist=誰か", format: "mp3" }),
  });
  await using peer = await Peer.downloading(server, "app");
  await toTheEnd(peer, ["play", "mp4:film.mp4"]);
  const { width, height, framerate, videocodecid, duration } = (await peer.next("onMetaData")).info;
  assert.deepEqual([width, height, framerate, videocodecid, Math.round(duration)], [320, 180, 25, 7, 3]);
  await toTheEnd(peer, ["play", "id3:song"]);
  const { songtitle, artist } = (await peer.next("onId3")).info;
  assert.deepEqual([songtitle, artist, peer.media], ["Été", "誰か", []]);
  const lengths = await Promise.all(
    ["long", "mp4:film", "mp3:song", "missing", "../x"].map((name) => peer.call("getStreamLength", name)),
  );
  assert.deepEqual(lengths.map(Math.round), [600, 3, 3, 0, 0]);
});

Deno.test("bandwidth is measured with no script, and a client that does not answer still plays", async () => {
  await using server = await serve();
  await using peer = await Peer.connect(server, "app");
  peer.tell(0, "checkBandwidth");
  let probedBytes = 0;
  for (let message; (message = await peer.events.take(({ label }) => /^onBW/.test(label))).label === "onBWCheck";) {
    probedBytes += message.info.length;
    peer.reply(message, 0);
  }
  const [kbps, kilobits] = peer.events.all.at(-1)!.values.slice(3);
  assert.ok(kbps > 0 && probedBytes > 0);
  assert.equal(kilobits, probedBytes * 8 / 1000);

  await using mute = await Peer.connect(server, "app", {}, true);
  await mute.play("a");
  await mute.next("video");
  assert.equal((await mute.next("onBWDone")).info, 0);
  await using flvPlayback = await Peer.connect(server, "vod", {}, false);
  assert.deepEqual((await flvPlayback.next("onBWDone")).values, ["onBWDone", 0, null]);
});

Deno.test("vod refuses publishing and does not wait for it; elsewhere a missing file means the live stream", async () => {
  await using server = await serve();
  await using peer = await Peer.downloading(server, "vod");
  for (const start of [-2000, -1000, 0]) {
    peer.tell(1, "play", "missing?key=secret", start);
    assert.equal(
      (await peer.next("NetStream.Play.StreamNotFound")).info.description,
      "Failed to play missing; stream not found.",
    );
  }
  peer.tell(1, "publish", "x");
  await peer.next("NetStream.Publish.BadName");

  await using fromFile = await Peer.playing(server, "app", "cam", 0);
  await using publisher = await Peer.publishing(server, "app", "cam");
  publisher.send(keyframe(0));
  await fromFile.next("video");
});

Deno.test("virtual directories map names to folders, by the longest prefix", async () => {
  const xml = settings(
    "<StreamManager><VirtualDirectory><Streams>/;one</Streams><Streams>high;two</Streams></VirtualDirectory></StreamManager>",
  );
  await using server = await TestServer.start({
    files: {
      "app/Application.xml": xml,
      "../one/high/x.flv": buildFlv(A),
      "../one/y.flv": buildFlv(A),
      "../two/x.flv": buildFlv(LONG),
    },
  });
  for (
    const [app, name, seconds] of [["app", "high/x", 600], ["app/high", "x", 600], ["app", "y", 3], [
      "app/room",
      "y",
      3,
    ]] as const
  ) {
    await using peer = await Peer.connect(server, app);
    assert.equal(await peer.call("getStreamLength", name), seconds, `${app} ${name}`);
  }
});

Deno.test("no name reads or writes outside its folder", async () => {
  const secret = buildFlv(A);
  await using server = await serve();
  server.write({ "app/secret.flv": secret, "../outside/secret.flv": secret });
  await Deno.symlink(server.root.at("outside"), server.at("app/streams/_definst_/folder"));
  await Deno.symlink(server.root.at("outside/secret.flv"), server.at("app/streams/_definst_/link.flv"));
  await using peer = await Peer.downloading(server, "app");
  const names = [
    "../../secret",
    "..\\..\\secret",
    "%2e%2e/%2e%2e/secret",
    "..%2f..%2fsecret",
    "flv:../../secret",
    "x/flv:../flv:../flv:../secret",
    "a\0",
    "a%00",
    "folder/secret",
    "folder/new/x",
    "link",
  ];
  for (const name of [...names, server.root.at("outside/secret")]) {
    assert.equal(await peer.call("getStreamLength", name), 0, name);
    peer.tell(1, "play", name, 0);
    peer.tell(1, "publish", name, "record");
    peer.send(...B);
    peer.tell(1, "closeStream");
    const outcome = await peer.events.take(({ label }) => /BadName|Record\.(NoAccess|Stop)/.test(label));
    assert.equal(outcome.label === "NetStream.Record.Stop", !names.includes(name), name);
  }
  assert.deepEqual(peer.media, []);
  assert.deepEqual([server.read("app/secret.flv"), server.root.read("outside/secret.flv")], [secret, secret]);
  assert.equal([...Deno.readDirSync(server.root.at("outside"))].length, 1);
});

Deno.test("a client that kept its buffer through a pause goes on with no frame lost or repeated", async () => {
  await using server = await serve();
  await using peer = await Peer.playing(server, "app", "long");
  await peer.next("video", ({ timeMs }) => timeMs > 2000);
  peer.tell(1, "pauseRaw", true, 0);
  await peer.next("NetStream.Pause.Notify");
  peer.bufferLength(1, 36_000_000);
  peer.tell(1, "pauseRaw", false, peer.media.at(-1)!.timeMs);
  await peer.next("NetStream.Play.Stop");
  assert.deepEqual(peer.media, LONG);
});

Deno.test("a burst of seeks takes one descriptor, and lands on the last", async () => {
  await using server = await TestServer.start({
    files: { "vod/media/long.flv": buildFlv(LONG) },
    prelude: "ulimit -n 100",
  });
  await using peer = await Peer.playing(server, "vod", "long");
  for (let at = 0; at < 1000; at++) peer.tell(1, "seek", at * 100);
  peer.tell(1, "seek", 599_000);
  await peer.next("NetStream.Play.Stop");
  assert.deepEqual(frames(peer).slice(-20), between(LONG, 599_000));
  assert.doesNotMatch(server.log, /Cannot/);
});

Deno.test("an MP4 of over 4 GiB and a million samples, with moov at the end, is played and sought from disk", async () => {
  const [count, sampleBytes, firstAt] = [1_200_000, 5000, 16];
  const moovAt = firstAt + count * sampleBytes;
  await using server = await serve();
  using file = await Deno.create(server.at("app/streams/_definst_/huge.mp4"));
  const parts = [
    [0, concat(u32(1), "mdat", u64(moovAt), "near")],
    [firstAt + 1_000_000 * sampleBytes, concat("far!")],
    [moovAt, moov(trak({ tables: Object.values(uniformTables(count, sampleBytes, 24, firstAt)) }))],
  ] as const;
  for (const [offset, bytes] of parts) {
    await file.seek(offset, Deno.SeekMode.Start);
    await file.write(bytes);
  }
  await using peer = await Peer.playing(server, "app", "mp4:huge");
  const markAt = async (timeMs: number) =>
    (await peer.next("video", (tag) => isFrame(tag) && tag.timeMs === timeMs)).payload.subarray(5, 9);
  assert.equal((await peer.next("onMetaData")).info.duration, 8 * 3600);
  assert.deepEqual(await markAt(0), concat("near"));
  peer.tell(1, "seek", 24_000_000);
  assert.deepEqual(await markAt(24_000_000), concat("far!"));
});
