import assert from "node:assert/strict";
import { concatBytes } from "../src/base/bytes.ts";
import { assertSameFrames, clip, download, H264_AAC, players } from "./support/clients.ts";
import { assertSameTracks, ffmpeg8, fixture } from "./support/ffmpeg8.ts";
import { buildFlv, mediaOf, type Tag } from "./support/flv.ts";
import { enter, enterFirst } from "./support/hls_viewer.ts";
import { get, getOk, httpUrl, rawHttp } from "./support/http.ts";
import { decodedHashes, ffmpeg, probePackets } from "./support/media_readers.ts";
import { assertFollows, readVariant } from "./support/playlist.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { edgeOf, WITH_SECRET } from "./support/scaling.ts";
import { handler, TestServer } from "./support/server.ts";

const SPARK = "-c:v flv -an";
const between = (tags: Tag[], fromMs: number, toMs = Infinity) =>
  tags.filter(({ timeMs }) => timeMs >= fromMs && timeMs < toMs);

Deno.test("ffmpeg plays a live stream as HLS to its end, over HTTP and HTTPS", async () => {
  await using server = await TestServer.start({ isSecure: true });
  const source = await clip({ seconds: 5 });
  const tags = mediaOf(source);
  await using publisher = await Peer.publishing(server, "live", "cam");
  await using plain = players.ffmpeg(httpUrl(server, "live/cam.m3u8"), "-live_start_index 0");
  await using secure = players.ffmpeg(`https://127.0.0.1:${server.httpsPort}/live/cam.m3u8`, "-live_start_index 0");
  for (let count = 0; count < 2; count++) await server.logged(/ plays /);
  publisher.send(...tags);
  await publisher.unpublish();
  for (const player of [plain, secure]) await assertSameFrames(await player.result(), source);
});

