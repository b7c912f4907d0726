/** HLS with renditions, converted sound and converted files. */
import assert from "node:assert/strict";
import { joinBytes } from "../src/base/bytes.ts";
import { assertSameFrames, clip, H264_AAC, publishers } from "./support/clients.ts";
import { mediaOf } from "./support/flv.ts";
import { PlayerBrowser, sendInTime } from "./support/hls_players.ts";
import { get, httpUrl } from "./support/http.ts";
import { decodedHashes, probePackets } from "./support/media_readers.ts";
import { readPlaylist } from "./support/playlist.ts";
import { start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { handler, TestServer } from "./support/server.ts";
import { assertTone, streamsOf, WITH_FFMPEG } from "./support/transcoding.ts";

const LADDER = {
  "show/main.ts": handler(`app.onLive((stream) => void stream.transcode([{ height: 90, kbps: 40 }, "720p"]));`),
};

/** Loads every variant's playlist at one moment. */
async function variantsAt(url: string) {
  const { text } = await get(url);
  return await Promise.all([...text.matchAll(/^#EXT-X-STREAM-INF:(.*)\n(.*)/gm)].map(async ([, attributes, link]) => {
    const base = new URL(link, url);
    const { text } = await get(base);
    const { segments } = readPlaylist(text.replace(/^#EXT-X-RENDITION-REPORT.*\n/gm, ""));
    const download = async (count = Infinity) => {
      const links = [segments[0].map, ...segments.slice(0, count).map(({ uri }) => uri)];
      return joinBytes(...await Promise.all(links.map(async (link) => (await get(new URL(link, base))).bytes)));
    };
    return { attributes, text, segments, download };
  }));
}

Deno.test("a playlist lists the renditions, aligned, with G.711 as AAC, here and at an edge", async () => {
  await using server = await TestServer.start({ ...WITH_FFMPEG, files: LADDER });
  await using edge = await TestServer.start({ ...WITH_FFMPEG, flags: [`--origin=${server.url("")}`] });
  const source = await clip({ seconds: 20, codecs: H264_AAC.replace("aac", "pcm_mulaw -ar 8000") });
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), source);
  await server.logged(/Video is encoded with/);
  const [variants, atEdge] = await Promise.all([server, edge].map((one) => variantsAt(httpUrl(one, "show/cam.m3u8"))));
  for (const list of [variants, atEdge]) {
    const described = list.map(({ attributes }) => /avc1\.\w+,mp4a\.40\.2",RESOLUTION=(\w+)/.exec(attributes)?.[1]);
    assert.deepEqual(described, ["320x180", "160x90"], list.map(({ attributes }) => attributes).join("\n"));
  }
  const [top, low] = variants;
  const outline = ({ text }) => text.match(/^#EXT(INF|-X-(MEDIA-SEQ|PROGRAM-DATE|TARGETD)).*/gm).slice(0, 8);
  assert.deepEqual(outline(low), outline(top));
  assert.match(top.text, /^#EXT-X-RENDITION-REPORT:URI="media-1\.m3u8\?viewer=\w+",LAST-MSN=\d+,LAST-PART=\d+$/m);
  const files = await Promise.all(variants.map(({ download }) => download(3)));
  const keyframesOf = async (file) =>
    (await probePackets(file, "v:0")).filter(({ isKeyframe }) => isKeyframe).map(({ presentationMs }) =>
      presentationMs
    );
  assert.deepEqual(await keyframesOf(files[1]), await keyframesOf(files[0]));
  await assertTone(files[1], "aac", 2.8);
  for (const [at, { attributes }] of variants.entries()) {
    const share = files[at].length * 8 / 3 / Number(/AVERAGE-BANDWIDTH=(\d+)/.exec(attributes)[1]);
    assert.ok(share > 0.8 && share < 1.25, `${share} of ${attributes}`);
  }
});

Deno.test("a publisher's extra video track is a variant, and its extra sound is alternative audio", async () => {
  await using server = await TestServer.start();
  const [large, small] = [await clip({ seconds: 12 }), await clip({ seconds: 12, size: "160x90" })];
  // Enhanced RTMP's header for one track of several, in place of plain FLV's first two bytes.
  const onTrack1 = ({ type, timeMs, payload }) => {
    const lead = type === 9 ? [0x86 | payload[0] & 0x70, payload[1]] : [0x95, payload[1]];
    const body = payload.subarray(type === 9 && payload[1] !== 1 ? 5 : 2);
    return { type, timeMs, payload: joinBytes(lead, type === 9 ? "avc1" : "mp4a", [1], body) };
  };
  const tags = [...mediaOf(large), ...mediaOf(small).map(onTrack1)].sort((a, b) => a.timeMs - b.timeMs);
  await using publisher = await Peer.publishing(server, "live", "cam");
  const sending = sendInTime(publisher, tags);
  const url = httpUrl(server, "live/cam.m3u8");
  const [{ text }, variants] = await Promise.all([get(url), variantsAt(url)]);
  assert.equal(text.match(/^#EXT-X-STREAM-INF:.*,AUDIO="audio"$/gm).length, 2);
  assert.match(text, /^#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="audio",NAME="Audio 2",URI="\.hls\/media-2\.m3u8/m);
  const got = await decodedHashes(await variants[1].download(2), "v:0");
  assert.ok(got.length === 50 && (await decodedHashes(small, "v:0")).join().includes(got.join()));
  const listed = await start("ffprobe", "-v error -show_entries stream=codec_name,height -of json", [url]).succeeds();
  const streams = JSON.parse(listed).streams.map(({ codec_name, height }) => height ?? codec_name).sort();
  assert.deepEqual(streams, [180, 90, "aac", "aac", "aac"]);
  await sending;
});

Deno.test("a title's files are variants, and an old FMS file is converted", async () => {
  const [large, small] = [await clip(), await clip({ size: "160x90" })];
  const old = await clip({ size: "160x90", codecs: "-c:v flv -g 25 -c:a nellymoser" });
  const files = { "vod/media/film_720p.flv": large, "vod/media/film_240p.flv": small, "vod/media/old.flv": old };
  await using server = await TestServer.start({ ...WITH_FFMPEG, files });
  const variants = await variantsAt(httpUrl(server, "vod/film.m3u8"));
  for (const [at, file] of [large, small].entries()) {
    await assertSameFrames(await variants[at].download(), file, ["v:0"]);
  }
  const [first, again] = [
    await variantsAt(httpUrl(server, "vod/old.m3u8")),
    await variantsAt(httpUrl(server, "vod/old.m3u8")),
  ];
  // A second conversion would give its segments other names.
  assert.equal(again[0].segments[0].uri.split("?")[0], first[0].segments[0].uri.split("?")[0]);
  const converted = await first[0].download();
  assert.deepEqual(await streamsOf(converted), ["h264 160x90", "aac"]);
  assert.equal((await decodedHashes(converted, "v:0")).length, 75);
  await assertTone(converted, "aac", 3);
});

Deno.test("hls.js moves down the ladder under a throttle, and up again, with no stall", async () => {
  await using server = await TestServer.start({ ...WITH_FFMPEG, files: LADDER });
  const source = await clip({
    codecs: `${H264_AAC} -b:a 24k -b:v 800k -minrate 800k -maxrate 800k -bufsize 800k`,
    seconds: 4,
  });
  await using browser = await PlayerBrowser.start();
  await using player = await browser.open();
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), source, "-re -stream_loop -1");
  await server.logged(/Video is encoded with/);
  const url = httpUrl(server, "show/cam.m3u8");
  // Another viewer has filled the window, so that the player starts with a buffer to live on while it notices.
  const { text } = await get(url);
  const media = new URL(text.match(/^\.hls.*/m)[0], url);
  for (const sequence of [3, 4, 5]) await get(`${media}&_HLS_msn=${sequence}`);
  const devTools = await player.page.context().newCDPSession(player.page);
  const throttle = (downloadThroughput: number) =>
    devTools.send("Network.emulateNetworkConditions", {
      offline: false,
      latency: 0,
      uploadThroughput: -1,
      downloadThroughput,
    });
  await devTools.send("Network.enable");
  await player.play("hls.js", url, {
    lowLatencyMode: false,
    liveSyncDuration: 5,
    abrEwmaFastLive: 1,
    abrEwmaSlowLive: 2,
  });
  await player.until("video.videoHeight === 180 && video.currentTime > 0 && shown.length > 5");
  await player.page.evaluate(`globalThis.stalls = 0; video.onwaiting = () => stalls++;`);
  await throttle(500_000 / 8);
  await player.until("video.videoHeight === 90");
  await throttle(-1);
  await player.until("video.videoHeight === 180");
  assert.equal(await player.page.evaluate("stalls"), 0);
});
