/** Recording, and what becomes of it when things go wrong. */
import assert from "node:assert/strict";
import { decodeAmf0 } from "../src/base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../src/base/amf/amf0_encoder.ts";
import { Admin } from "./support/admin.ts";
import { assertSameFrames, clip, download, publishers } from "./support/clients.ts";
import {
  assertRising,
  audioHeader,
  buildFlv,
  isFrame,
  isKeyframe,
  keyframe,
  madeUpClip,
  mediaOf,
  parseFlv,
  payloads,
  picture,
  sound,
  type Tag,
  times,
} from "./support/flv.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { handler, settings, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const FILE = "app/streams/_definst_/s.flv";
const serve = (files = {}, prelude?: string) => TestServer.start({ files: { "app/": "", ...files }, prelude });
const holds = (server: TestServer, tags: Tag[]) =>
  until(() => server.has(FILE) && mediaOf(server.read(FILE)).length >= tags.length);

async function record(server: TestServer, mode: string, tags: Tag[], app = "app", name = "s") {
  await using publisher = await Peer.publishing(server, app, name, mode);
  publisher.send(...tags);
  await publisher.unpublish();
  return publisher.story.slice(6);
}

/** Checks that the file's metadata is true of the file, and gives it. */
function finished(file: Uint8Array) {
  const [first, ...tags] = parseFlv(file);
  // deno-lint-ignore no-explicit-any
  const metadata = decodeAmf0(first.payload)[1] as any;
  const keyframes = tags.filter(isKeyframe);
  assert.equal(metadata.filesize, file.length);
  assert.equal(metadata.recordingVersion, 1);
  assert.deepEqual(metadata.keyframes, {
    times: keyframes.map(({ timeMs }) => timeMs / 1000),
    filepositions: keyframes.map(({ offset }) => offset),
  });
  return metadata;
}

Deno.test("what ffmpeg publishes is recorded frame for frame, with a duration and an index that ffmpeg uses", async () => {
  await using server = await serve({ "app/main.ts": handler("app.onPublish((_, stream) => void stream.record());") });
  const source = await clip({ seconds: 10 });
  await using _publisher = publishers.ffmpeg(server.url("app/room/été%20映画"), source, "");
  await server.logged(/Finished recording/);
  const name = "app/streams/room/été 映画.flv";
  await assertSameFrames(server.read(name), source);
  assert.equal(finished(server.read(name)).width, 320);
  const seconds = Number(
    await start("ffprobe", "-v error -show_entries format=duration -of csv=p=0", [server.at(name)]).succeeds(),
  );
  assert.ok(Math.abs(seconds - 10.08) < 0.05, `${seconds}`);
  const sought = await start(
    "ffmpeg",
    "-v error -seek_timestamp 1 -ss 7.08 -i",
    [server.at(name)],
    "-map 0:v -frames 1 -f framemd5 -",
  )
    .succeeds();
  assert.ok(sought.includes((await decodedHashes(source, "v:0"))[175]));
  await assertSameFrames(await download("rtmpdump", server.url("app/room/été%20映画")), source);
});

Deno.test("a recording has its own duration, size and index, whatever the publisher's metadata says", async () => {
  await using server = await serve();
  await using publisher = await Peer.publishing(server, "app", "s?key=x", "record");
  publisher.data(0, "@setDataFrame", "onMetaData", {
    duration: 999,
    filesize: 5,
    keyframes: { times: [1], filepositions: [2] },
    encoder: "test",
  });
  publisher.send(...madeUpClip(10));
  publisher.data(5000, "onCuePoint", { name: "kept" });
  await publisher.unpublish();
  assert.deepEqual(
    publisher.story.slice(6),
    ["Publish.Start", "Record.Start", "Record.Stop", "Unpublish.Success"].map((code) => `NetStream.${code}`),
  );
  const { duration, encoder } = finished(server.read(FILE));
  assert.deepEqual([duration, encoder], [10, "test"]);
  assert.deepEqual(
    parseFlv(server.read(FILE)).filter(({ type }) => type === 18).map(({ payload }) => decodeAmf0(payload)[0]),
    ["onMetaData", "onCuePoint"],
  );
});