Deno.test("a live playlist starts from the cached pictures, and blocks for the part that is asked for", async () => {
  await using server = await TestServer.start();
  const source = await clip({ seconds: 5 });
  const tags = mediaOf(source);
  await using publisher = await Peer.publishing(server, "live", "cam");
  publisher.send(...between(tags, 0, 1900));
  await publisher.sync();
  const player = await enterFirst(server, "live/cam.m3u8", publisher, between(tags, 1900, 2500));
  assert.match(player.text, /BANDWIDTH=\d+,CODECS="avc1\.64\w{4},mp4a\.40\.2",RESOLUTION=320x180,/);
  assert.match(player.text, /^#EXT-X-INDEPENDENT-SEGMENTS\n.*,FRAME-RATE=25\.000,VIDEO-RANGE=SDR$/m);
  const first = await player.playlist();
  const { sequence, parts } = first.open;
  const [reloading, hinted] = [player.playlist(`&_HLS_msn=${sequence + 1}&_HLS_part=0`), player.bytesOf(first.hint)];
  for (const directives of [`msn=${sequence + 3}`, "part=0", "msn=soon", `msn=${sequence}&_HLS_part=99`]) {
    assert.equal((await get(`${player.url}&_HLS_${directives}`)).status, 400, directives);
  }
  publisher.send(...between(tags, 2500));
  const second = await reloading;
  assertFollows(second, first);
  const next = second.segments.find((segment) => segment.sequence === sequence)!;
  assert.equal(next.parts[parts.length].uri, first.hint);
  const partBytes = await Promise.all(next.parts.map(({ uri }) => player.bytesOf(uri)));
  assert.deepEqual([await hinted, concatBytes(partBytes)], [partBytes[parts.length], await player.bytesOf(next.uri!)]);
  await publisher.unpublish();
  const last = await player.playlist();
  assert.ok(last.hasEnded && last.segments.every(({ parts }) => parts[0].isIndependent));
  const frames = await decodedHashes(source, "v:0");
  assert.deepEqual(await decodedHashes(await player.movie(last.segments), "v:0"), frames.slice(25));
});

Deno.test("a playlist is compressed for a player that takes that, and for no other", async () => {
  await using server = await TestServer.start({
    files: { "vod/media/long.mp3": await ffmpeg("-f lavfi -i anullsrc=r=8000:cl=mono -t 4000 -b:a 8k -f mp3") },
  });
  for (const name of ["sample", "long.mp3"]) {
    const { url } = await enter(httpUrl(server, `vod/${name}.m3u8`));
    const ask = (coding: string) =>
      rawHttp(server, `GET ${url.pathname}${url.search} HTTP/1.0\r\nAccept-Encoding: ${coding}\r\n\r\n`);
    const plain = await ask("gzip;q=0");
    assert.match(await ask("br, gzip"), /Content-Encoding: gzip/);
    assert.equal((await getOk(url)).text, plain.slice(plain.indexOf("#EXTM3U")));
  }
});

Deno.test("a publisher that vanishes and returns at another size leaves a discontinuity", async () => {
  await using server = await TestServer.start();
  const sources = [await clip(), await clip({ size: "480x270" })];
  await using lost = await Peer.publishing(server, "live", "cam");
  const player = await enterFirst(server, "live/cam.m3u8", lost, mediaOf(sources[0]));
  const playlist = await player.playlist();
  await lost.close();
  await using back = await Peer.publishing(server, "live", "cam");
  back.send(...mediaOf(sources[1]));
  await back.unpublish();
  const last = await player.playlist();
  assertFollows(last, playlist);
  for (const [period, source] of sources.entries()) {
    const segments = last.segments.filter(({ discontinuities }) => discontinuities === period);
    await assertSameFrames(await player.movie(segments), source);
  }
});

for (const name of ["hevc-aac", "av1-opus", "vp9-opus"]) {
  Deno.test(`FFmpeg 8 gets every frame of ${name} as HLS, live and from a file`, async () => {
    const file = Deno.readFileSync(fixture(name));
    await using server = await TestServer.start({ files: { "vod/media/clip.flv": file } });
    const source = await ffmpeg8.decode(file);
    assertSameTracks(await ffmpeg8.decode(httpUrl(server, "vod/clip.m3u8")), source);
    await server.logged(/ plays /);
    await using publisher = await Peer.publishing(server, "live", "cam");
    const player = await enterFirst(server, "live/cam.m3u8", publisher, mediaOf(file));
    await publisher.unpublish();
    assertSameTracks(await ffmpeg8.decode(player.url.href), source);
  });
}

Deno.test("ffmpeg plays FLV, MP4 and MP3 files as HLS, in step, and seeks in them", async () => {
  const [flv, mp4] = [await clip({ seconds: 10 }), await clip({ seconds: 10, format: "mp4" })];
  const mp3 = await ffmpeg("-f lavfi -i sine=440 -t 9 -write_xing 0 -f mp3");
  const files = { "vod/media/a.flv": flv, "vod/media/x/b.mp4": mp4, "vod/media/c.mp3": mp3 };
  await using server = await TestServer.start({ files });
  const cases = [["a", flv, ["v:0", "a:0"]], ["x/b.mp4", mp4, ["v:0"]], ["mp3:c", mp3, ["a:0"]]] as const;
  for (const [name, source, streams] of cases) {
    const url = httpUrl(server, `vod/${name}.m3u8`);
    await assertSameFrames(await download("ffmpeg", url), source, [...streams]);
    const { segments, hasEnded } = await (await enter(url)).playlist();
    assert.ok(hasEnded && segments.length === 3);
  }
  const player = await enter(httpUrl(server, "vod/a.m3u8"));
  const { segments } = await player.playlist();
  const frames = await decodedHashes(flv, "v:0");
  assert.deepEqual(await decodedHashes(await player.movie(segments.slice(2)), "v:0"), frames.slice(200));
  const movie = await player.movie(segments);
  for (const stream of ["v:0", "a:0"]) {
    const [got, wanted] = [await probePackets(movie, stream), await probePackets(flv, stream)];
    assert.ok(wanted.every(({ presentationMs }, at) => Math.abs(presentationMs - got[at].presentationMs) < 2), stream);
  }
});

Deno.test("a recording that was appended to at another size has a discontinuity there", async () => {
  const sources = [await clip(), await clip({ size: "480x270" })];
  const later = mediaOf(sources[1]).map((tag) => ({ ...tag, timeMs: tag.timeMs + 3100 }));
  const files = { "vod/media/two.flv": buildFlv([...mediaOf(sources[0]), ...later]) };
  await using server = await TestServer.start({ files });
  const player = await enter(httpUrl(server, "vod/two.m3u8"));
  const { segments } = await player.playlist();
  assert.deepEqual(segments.map(({ discontinuities }) => discontinuities), [0, 1]);
  for (const at of [0, 1]) await assertSameFrames(await player.movie([segments[at]]), sources[at], ["v:0"]);
});

Deno.test("a stream or a file with nothing that HLS can carry is refused by codec, and still plays as FLV", async () => {
  const [spark, nellymoser] = [await clip({ codecs: SPARK }), await clip({ codecs: "-vn -c:a nellymoser" })];
  await using server = await TestServer.start({ files: { "vod/media/old.flv": spark } });
  const file = await get(httpUrl(server, "vod/old.m3u8"));
  assert.deepEqual([file.status, file.text], [415, "Failed to play old; HLS cannot carry Sorenson Spark video.\n"]);
  await assertSameFrames((await getOk(httpUrl(server, "vod/old.flv"))).bytes, spark, ["v:0"]);
  await using publisher = await Peer.publishing(server, "live", "old");
  const asking = get(httpUrl(server, "live/old.m3u8"));
  await server.logged(/\[live.* plays /);
  publisher.send(...mediaOf(nellymoser));
  const live = await asking;
  assert.deepEqual([live.status, live.text], [415, "HLS cannot carry Nellymoser audio.\n"]);
  await publisher.unpublish();
});

Deno.test("a track that HLS cannot carry costs only that track, and the log names the codec and the remedy", async () => {
  const cases = [
    ["g711", `${H264_AAC.replace("aac", "pcm_alaw")} -ar 8000`, "v:0", /cannot carry G\.711.* no sound\. .* as AAC\./],
    ["speex", `${H264_AAC.replace("aac", "libspeex")} -ar 16000`, "v:0", /cannot carry Speex audio.* as AAC\./],
    ["spark", "-c:v flv -c:a aac", "a:0", /cannot carry Sorenson Spark video.* no picture\. .* as H\.264\./],
  ] as const;
  await using server = await TestServer.start();
  for (const [name, codecs, kept, warning] of cases) {
    const source = await clip({ codecs });
    await using publisher = await Peer.publishing(server, "live", name);
    const entering = enter(httpUrl(server, `live/${name}.m3u8`));
    await server.logged(new RegExp(` plays "${name}"`));
    publisher.send(...mediaOf(source));
    await publisher.unpublish();
    server.write({ [`vod/media/file-${name}.flv`]: source });
    for (const player of [await entering, await enter(httpUrl(server, `vod/file-${name}.m3u8`))]) {
      assert.doesNotMatch(readVariant(player.text).CODECS, /,/);
      await assertSameFrames(await player.movie((await player.playlist()).segments), source, [kept]);
      await server.logged(warning);
    }
  }
});

Deno.test("silence stands in for audio that starts late, pauses or stops, and no real frame is lost", async () => {
  await using server = await TestServer.start();
  for (const [name, codec] of [["mono", "aac"], ["surround", "aac -ac 6"], ["mp3", "libmp3lame -reservoir 0"]]) {
    const tags = mediaOf(await clip({ seconds: 12, size: "96x64", codecs: H264_AAC.replace("aac", codec) }));
    const isHeard = (timeMs: number) =>
      name === "mp3" ? timeMs < 4000 : (timeMs >= 3000 && timeMs < 4000) || (timeMs >= 7000 && timeMs < 9000);
    const sent = tags.filter(({ type, timeMs, payload }) => type === 9 || payload[1] === 0 || isHeard(timeMs));
    const source = buildFlv(sent);
    await using publisher = await Peer.publishing(server, "live", name);
    const entering = enter(httpUrl(server, `live/${name}.m3u8`));
    await server.logged(new RegExp(` plays "${name}"`));
    publisher.send(...sent);
    await publisher.unpublish();
    server.write({ [`vod/media/file-${name}.flv`]: source });
    const real = await probePackets(source, "a:0");
    const hashes = new Set(real.map(({ hash }) => hash));
    for (const player of [await entering, await enter(httpUrl(server, `vod/file-${name}.m3u8`))]) {
      const movie = await player.movie((await player.playlist()).segments);
      await assertSameFrames(movie, source, ["v:0"]);
      const audio = await probePackets(movie, "a:0");
      assert.deepEqual(audio.map(({ hash }) => hash).filter((hash) => hashes.has(hash)), real.map(({ hash }) => hash));
      const times = [0, ...audio.map(({ decodeMs }) => decodeMs), 11_900];
      assert.ok(times.every((timeMs, at) => at === 0 || timeMs - times[at - 1] < 100), name);
      const ending = await ffmpeg("-i in -ss 10 -map 0:a -f s16le", movie);
      assert.ok(ending.length > 100_000 && ending.every((byte) => byte === 0), name);
    }
  }
});

Deno.test("a file's playlist states its frame rate, bit rate and dynamic range", async () => {
  const colour = (transfer: string) => `-color_primaries bt2020 -colorspace bt2020nc -color_trc ${transfer}`;
  const hevc = "-c:v libx265 -preset ultrafast -x265-params log-level=none:scaling-list=default";
  const cases = [
    ["-c:v libx264", "30000/1001", "29.970", "SDR"],
    [`-c:v libx264 ${colour("arib-std-b67")}`, "50", "50.000", "HLG"],
    [hevc, "24000/1001", "23.976", "SDR"],
    [`${hevc} -pix_fmt yuv420p10le ${colour("smpte2084")}`, "12", "12.000", "PQ"],
    [`-c:v libaom-av1 -cpu-used 8 ${colour("smpte2084")}`, "2", "2.000", "PQ"],
    [`-c:v libvpx-vp9 ${colour("arib-std-b67")}`, "2", "2.000", "HLG"],
  ];
  await using server = await TestServer.start();
  for (const [at, [codec, rate, ...wanted]] of cases.entries()) {
    server.write({
      [`vod/media/${at}.mp4`]: await ffmpeg(`-f lavfi -i testsrc2=s=96x64:r=${rate} -t 5 ${codec} -f mp4`),
    });
    const player = await enter(httpUrl(server, `vod/${at}.mp4.m3u8`));
    const variant = readVariant(player.text);
    assert.deepEqual([variant["FRAME-RATE"], variant["VIDEO-RANGE"]], wanted, codec);
    assert.match(player.text, /^#EXT-X-INDEPENDENT-SEGMENTS$/m);
    const bitsPerSecond = 8 * (await player.movie((await player.playlist()).segments)).length / 5;
    assert.ok(Math.abs(variant["AVERAGE-BANDWIDTH"] - bitsPerSecond) < 0.1 * bitsPerSecond + 2000, codec);
  }
});

Deno.test("a segment of a file that has been deleted is not found, at the origin and at an edge", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET, files: { "vod/media/gone.flv": await clip() } });
  await using edge = await edgeOf([origin]);
  const viewers = await Promise.all([origin, edge].map((server) => enter(httpUrl(server, "vod/gone.m3u8"))));
  Deno.removeSync(origin.at("vod/media/gone.flv"));
  for (const { url, playlist } of viewers) {
    assert.equal((await get(new URL((await playlist()).segments[0].uri!, url))).status, 404);
  }
});

