/** What a handler does to streams: data, recording, playlists, fallbacks and relays. */
import assert from "node:assert/strict";
import { encodeAmf0 } from "../src/base/amf/amf0_encoder.ts";
import { assertSameFrames, clip, players, publishers } from "./support/clients.ts";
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
  videoHeader,
} from "./support/flv.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { Nginx } from "./support/nginx.ts";
import { start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { Folder, handler, liveSettings, type ServerSetup, TestServer } from "./support/server.ts";

/** Lets a test start and stop any job, and logs each change of its state. */
const CONTROL = handler(`const jobs = {};
  app.onConnect((client) => client.expose({
    run(id, stream, method, ...args) {
      const result = app.stream(stream)[method](...args);
      if (!result?.onChange) return result;
      jobs[id] = result;
      result.onChange(({ state, error }) => console.log("job", id, state, error ?? ""));
    },
    stop: (id) => jobs[id].stop(),
  }));`);

const [A, B] = [madeUpClip(1), madeUpClip(2)];

async function serve(setup: ServerSetup = {}) {
  const files = {
    "app/main.ts": CONTROL,
    "app/streams/_definst_/a.flv": buildFlv(A),
    "app/streams/_definst_/b.flv": buildFlv(B),
    ...setup.files,
  };
  const server = await TestServer.start({ flags: ["--allow-net=127.0.0.1,localhost"], ...setup, files });
  const control = await Peer.connect(server, "app");
  return Object.assign(server, {
    run: (...args: unknown[]) => control.call("run", ...args),
    end: (id: string) => control.call("stop", id),
  });
}

Deno.test("a handler sends data, keeps some for joiners, measures files, and records part of a stream", async () => {
  await using server = await serve();
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  const tags = madeUpClip(4);
  publisher.send(...tags.slice(0, 30));
  await publisher.sync();
  await server.run("", "s", "send", "onScore", 1);
  await server.run("", "s", "send", "@setDataFrame", "onTitle", "Final");
  assert.deepEqual([(await viewer.next("onScore")).info, (await viewer.next("onTitle")).timeMs], [1, 1300]);
  await using joiner = await Peer.playing(server, "app", "s");
  await joiner.next("onTitle");

  await server.run("r", "s", "record");
  await server.logged(/job r running/);
  publisher.send(...tags.slice(30, 62));
  await publisher.sync();
  await server.end("r");
  publisher.send(...tags.slice(62));
  assert.deepEqual(
    payloads(mediaOf(server.read("app/streams/_definst_/s.flv"))),
    payloads([...tags.slice(0, 2), ...tags.slice(22, 62)]),
  );
  assert.deepEqual([await server.run("", "s", "length"), await server.run("", "none", "length")], [2, 0]);
});

Deno.test("a server-side playlist plays to its end in real players", async () => {
  const [small, large] = [await clip({ seconds: 1, size: "160x90" }), await clip({ seconds: 2, format: "mp4" })];
  await using server = await serve({
    files: { "app/streams/_definst_/small.flv": small, "app/streams/_definst_/large.mp4": large },
  });
  await using ffmpeg = players.ffmpeg(server.url("app/tv"));
  await using rtmpdump = players.rtmpdump(server.url("app/tv"));
  for (let count = 0; count < 2; count++) await server.logged(/ plays /);
  await server.run("p", "tv", "play", ["small", "missing", { name: "mp4:large", startSeconds: 1.2 }]);
  const wanted = [...await decodedHashes(small, "v:0"), ...(await decodedHashes(large, "v:0")).slice(25)];
  for (const player of [ffmpeg, rtmpdump]) assert.deepEqual(await decodedHashes(await player.result(), "v:0"), wanted);
  await server.logged(/skips an item: There is no file or live stream named missing/);
  await server.logged(/job p stopped/);
});

Deno.test("a playlist loops, forces a publisher off, and hands over to a live item with no viewer dropped", async () => {
  await using server = await serve();
  await using viewer = await Peer.playing(server, "app", "tv");
  await using ousted = await Peer.publishing(server, "app", "tv");
  await server.run("loop", "tv", "play", ["a", { name: "b", lengthSeconds: 0.5 }], { loop: true });
  await ousted.next("NetStream.Publish.BadName");
  for (let lap = 0; lap < 3; lap++) await viewer.events.take(sameAs(A[2]));
  const lap = [...A.filter(isFrame), ...B.filter(isFrame).slice(0, 10)];
  assert.deepEqual(payloads(viewer.media.filter(isFrame).slice(0, 60)), payloads([...lap, ...lap]));
  assert.equal((await viewer.next("onMetaData")).info.duration, undefined);

  await server.run("cam", "tv", "play", [{ name: "cam", live: true }, "a"]);
  await server.logged(/job loop stopped/);
  await using camera = await Peer.publishing(server, "app", "cam");
  const shot = keyframe(900_000);
  camera.send(videoHeader(), shot);
  await viewer.events.take(sameAs(shot));
  await camera.unpublish();
  await viewer.next("NetStream.Play.UnpublishNotify");
  // The camera had no sound, so the viewer still has the right audio header.
  assert.deepEqual(payloads(viewer.media.slice(1 - A.length)), payloads(A.toSpliced(1, 1)));
  assertRising(viewer.media);
});

Deno.test("jobs that cannot work fail, and say why", async () => {
  await using server = await serve();
  await server.run("x", "x", "play", { name: "y", live: true });
  const failures = [
    ["y", "play", { name: "x", live: true }, /feeding itself/],
    ["y", "fallback", "x", /feeding itself/],
    ["z", "play", "typo", /no file or live stream named typo/],
    ["z", "fallback", "typo", /no file or live stream named typo/],
    ["z", "pushTo", "https://example.com/a/b", /should look like rtmp:/],
    ["z", "pullFrom", "rtmp://127.0.0.1/app", /should end in a stream name/],
    ["../z", "record", {}, /may not hold/],
  ] as const;
  for (const [stream, method, argument, cause] of failures) {
    await server.run("j", stream, method, argument);
    assert.match(await server.logged(/job j failed/), cause);
  }
});

Deno.test("a fallback stands in for a publisher that is absent, lost, silent or gone, and no viewer is dropped", async () => {
  await using server = await serve({
    files: { "app/Application.xml": liveSettings("<GracePeriod>100</GracePeriod>") },
  });
  await server.run("f", "s", "fallback", "a");
  await using viewer = await Peer.playing(server, "app", "s");
  const slateReturns = async (after: ReturnType<typeof keyframe>) => {
    const shown = await viewer.events.take(sameAs(after));
    await viewer.events.take((message) => sameAs(A[2])(message) && message.timeMs > shown.timeMs);
  };
  await viewer.events.take(sameAs(A[2]));
  const shots = [keyframe(0), keyframe(0), keyframe(9000)];
  const [header, useless] = [videoHeader(), picture(8000)];

  await using lost = await Peer.publishing(server, "app", "s");
  lost.send(videoHeader(), shots[0]);
  await lost.close();
  await slateReturns(shots[0]);
  await using silent = await Peer.publishing(server, "app", "s");
  silent.send(header, shots[1]);
  await slateReturns(shots[1]);
  silent.send(useless, shots[2]);
  await silent.unpublish();
  await slateReturns(shots[2]);

  const video = viewer.media.filter(({ type }) => type === 9);
  assert.ok(sameAs(header)(video[video.findIndex(sameAs(shots[2])) - 1]) && !video.some(sameAs(useless)));
  assertRising(video, 1500);
  assert.ok(!viewer.story.includes("NetStream.Play.UnpublishNotify"));
  await server.end("f");
  await viewer.next("NetStream.Play.UnpublishNotify");
});

Deno.test("pushTo delivers every frame to nginx-rtmp, and comes back when nginx does", async () => {
  await using nginx = await Nginx.start();
  await using server = await serve();
  const source = await clip();
  await server.run("p", "s", "pushTo", nginx.url("topsecret"));
  for (const isAfterOutage of [false, true]) {
    await using publisher = await Peer.publishing(server, "app", "s");
    if (isAfterOutage) {
      await server.logged(/job p running/);
      await nginx.process[Symbol.asyncDispose]();
      await server.logged(/job p retrying Cannot reach/);
      await nginx.launch();
    }
    await server.logged(/job p running/);
    await using player = players.ffmpeg(nginx.url("topsecret"));
    await nginx.process.printed(/play: name='topsecret'/);
    // nginx drops what does not fit its queue, so the clip goes at its own pace.
    for (const tag of mediaOf(source)) {
      await new Promise((resolve) => publisher.send(tag).then(() => setTimeout(resolve, 5)));
    }
    await publisher.unpublish();
    const copy = await player.result();
    await assertSameFrames(copy, source, ["v:0"]);
    assert.ok((await decodedHashes(copy, "a:0")).length > 120);
    await server.logged(/job p waiting/);
  }
  await server.end("p");
  assert.doesNotMatch(server.log, /topsecret/);
});

Deno.test("pullFrom takes every frame from nginx-rtmp, and comes back when nginx does", async () => {
  await using nginx = await Nginx.start();
  await using server = await serve();
  const source = await clip();
  await server.run("p", "s", "pullFrom", nginx.url("cam"));
  await server.logged(/job p running/);
  await nginx.process[Symbol.asyncDispose]();
  await server.logged(/job p retrying/);
  await nginx.launch();
  await server.logged(/job p running/);
  await using player = players.rtmpdump(server.url("app/s"), "--live");
  await server.logged(/ plays /);
  await using _publisher = publishers.ffmpeg(nginx.url("cam"), source);
  await assertSameFrames(await player.result(), source, ["v:0"]);
  await server.end("p");
  await server.logged(/job p stopped/);
});

/** Ends TLS for localhost and passes the bytes on, with a certificate from an authority of its own. */
async function tlsInFrontOf(port: number) {
  const folder = new Folder();
  const [authority, authorityKey, certificate, key] = ["ca.pem", "ca.key", "cert.pem", "cert.key"].map((name) =>
    folder.at(name)
  );
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
  await start("openssl", request, "-subj /CN=test", ["-out", authority, "-keyout", authorityKey]).succeeds();
  await start(
    "openssl",
    request,
    "-subj /CN=localhost -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
    ["-CA", authority, "-CAkey", authorityKey, "-out", certificate, "-keyout", key],
  ).succeeds();
  const listener = Deno.listenTls({
    hostname: "127.0.0.1",
    port: 0,
    cert: Deno.readTextFileSync(certificate),
    key: Deno.readTextFileSync(key),
  });
  (async () => {
    for await (const outer of listener) {
      const inner = await Deno.connect({ hostname: "127.0.0.1", port });
      Promise.allSettled([outer.readable.pipeTo(inner.writable), inner.readable.pipeTo(outer.writable)]);
    }
  })().catch(() => {});
  return { authority, port: listener.addr.port, [Symbol.dispose]: () => (listener.close(), folder[Symbol.dispose]()) };
}

Deno.test("relays go over RTMPS, and only to a server whose certificate is good", async () => {
  await using nginx = await Nginx.start();
  using tls = await tlsInFrontOf(nginx.port);
  await using distrustful = await serve();
  await distrustful.run("p", "s", "pullFrom", `rtmps://localhost:${tls.port}/live/x`);
  await distrustful.logged(/job p retrying .*UnknownIssuer/);

  await using server = await serve({ env: { DENO_CERT: tls.authority } });
  await server.run("name", "t", "pullFrom", `rtmps://127.0.0.1:${tls.port}/live/x`);
  await server.logged(/job name retrying .*certificate/);
  await server.run("in", "back", "pullFrom", `rtmps://localhost:${tls.port}/live/x`);
  await server.logged(/job in running/);
  await using viewer = await Peer.playing(server, "app", "back");
  await server.run("out", "s", "pushTo", `rtmps://localhost:${tls.port}/live/x`);
  const source = await clip();
  await using _publisher = publishers.ffmpeg(server.url("app/s"), source, "-re -stream_loop -1");
  await viewer.next("video", ({ timeMs }) => timeMs > 3500);
  const wanted = await decodedHashes(source, "v:0");
  assert.ok((await decodedHashes(buildFlv(viewer.media), "v:0")).join().includes(wanted.slice(50).join()));
});

Deno.test("metadata that fills a whole message reaches a push's destination, and the stream goes on", async () => {
  await using server = await serve();
  await using crowd = new AsyncDisposableStack();
  // More viewers than are served in one turn of the event loop, so that the push is served in a later one.
  for (let count = 0; count < 130; count++) crowd.use(await Peer.playing(server, "app", "s")).stopReading();
  await using viewer = await Peer.playing(server, "app", "s");
  await using far = await Peer.playing(server, "live", "copy");
  await using publisher = await Peer.publishing(server, "app", "s");
  await server.run("p", "s", "pushTo", `rtmp://127.0.0.1:${server.port}/live/copy`);
  await server.logged(/job p running/);
  const metadata = (padBytes: number) => encodeAmf0(["onMetaData", { pad: "x".repeat(padBytes) }]);
  const payload = metadata(0xffffff - (metadata(100_000).length - 100_000));
  publisher.send({ type: 18, timeMs: 0, payload });
  for (const peer of [viewer, far]) await peer.events.take((message) => message.payload.length === 16_777_215);
  const after = keyframe(40);
  publisher.send(after);
  for (const peer of [viewer, far]) await peer.events.take(sameAs(after));
  assert.doesNotMatch(server.log, /job p retrying|has failed|Internal error/);
});

Deno.test("a destination that stops reading costs the viewers nothing, and is resumed at a keyframe", async () => {
  await using server = await serve();
  using door = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  let gate = Promise.resolve();
  door.accept().then(async (outer) => {
    const inner = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
    const valve = new TransformStream({ transform: (bytes, controller) => gate.then(() => controller.enqueue(bytes)) });
    Promise.allSettled([
      outer.readable.pipeThrough(valve).pipeTo(inner.writable),
      inner.readable.pipeTo(outer.writable),
    ]);
  });
  await using viewer = await Peer.playing(server, "app", "s");
  await using far = await Peer.playing(server, "live", "copy");
  await using publisher = await Peer.publishing(server, "app", "s");
  await server.run("p", "s", "pushTo", `rtmp://127.0.0.1:${door.addr.port}/live/copy`);
  await server.logged(/job p running/);
  const opened = Promise.withResolvers<void>();
  gate = opened.promise;
  let count = 0;
  const send = async (sizeBytes: number) => {
    publisher.send((count % 10 === 0 ? keyframe : picture)(count++ * 40, sizeBytes));
    await viewer.next("video");
  };
  while (count < 245) await send(250_000);
  opened.resolve();
  while (!far.media.some(({ payload }) => payload.length === 100)) await send(100);
  assert.equal(viewer.media.length, count);
  assert.ok(far.media.filter(({ payload }) => payload.length > 100).length < 245);
  assert.ok(isKeyframe(far.media.find(({ payload }) => payload.length === 100)!));
});
