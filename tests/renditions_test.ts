import assert from "node:assert/strict";
import { assertRefused, assertSameFrames, clip, download, players, publishers } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { probePackets } from "./support/media_readers.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, Folder, handler, TestServer } from "./support/server.ts";
import { streamsOf, watch, WITH_FFMPEG } from "./support/transcoding.ts";
import { until } from "./support/waiting.ts";

const LADDER = `[{ name: "low", height: 90, kbps: 80 }, "720p"]`;
const transcoding = (more = "") => ({
  "show/main.ts": handler(`app.onLive((stream) => { ${more}; stream.transcode(${LADDER}); });`),
});

Deno.test("a rendition reaches a player and a recording whole, with the source's times, keyframes and sound", async () => {
  const files = transcoding(`stream.record({ rendition: "low" })`);
  await using server = await TestServer.start({ ...WITH_FFMPEG, files });
  await using player = players.rtmpdump(server.url("show/cam?rendition=low"), "--live");
  await server.logged(/ plays /);
  const source = await clip();
  await using publisher = publishers.ffmpeg(server.url("show/cam"), source, "");
  await publisher.process.succeeds();
  await server.logged(/Finished recording/);
  const timesOf = async (file) => {
    const packets = (await probePackets(file, "v:0")).sort((a, b) => a.presentationMs - b.presentationMs);
    return packets.map(({ presentationMs, isKeyframe }) => [Math.round(presentationMs), isKeyframe]);
  };
  for (const file of [await player.result(), server.read("show/streams/_definst_/cam.flv")]) {
    assert.deepEqual(await streamsOf(file), ["h264 160x90", "aac"]);
    assert.deepEqual(await timesOf(file), await timesOf(source));
    await assertSameFrames(file, source, ["a:0"]);
  }
});

Deno.test("?rendition= works through a worker and an edge, and a push takes one", async () => {
  await using other = await TestServer.start();
  await using server = await TestServer.start({
    ...WITH_FFMPEG,
    files: transcoding(`stream.pushTo("${other.url("live/copy")}", { rendition: "low" })`),
    flags: ["--workers=2", "--allow-net"],
  });
  await using edge = await TestServer.start({ flags: [`--origin=${server.url("")}`] });
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), await clip(), "-re -stream_loop -1");
  await other.logged(/publishes/);
  const urls = [
    httpUrl(server, "show/cam.flv?rendition=low"),
    edge.url("show/cam?rendition=low"),
    other.url("live/copy"),
    edge.url("show/cam"),
    server.url("show/cam?rendition=720p"),
  ];
  const seen = await Promise.all(urls.map(async (url) => (await streamsOf(await watch(url, 1)))[0]));
  assert.deepEqual(seen, ["h264 160x90", "h264 160x90", "h264 160x90", "h264 320x180", "h264 320x180"]);
  await assertRefused(players.ffmpeg(edge.url("show/cam?rendition=none")), /no such rendition/);
});

Deno.test("files of one title are renditions, by their names or by a handler's list", async () => {
  const [large, small] = [await clip({ seconds: 1 }), await clip({ seconds: 1, size: "160x90" })];
  await using server = await TestServer.start({
    files: {
      "vod/media/film_720p.flv": large,
      "vod/media/film_240p.flv": small,
      "club/main.ts": handler(`app.stream("film").renditions(["best", "least"]);`),
      "club/streams/_definst_/best.flv": large,
      "club/streams/_definst_/least.flv": small,
    },
  });
  const cases = [["vod/film", large], ["vod/film?rendition=240p", small], ["club/film", large], [
    "club/film?rendition=least",
    small,
  ]];
  for (const [path, file] of cases) await assertSameFrames(await download("ffmpeg", server.url(path)), file, ["v:0"]);
});

Deno.test("a handler is told which option is not known", async () => {
  const attempt =
    `attempt(method, ...args) { try { app.stream("s")[method](...args); } catch (error) { return error.message; } }`;
  await using server = await TestServer.start({ files: { "app/main.ts": exposing(attempt) } });
  await using peer = await Peer.connect(server, "app");
  assert.match(await peer.call("attempt", "transcode", [{ height: 90, width: 1 }]), /no option "width"/);
  assert.equal(await peer.call("attempt", "record", { renditon: "x" }) ?? undefined, undefined);
  await server.logged(/warning .*record has no option "renditon"/);
  await peer.call("attempt", "pushTo", "rtmp://127.0.0.1/a/b", { x: 1 });
  await server.logged(/warning .*pushTo has no option "x"/);
});

Deno.test("ffmpeg has no environment and a low priority, is started again if it dies, and ends with the server", async () => {
  using folder = new Folder();
  // The first run dies, and the second hangs.
  const script = `#!/bin/sh
    cd ${folder.path}
    [ -e ran ] || { : > ran; echo "No room" >&2; exit 3; }
    echo $$ > pid.new; /bin/mv pid.new pid; exec /bin/sleep 600`;
  folder.write({ ffmpeg: script });
  Deno.chmodSync(folder.at("ffmpeg"), 0o755);
  const flags = [`--ffmpeg=${folder.at("ffmpeg")}`];
  await using server = await TestServer.start({ files: transcoding(), flags, env: { SECRET: "1" } });
  await using player = players.ffmpeg(server.url("show/cam"));
  await server.logged(/ plays /);
  const source = await clip({ seconds: 4 });
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), source);
  await server.logged(/ffmpeg has ended with status 3: No room\./);
  await until(() => folder.has("pid"));
  const proc = `/proc/${new TextDecoder().decode(folder.read("pid")).trim()}`;
  assert.doesNotMatch(Deno.readTextFileSync(`${proc}/environ`), /SECRET|AFTERGLOW/);
  assert.ok(Number(Deno.readTextFileSync(`${proc}/stat`).split(" ")[18]) >= 10);
  await assertSameFrames(await player.result(), source);
  await server.stop();
  assert.throws(() => Deno.statSync(proc), Deno.errors.NotFound);
});