Deno.test("only an admitted viewer gets segments, and never again once it is sent away", async () => {
  const main = handler(`
    app.onConnect((client) =>
      client.expose({ kick: () => app.clients.find((other) => other.agent === "First")!.disconnect() }));
    app.onPlay((_client, stream) => stream.query.get("ticket") === "s3cret");
    app.onDisconnect((client) => console.log("left", client.agent, client.protocol));`);
  const files = { "club/main.ts": main, "club/streams/_definst_/film.flv": await clip() };
  await using server = await TestServer.start({ files });
  await using publisher = await Peer.publishing(server, "club", "cam");
  publisher.send(...mediaOf(await clip()));
  assert.equal((await get(httpUrl(server, "club/cam.m3u8"))).status, 403);
  const [first, second] = await Promise.all(
    ["First", "Second"].map((agent) => enter(httpUrl(server, "club/cam.m3u8?ticket=s3cret"), { "User-Agent": agent })),
  );
  const { uri } = (await first.playlist()).segments[0];
  const segment = new URL(uri!, first.url);
  const { headers, bytes } = await getOk(segment);
  assert.deepEqual(["cache-control", "access-control-allow-origin"].map((name) => headers.get(name)), [
    "public, max-age=300, immutable",
    "*",
  ]);
  const statusWith = async (search: string) => (await get(Object.assign(new URL(segment), { search }))).status;
  const other = await enter(httpUrl(server, "vod/sample.m3u8"));
  assert.deepEqual(await Promise.all(["", "?viewer=0", other.url.search].map(statusWith)), [403, 403, 404]);
  await publisher.call("kick");
  await server.logged(/left First http/);
  assert.equal(await statusWith(first.url.search), 403);
  assert.deepEqual(await second.bytesOf(segment.pathname + second.url.search), bytes);
  await server.logged(/left Second http/);
  assert.equal(await statusWith(first.url.search), 403);
  assert.ok((await second.resume()).segments.length > 0);
  assert.doesNotMatch(server.log + first.text, /s3cret/);
});
