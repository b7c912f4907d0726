import assert from "node:assert/strict";
import { assertSameFrames, clip, H264_AAC, publishers } from "./support/clients.ts";
import { probePackets } from "./support/media_readers.ts";
import { Nginx } from "./support/nginx.ts";
import { afterglow, Folder, handler, TestServer } from "./support/server.ts";
import { assertTone, watch, WITH_FFMPEG } from "./support/transcoding.ts";

const g711 = () => clip({ codecs: H264_AAC.replace("aac", "pcm_mulaw -ar 8000") });
const RECORDER = { "show/main.ts": handler(`app.onLive((stream) => void app.stream("mp4:" + stream.name).record());`) };

Deno.test("G.711 is recorded to MP4 as AAC, with every picture, in step", async () => {
  await using server = await TestServer.start({ ...WITH_FFMPEG, files: RECORDER });
  await using publisher = publishers.ffmpeg(server.url("show/cam"), await g711(), "");
  await publisher.process.succeeds();
  await server.logged(/Finished recording/);
  const file = server.read("show/streams/_definst_/cam.mp4");
  await assertSameFrames(file, await g711(), ["v:0"]);
  await assertTone(file, "aac", 3);
  const [[picture], [sound]] = await Promise.all(["v:0", "a:0"].map((stream) => probePackets(file, stream)));
  assert.ok(Math.abs(picture.presentationMs - sound.presentationMs) < 100);
});

Deno.test("a push to nginx-rtmp, which lists no codecs, has AAC, and one to Afterglow keeps G.711", async () => {
  await using nginx = await Nginx.start();
  await using other = await TestServer.start();
  const pushes = [nginx, other].map((to) => `stream.pushTo("${to.url(to === nginx ? "s" : "live/s")}");`).join("");
  const files = { "show/main.ts": handler(`app.onLive((stream) => { ${pushes} });`) };
  await using server = await TestServer.start({ ...WITH_FFMPEG, files, flags: ["--allow-net"] });
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), await g711(), "-re -stream_loop -1");
  await other.logged(/publishes/);
  const [viaNginx, viaOther] = await Promise.all([nginx.url("s"), other.url("live/s")].map((url) => watch(url, 1.5)));
  await assertTone(viaNginx, "aac", 1);
  await assertTone(viaOther, "pcm_mulaw", 1);
});

Deno.test("an --ffmpeg that is not there is an error at the start", async () => {
  using root = new Folder();
  const server = afterglow(["--root", root.at("root"), "--host=127.0.0.1", "--port=0", "--ffmpeg", root.at("missing")]);
  assert.equal(await server.exited, 1);
  assert.match(server.stderr, /There is no ffmpeg at .*missing/);
});