Deno.test("a recording starts at 0 and keeps its steps, through a wrap or a step back", async () => {
  await using server = await serve();
  for (const startMs of [0xfffffff0, 0x7ffffff0]) {
    await record(server, "record", [audioHeader(), ...[0, 23, 46, 69].map((ms) => sound((startMs + ms) >>> 0))]);
    assert.deepEqual(times(mediaOf(server.read(FILE))), [0, 0, 23, 46, 69]);
  }
  await record(server, "record", [keyframe(5080), sound(5000), sound(5023), picture(5120)]);
  assert.deepEqual(times(mediaOf(server.read(FILE))), [80, 0, 23, 120]);
  assert.equal(finished(server.read(FILE)).duration, 0.16);
});

Deno.test("append goes on from the end, at another size too, and a seek finds the right header", async () => {
  const [small, large] = [await clip({ seconds: 2, size: "160x90" }), await clip({ seconds: 2 })];
  // The first part is ffmpeg's own file, cut off inside its last tag.
  await using server = await serve({ [FILE]: small.subarray(0, -10) });
  await record(server, "append", mediaOf(large));
  await record(server, "APPEND", mediaOf(small));
  const [smallHashes, largeHashes] = [await decodedHashes(small, "v:0"), await decodedHashes(large, "v:0")];
  assert.deepEqual(await decodedHashes(server.read(FILE), "v:0"), [...smallHashes, ...largeHashes, ...smallHashes]);
  assertRising(mediaOf(server.read(FILE)));
  assert.equal(Math.round(finished(server.read(FILE)).duration), 6);
  assert.deepEqual(await decodedHashes(await download("rtmpdump", server.url("app/s"), "--start 3.5"), "v:0"), [
    ...largeHashes.slice(25),
    ...smallHashes,
  ]);
});

Deno.test("append creates a missing file, and leaves alone one that it would have to damage", async () => {
  const tags = madeUpClip(3);
  const damaged = buildFlv(tags).fill(0xee, 500, 600);
  await using server = await serve({ "app/streams/_definst_/damaged.flv": damaged });
  await record(server, "append", tags);
  assert.deepEqual(mediaOf(server.read(FILE)), tags);
  assert.ok((await record(server, "append", tags, "app", "damaged")).includes("NetStream.Record.Failed"));
  assert.deepEqual(server.read("app/streams/_definst_/damaged.flv"), damaged);
});

Deno.test("a recording plays while it grows, to its end", async () => {
  await using server = await serve();
  const tags = madeUpClip(4);
  await using publisher = await Peer.publishing(server, "app", "s", "record");
  publisher.send(...tags.slice(0, 42));
  await holds(server, tags.slice(0, 42));
  await using viewer = await Peer.downloading(server, "app");
  viewer.tell(1, "play", "s", 0);
  await viewer.next("audio", ({ timeMs }) => timeMs === 1900);
  publisher.send(...tags.slice(42));
  await publisher.unpublish();
  await viewer.next("NetStream.Play.Stop");
  assert.deepEqual(viewer.media, tags);
  viewer.tell(1, "seek", 3500);
  await viewer.next("NetStream.Seek.Notify");
});

Deno.test("after kill -9 a recording plays, and can be appended to", async () => {
  await using server = await serve();
  const source = await clip();
  await using publisher = await Peer.publishing(server, "app", "s", "record");
  publisher.send(...mediaOf(source));
  await holds(server, mediaOf(source));
  await server.crash();
  await assertSameFrames(server.read(FILE), source);
  await server.launch();
  await assertSameFrames(await download("ffmpeg", server.url("app/s")), source);
  await record(server, "append", mediaOf(source));
  assert.equal((await decodedHashes(server.read(FILE), "v:0")).length, 150);
  finished(server.read(FILE));
});

Deno.test("an encoder that returns within the grace period continues its recording; SIGTERM finishes it", async () => {
  await using server = await serve();
  const parts = [madeUpClip(2), madeUpClip(2)];
  for (const tags of parts) {
    await using publisher = await Peer.publishing(server, "app", "s", "record");
    await publisher.next("NetStream.Record.Start");
    publisher.send(...tags);
    await publisher.sync();
    await publisher.close();
    await server.logged(/lost its connection/);
  }
  await server.stop();
  assert.deepEqual(payloads(mediaOf(server.read(FILE))), payloads(parts.flat()));
  assert.equal(finished(server.read(FILE)).duration, 4);
});

// A limit on file size fails writes as a full disk does, and needs no privileges. The limit is in blocks of 512 bytes.
const fullAt = (kilobytes: number) => `trap '' XFSZ; ulimit -f ${kilobytes * 2}`;

