/** Odd streams through the whole server. `media/repair_test.ts` has a case for each kind of repair. */

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Admin, LIVE } from "./support/admin.ts";
import { Chromium, watchPlaying } from "./support/browser.ts";
import { assertSameFrames, clip, download, H264_AAC, players } from "./support/clients.ts";
import { fixture } from "./support/ffmpeg8.ts";
import { buildFlv, mediaOf } from "./support/flv.ts";
import { httpUrl } from "./support/http.ts";
import { ffmpeg } from "./support/media_readers.ts";
import { AUDIO_ODDITIES, videoOddities } from "./support/odd_streams.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { TestServer } from "./support/server.ts";

const source = await clip({ seconds: 5, size: "160x96", codecs: `${H264_AAC} -x264-params slices=2` });
const [, , spoilVideo] = videoOddities(mediaOf(await clip({ seconds: 1 }))).at(-1)!;
const [[, , spoilAudio]] = AUDIO_ODDITIES;
const odd = spoilAudio(spoilVideo(mediaOf(source)));

Deno.test("a stream with many faults reaches viewers whole, and each repair is told once", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "cam");
  await using publisher = await Peer.publishing(server, "live", "cam");
  const admin = new Admin(server);
  await server.logged(/ plays /);
  await using hls = players.ffmpeg(httpUrl(server, "live/cam.m3u8"), "-live_start_index 0");
  await server.logged(/ plays /);
  publisher.send(...odd);
  await publisher.sync();
  const { notices, video } = await admin.get(`${LIVE}/streams/cam`);
  assert.deepEqual([video.width, video.height], [160, 96]);
  const keys = notices.map(({ key }: { key: string }) => key);
  for (const key of ["video-start-codes", "video-stale-header", "video-split-pictures", "audio-adts"]) {
    assert.ok(keys.includes(key), key);
  }
  await publisher.unpublish();
  await viewer.next("NetStream.Play.UnpublishNotify");
  await assertSameFrames(buildFlv(viewer.media), source);
  await assertSameFrames(await hls.result(), source);
  for (const { text } of notices) assert.equal(server.log.split(text).length, 2, text);
});

Deno.test("an MP4 recording of such a stream is whole, and G.711 costs it only the sound", async () => {
  const g711 = await ffmpeg("-i in -c:v copy -c:a pcm_alaw -ar 8000 -f flv", source);
  const script = `application.onPublish = function (client, stream) {
    var copy = Stream.get("mp4:copy_" + stream.name + ".f4v"); copy.record(); copy.play(stream.name, -1);
  };
  application.onUnpublish = function (client, stream) { Stream.get("mp4:copy_" + stream.name + ".f4v").record(false); };`;
  await using server = await TestServer.start({ files: { "app/main.asc": script } });
  for (const [name, tags, streams] of [["odd", odd, ["v:0", "a:0"]], ["g711", mediaOf(g711), ["v:0"]]] as const) {
    await using publisher = await Peer.publishing(server, "app", name);
    await server.logged(/Recording "copy/);
    publisher.send(...tags);
    await publisher.unpublish();
    await server.logged(/Finished recording/);
    await assertSameFrames(server.read(`app/streams/_definst_/copy_${name}.f4v`), source, [...streams]);
  }
  assert.match(server.log, /G\.711 audio has a codec that MP4 cannot hold.*record to FLV/);
});

Deno.test("a viewer that refuses the codec draws a warning that names it", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.connect(server, "live", { fourCcList: ["av01"] });
  await viewer.play("cam");
  await using publisher = await Peer.publishing(server, "live", "cam");
  publisher.send(...mediaOf(await Deno.readFile(fixture("hevc-aac"))));
  await server.logged(/a viewer says that it cannot take HEVC, so it gets no video\. Encode the video as H\.264/);
});

Deno.test("ffmpeg and Chromium play such a stream and such a file, and a rotated file upright", async () => {
  const rotated = Buffer.from(await ffmpeg("-i in -c copy -f mp4", source));
  [0, 1, 0, -1, 0].forEach((value, at) => rotated.writeInt32BE(value << 16, rotated.indexOf("tkhd") + 44 + 4 * at));
  await using server = await TestServer.start({
    files: { "vod/media/odd.flv": buildFlv(odd), "vod/media/rotated.mp4": rotated },
  });
  await assertSameFrames(await download("ffmpeg", httpUrl(server, "vod/odd.m3u8")), source);
  await using browser = await Chromium.start();
  const page = await browser.open(httpUrl(server, "samples/applications/vod/vodtest.html"));
  await page.selectOption("#format", "flv");
  for (const [label, status] of [["odd.flv", "160 × 96"], ["rotated.mp4", "96 × 160"]]) {
    await page.selectOption("#files", { label });
    await page.locator("#status", { hasText: status }).waitFor();
    await watchPlaying(page, { seconds: 0.5 });
  }

  await using publisher = await Peer.publishing(server, "live", "cam");
  publisher.send(...odd.filter(({ timeMs }) => timeMs < 1500));
  await publisher.sync();
  await page.goto(httpUrl(server, "samples/applications/live/livetest.html?stream=live/cam"));
  await server.logged(/ plays "cam"/);
  publisher.send(...odd.filter(({ timeMs }) => timeMs >= 1500));
  await page.locator("#status", { hasText: "160 × 96" }).waitFor();
});
