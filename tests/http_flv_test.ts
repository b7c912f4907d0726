/** HTTP-FLV, WebSocket-FLV, RTMP over WebSocket, and the HTTP beneath them. */
import assert from "node:assert/strict";
import { decodeAmf0 } from "../src/base/amf/amf0_decoder.ts";
import { assertSameFrames, clip, download, players, publishers } from "./support/clients.ts";
import { assertSameTracks, ffmpeg8, fixture } from "./support/ffmpeg8.ts";
import {
  audioHeader,
  isKeyframe,
  keyframe,
  madeUpClip,
  mediaOf,
  parseFlv,
  payloads,
  picture,
  sound,
  videoHeader,
} from "./support/flv.ts";
import { get, getOk, httpUrl, rawHttp, SocketBridge, socketBytes } from "./support/http.ts";
import { decodedHashes, ffmpeg } from "./support/media_readers.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { handler, TestServer } from "./support/server.ts";

const FLV_FLAGS_AT = 4;

async function viewersPlay(server: TestServer, count: number) {
  while (count-- > 0) await server.logged(/ plays /);
}

Deno.test("a live stream reaches HTTP, HTTPS and WebSocket viewers whole, and ends with its publisher", async () => {
  await using server = await TestServer.start({ isSecure: true });
  const source = await clip();
  await using publisher = await Peer.publishing(server, "live", "a/cam");
  await using plain = players.ffmpeg(httpUrl(server, "live/a/cam.flv"));
  await using secure = players.ffmpeg(`https://127.0.0.1:${server.httpsPort}/live/_definst_/a/cam.flv`);
  const socket = socketBytes(httpUrl(server, "live/a/cam.flv?x=y", "ws"));
  await viewersPlay(server, 3);
  publisher.send(...mediaOf(source));
  await publisher.unpublish();
  for (const got of [await plain.result(), await secure.result(), await socket]) await assertSameFrames(got, source);
});

Deno.test("a viewer may come before the publisher, but a name that nobody publishes is not found", async () => {
  await using server = await TestServer.start();
  const missing = get(httpUrl(server, "live/nobody.flv"));
  const early = socketBytes(httpUrl(server, "live/cam.flv", "ws"));
  await viewersPlay(server, 2);
  const { status, text, headers } = await missing;
  assert.deepEqual([status, text], [404, "Nobody is publishing that stream.\n"]);
  assert.equal(headers.get("access-control-allow-origin"), "*");
  const tags = madeUpClip(1);
  await using publisher = await Peer.publishing(server, "live", "cam");
  publisher.send(...tags);
  await publisher.unpublish();
  assert.deepEqual(payloads(mediaOf(await early)), payloads(tags));
});

Deno.test("a late viewer starts from the cached pictures", async () => {
  await using server = await TestServer.start();
  const tags = madeUpClip(3);
  await using publisher = await Peer.publishing(server, "live", "cam");
  publisher.send(...tags);
  await publisher.sync();
  const response = await fetch(httpUrl(server, "live/cam.flv"));
  await publisher.unpublish();
  const wanted = [...tags.slice(0, 2), ...tags.slice(tags.findLastIndex(isKeyframe))];
  assert.deepEqual(payloads(mediaOf(await response.bytes())), payloads(wanted));
});

Deno.test("sound that is announced and does not come is not declared, and still plays if it comes later", async () => {
  await using server = await TestServer.start();
  await using publisher = await Peer.publishing(server, "live", "phone");
  const [audio, video, late] = [audioHeader(), [videoHeader(), keyframe(0), picture(40)], sound(80)];
  publisher.data(0, "@setDataFrame", "onMetaData", { hasAudio: true, width: 320 });
  publisher.send(audio, ...video);
  const response = await fetch(httpUrl(server, "live/phone.flv"));
  publisher.send(late);
  await publisher.unpublish();
  const file = await response.bytes();
  assert.equal(file[FLV_FLAGS_AT], 1);
  assert.deepEqual({ ...decodeAmf0(parseFlv(file)[0].payload)[1]! }, { hasAudio: false, hasVideo: true, width: 320 });
  assert.deepEqual(payloads(mediaOf(file)), payloads([...video, audio, late]));
});