Deno.test("a full disk fails the recording, keeps what was written, and costs the viewers nothing", async () => {
  await using server = await serve({}, fullAt(1000));
  const [fits, overflows, after] = [madeUpClip(2), [keyframe(2000, 2_000_000)], [keyframe(3000)]];
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s", "record");
  publisher.send(...fits);
  await holds(server, fits);
  publisher.send(...overflows);
  assert.equal((await publisher.next("NetStream.Record.Failed")).info.level, "error");
  await server.logged(/Cannot record "s": file too large/);
  publisher.send(...after);
  await viewer.next("video", ({ timeMs }) => timeMs === 3000);
  assert.deepEqual(viewer.media, [...fits, ...overflows, ...after]);
  assert.deepEqual(mediaOf(server.read(FILE)), fits);
  assert.equal(finished(server.read(FILE)).duration, 2);
});

Deno.test("the old file stays whole if an overwrite fails at the start, or has nothing to write, or is live", async () => {
  const old = buildFlv(madeUpClip(1));
  await using server = await serve({ [FILE]: old }, fullAt(1000));
  assert.ok((await record(server, "record", [keyframe(0, 2_000_000)])).includes("NetStream.Record.Failed"));
  await record(server, "record", madeUpClip(1).filter((tag) => !isFrame(tag)));
  await record(server, "live", madeUpClip(1));
  assert.deepEqual(server.read(FILE), old);
  assert.deepEqual([...Deno.readDirSync(server.at("app/streams/_definst_"))].map(({ name }) => name), ["s.flv"]);
});

Deno.test("every cut of one name records to one file", async () => {
  await using server = await serve();
  await record(server, "record", madeUpClip(1), "app/a", "b");
  await record(server, "append", madeUpClip(1), "app", "a/b");
  assert.equal(finished(server.read("app/streams/a/b.flv")).duration, 2);
});

Deno.test("nothing that ships lets a client record", async () => {
  await using server = await TestServer.start();
  for (const app of ["live", "HelloWorld"]) {
    assert.deepEqual(
      await record(server, "record", madeUpClip(1), app),
      ["Publish.Start", "Record.NoAccess", "Unpublish.Success"].map((code) => `NetStream.${code}`),
    );
    assert.ok(!server.has(`${app}/streams`) && !server.has(`${app}/s.flv`));
  }
});

Deno.test("append does not take a tag with a damaged size for one that is cut off", async () => {
  const damaged = buildFlv(madeUpClip(3));
  damaged[parseFlv(damaged)[10].offset + 1] = 0x7f;
  await using server = await serve({ [FILE]: damaged });
  assert.ok((await record(server, "append", madeUpClip(1))).includes("NetStream.Record.Failed"));
  assert.deepEqual(server.read(FILE), damaged);
});

Deno.test("an early data message neither replaces an old file nor sets the recording's clock", async () => {
  const old = buildFlv(madeUpClip(1));
  const timeCode = { type: 18, timeMs: 0, payload: encodeAmf0(["onFI", { tc: "0" }]) };
  await using server = await serve({ [FILE]: old });
  await record(server, "record", [timeCode]);
  assert.ok((await record(server, "record", madeUpClip(1), "app", "mp4:s.mp4")).includes("NetStream.Record.Failed"));
  assert.deepEqual(server.read(FILE), old);

  await using publisher = await Peer.publishing(server, "app", "s", "append");
  publisher.send(timeCode);
  await until(() => server.read(FILE).length > old.length);
  publisher.send(...madeUpClip(2).map((tag) => ({ ...tag, timeMs: tag.timeMs + 5_000_000 })));
  await publisher.unpublish();
  assert.equal(finished(server.read(FILE)).duration, 3);
});

Deno.test("a publisher that waits for a name while its application stops starts no recording", async () => {
  const patient = settings("<StreamManager><Live><PublishTimeout>50000</PublishTimeout></Live></StreamManager>");
  await using server = await TestServer.start({
    files: { "plain/Application.xml": patient, "typed/Application.xml": patient, "typed/main.ts": handler("") },
  });
  for (const app of ["plain", "typed"]) {
    await using _silent = await Peer.publishing(server, app, "s");
    await using waiting = await Peer.connect(server, app);
    await waiting.publish("s", "record");
    await waiting.sync();
    await new Admin(server).call("POST", `applications/${app}/stop`);
    await using next = await Peer.publishing(server, app, "s", "record");
    await next.next("NetStream.Record.Start");
    const tags = madeUpClip(2);
    next.send(...tags);
    await next.unpublish();
    assert.deepEqual(mediaOf(server.read(`${app}/streams/_definst_/s.flv`)), tags);
  }
});
