import assert from "node:assert/strict";
import { players, publishers } from "./support/clients.ts";
import { get, httpUrl } from "./support/http.ts";
import { ffmpeg } from "./support/media_readers.ts";
import { ADMIN_PASSWORD, Folder, handler, TestServer } from "./support/server.ts";
import { streamsOf, WITH_FFMPEG } from "./support/transcoding.ts";
import { until } from "./support/waiting.ts";

/** For each picture, which of red, green and blue is the strongest in its middle. */
async function coloursOf(file: Uint8Array) {
  const rgb = await ffmpeg(
    "-i in -map 0:v -fps_mode passthrough -enc_time_base 1/1000 -vf crop=8:8,scale=1:1 -pix_fmt rgb24 -f rawvideo",
    file,
  );
  return Array.from({ length: rgb.length / 3 }, (_, at) => {
    const pixel = [...rgb.subarray(3 * at, 3 * at + 3)];
    return "rgb"[pixel.indexOf(Math.max(...pixel))];
  }).join("");
}

/** A second of each colour. */
function colourClip(...colours: string[]) {
  const inputs = colours.map((colour) => `-f lavfi -i color=${colour}:s=320x180:r=10:d=1`).join(" ");
  return ffmpeg(`${inputs} -f lavfi -i sine=d=${colours.length} -filter_complex concat=n=${colours.length}
    -c:v libx264 -preset veryfast -g 10 -sc_threshold 0 -c:a aac -f flv`);
}

Deno.test("/PATH.jpg shows a live stream or a place in a file, through the gates, and seldom runs ffmpeg", async () => {
  using folder = new Folder();
  const program = WITH_FFMPEG.env.AFTERGLOW_FFMPEG || "ffmpeg";
  folder.write({ ffmpeg: `#!/bin/sh\necho >> ${folder.at("runs")}; exec ${program} "$@"` });
  Deno.chmodSync(folder.at("ffmpeg"), 0o755);
  const gate = `app.allowDebug = true;
    app.onPlay((client, request) => request.query.has("ticket"));
    app.onConnect((client) => void setTimeout(() => console.log("viewers", app.stream("cam").viewers.length), 50));`;
  await using server = await TestServer.start({
    flags: [`--ffmpeg=${folder.at("ffmpeg")}`],
    files: { "show/main.ts": handler(gate), "vod/media/film.flv": await colourClip("red", "blue") },
  });
  const picture = async (path: string) => {
    const { status, headers, bytes } = await get(httpUrl(server, path));
    assert.deepEqual([status, headers.get("content-type")], [200, "image/jpeg"]);
    return bytes;
  };
  const describe = async (file) => `${await streamsOf(file)} ${await coloursOf(file)}`;
  await using _publisher = publishers.ffmpeg(server.url("show/cam"), await colourClip("green"), "-re -stream_loop -1");
  await server.logged(/publishes/);
  const many = await Promise.all(Array.from({ length: 10 }, () => picture("show/cam.jpg?ticket")));
  assert.equal(folder.read("runs").length, 1);
  assert.equal(await describe(many[9]), "mjpeg 320x180 g");
  const sized = await Promise.all([90, 36, 1000].map((height) => picture(`show/cam.jpg?ticket&height=${height}`)));
  assert.deepEqual(await Promise.all(sized.map(describe)), ["mjpeg 160x90 g", "mjpeg 64x36 g", "mjpeg 320x180 g"]);
  assert.ok(folder.read("runs").length <= 3);
  const login = { Authorization: `Basic ${btoa(`admin:${ADMIN_PASSWORD}`)}` };
  const api = `http://127.0.0.1:${server.adminPort}/api/applications/show/instances/_definst_/streams/cam/thumbnail`;
  assert.equal(await describe((await get(api, login)).bytes), "mjpeg 320x180 g");
  assert.doesNotMatch(server.log, /viewers [1-9]/);

  assert.equal(await describe(await picture("vod/film.jpg")), "mjpeg 320x180 r");
  assert.equal(await describe(await picture("vod/film.jpg?start=1.5&height=90")), "mjpeg 160x90 b");
  const paths = ["show/cam.jpg", "vod/film.jpg?height=1", "vod/none.jpg"];
  assert.deepEqual(await Promise.all(paths.map(async (path) => (await get(httpUrl(server, path))).status)), [
    403,
    400,
    404,
  ]);
});

Deno.test("without ffmpeg, /PATH.jpg says what to install", async () => {
  await using server = await TestServer.start({ ...WITH_FFMPEG, flags: ["--ffmpeg=none"] });
  const { status, text } = await get(httpUrl(server, "vod/sample.jpg"));
  assert.equal(status, 503);
  assert.match(text, /This needs ffmpeg: install it/);
});

for (const [name, codec] of [["slate.png", "png"], ["slate.jpg", "mjpeg"]]) {
  Deno.test(`${name} stands in for a publisher at its size, with silence, and in its renditions`, async () => {
    const image = await ffmpeg(`-f lavfi -i color=blue:s=101x101 -frames:v 1 -c:v ${codec} -f image2pipe`);
    const main = `app.onLive((stream) => { stream.fallback("${name}"); stream.transcode([{ height: 90 }]); });`;
    await using server = await TestServer.start({
      ...WITH_FFMPEG,
      files: { "show/main.ts": handler(main), [`show/streams/_definst_/${name}`]: image },
    });
    await using whole = players.ffmpeg(server.url("show/cam"), "-t 3 -analyzeduration 500000");
    await using small = players.ffmpeg(server.url("show/cam?rendition=90p"), "-t 3 -analyzeduration 500000");
    await until(() => server.log.split(" plays ").length === 3);
    await using _publisher = publishers.ffmpeg(server.url("show/cam"), await colourClip("red"));
    for (const [player, size] of [[whole, "320x180"], [small, "160x90"]]) {
      const file = await player.result();
      assert.deepEqual(await streamsOf(file), [`h264 ${size}`, "aac"]);
      assert.match(await coloursOf(file), /^r{10}b{30,}$/);
      const sound = new Int16Array((await ffmpeg("-i in -map 0:a -ss 1.5 -ar 8000 -f s16le", file)).buffer);
      assert.ok(sound.length > 8000 && sound.every((sample) => sample === 0));
    }
  });
}