Deno.test("FLV, MP4 and MP3 files come as FLV, by HTTP and by WebSocket", async () => {
  const [flv, mp4] = [await clip(), await clip({ format: "mp4" })];
  const mp3 = await ffmpeg("-f lavfi -i sine=440 -t 2 -write_xing 0 -f mp3");
  const files = { "vod/media/a.flv": flv, "vod/media/x/y/b ü.mp4": mp4, "vod/media/c.mp3": mp3 };
  await using server = await TestServer.start({ files });
  const cases = [["a", flv, ["v:0", "a:0"]], ["x/y/b%20%C3%BC.mp4", mp4, ["v:0"]], ["mp3:c", mp3, ["a:0"]]] as const;
  for (const [name, source, streams] of cases) {
    const path = `vod/${name}.flv`;
    await assertSameFrames(await download("ffmpeg", httpUrl(server, path)), source, [...streams]);
    const [whole, socket] = [await getOk(httpUrl(server, path)), await socketBytes(httpUrl(server, path, "ws"))];
    assert.deepEqual(mediaOf(socket), mediaOf(whole.bytes));
  }
});

Deno.test("a player seeks in a file by its index and byte ranges, or by asking for a start", async () => {
  const source = await clip({ seconds: 8, format: "mp4" });
  await using server = await TestServer.start({
    files: { "vod/media/a.mp4": source, "vod/media/b.flv": await clip() },
  });
  for (const name of ["a.mp4", "b"]) {
    const url = httpUrl(server, `vod/${name}.flv`);
    const { bytes, headers } = await getOk(url);
    const tags = parseFlv(bytes);
    // deno-lint-ignore no-explicit-any
    const { keyframes, filesize } = decodeAmf0(tags[0].payload)[1] as any;
    assert.equal(filesize, bytes.length);
    assert.deepEqual(keyframes.filepositions.slice(1), tags.filter(isKeyframe).map(({ offset }) => offset));
    for (const [start, end] of [[0, 5], [7, 9000], [keyframes.filepositions[2], bytes.length], [50_001, 90_000]]) {
      const part = await get(url, { Range: `bytes=${start}-${end - 1}` });
      assert.deepEqual([part.status, part.bytes], [206, bytes.subarray(start, end)]);
    }
    assert.equal((await get(url, { Range: `bytes=${bytes.length}-` })).status, 416);
    assert.equal((await get(url, { Range: "bytes=5-", "If-Range": '"old"' })).status, 200);
    assert.equal((await get(url, {}, "HEAD")).headers.get("content-length"), headers.get("content-length"));
  }
  const url = httpUrl(server, "vod/a.mp4.flv");
  const frames = await decodedHashes(source, "v:0");
  for (const got of [await download("ffmpeg", url, "-ss 5.5"), (await getOk(`${url}?start=5.5`)).bytes]) {
    assert.deepEqual(await decodedHashes(got, "v:0"), frames.slice(125));
  }
});

Deno.test("FFmpeg 8 gets today's codecs as HTTP-FLV, and every track if it asks", async () => {
  const inputs = ["hevc-aac", "av1-opus"].map(fixture);
  const file = await ffmpeg8.mux("flv", ...inputs);
  await using server = await TestServer.start({ files: { "vod/media/both.flv": file } });
  const url = httpUrl(server, "vod/both.flv");
  assertSameTracks(await ffmpeg8.decode(`${url}?tracks=all`), await ffmpeg8.decode(file));
  assertSameTracks(await ffmpeg8.decode(url), await ffmpeg8.decode(inputs[0]));
});

Deno.test("an HTTP viewer is a client to a handler: gated, described, counted and sent away", async () => {
  const main = handler(`
    app.onConnect((client) => {
      console.log("saw", client.protocol, client.pageUrl, client.agent, app.instance);
      if (client.query.has("banned")) return client.reject("Not you");
      client.expose({ clear: () => app.clients.forEach((other) => other !== client && other.disconnect()) });
    });
    app.onPlay((_client, stream) => stream.query.get("ticket") === "a/b");`);
  await using server = await TestServer.start({ files: { "club/main.ts": main } });
  await using publisher = await Peer.publishing(server, "club/room", "cam");
  publisher.send(...madeUpClip(1));
  const url = httpUrl(server, "club/room/cam.flv");
  const banned = await get(`${url}?banned&ticket=a/b`);
  assert.deepEqual([banned.status, banned.text], [403, "Not you\n"]);
  assert.equal((await get(`${url}?ticket=wrong-secret`)).status, 403);
  await assert.rejects(socketBytes(url.replace("http", "ws")));
  const headers = { Origin: "https://fans.example", Referer: "https://other.example/", "User-Agent": "Tester" };
  const admitted = await fetch(`${url}?ticket=a/b`, { headers });
  await server.logged(/saw http https:\/\/fans.example Tester room/);
  await publisher.call("clear");
  assert.equal(mediaOf(await admitted.bytes()).length, 22);
  assert.doesNotMatch(server.log, /wrong-secret/);
});

Deno.test("ffmpeg publishes and plays RTMP through a WebSocket", async () => {
  await using server = await TestServer.start();
  await using bridge = new SocketBridge(httpUrl(server, "live", "ws"));
  const source = await clip();
  await using player = players.ffmpeg(bridge.url("live/cam"));
  await viewersPlay(server, 1);
  await using publisher = publishers.ffmpeg(bridge.url("live/cam"), source, "");
  await publisher.process.succeeds();
  await assertSameFrames(await player.result(), source);
});

Deno.test("over a WebSocket, a page cannot choose its page URL or the server's name", async () => {
  const main = handler(`app.onConnect((client) => client.expose({ me: () => [client.protocol, client.pageUrl] }));`);
  await using server = await TestServer.start({ files: { "who/main.ts": main } });
  await using bridge = new SocketBridge(httpUrl(server, "who", "ws"), { Origin: "https://elsewhere.example" });
  await using peer = await Peer.connect(bridge, "who", { pageUrl: "http://localhost/" });
  assert.deepEqual(await peer.call("me"), ["ws", "https://elsewhere.example"]);
});

Deno.test("a bad request is answered with its reason, and costs only its own connection", async () => {
  await using server = await TestServer.start({ files: { "vod/media/junk.flv": "This is no video at all." } });
  const cases = {
    "vod/missing.flv": 404,
    "nowhere/cam.flv": 404,
    "vod/junk.flv": 422,
    "vod/..%2F..%2Fconf%2Ffms.flv": 400,
    "vod/sample.flv?start=soon": 400,
    "cam.flv": 400,
    "vod/sample": 404,
  };
  for (const [path, status] of Object.entries(cases)) {
    assert.equal((await get(httpUrl(server, path))).status, status, path);
  }
  assert.equal((await get(httpUrl(server, "vod/sample.flv"), {}, "DELETE")).status, 405);
  assert.equal((await get(httpUrl(server, "vod/sample.flv"), {}, "OPTIONS")).status, 204);
  assert.match(await rawHttp(server, "HELLO\r\n\r\n"), /^HTTP\/1.1 400 .*not HTTP\/1.1\n$/s);
  assert.match(await rawHttp(server, "GET /live HTTP/1.1\r\nUpgrade: websocket\r\nConnection: close\r\n\r\n"), / 400 /);
  const pipelined = "HEAD /vod/sample.flv HTTP/1.1\r\n\r\nGET /x HTTP/1.1\r\n\r\nHEAD /vod/sample.flv HTTP/1.0\r\n\r\n";
  assert.deepEqual((await rawHttp(server, pipelined)).match(/(?<=^HTTP\/1.1 )\d+/gm), ["200", "404", "200"]);
});
