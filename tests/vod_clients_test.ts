/** Files, played by clients that we did not write. */
import assert from "node:assert/strict";
import { assertSameFrames, clip, download, H264_AAC, players } from "./support/clients.ts";
import { decodedHashes, ffmpeg, probePackets } from "./support/media_readers.ts";
import { TestServer } from "./support/server.ts";

const mp4 = (flags = "", format = "mp4") => clip({ codecs: `${H264_AAC} ${flags}`, format });
/** What any copy into FLV decodes to: FLV cannot say that an encoder's lead-in is to be skipped. */
const asFlv = (file: Uint8Array) => ffmpeg("-i in -c copy -f flv", file);

Deno.test("ffmpeg, rtmpdump and GStreamer play an FLV file to its end", async () => {
  await using server = await TestServer.start();
  const source = server.read("vod/media/sample.flv");
  await Promise.all(
    (["ffmpeg", "rtmpdump", "GStreamer"] as const).map(async (player) =>
      assertSameFrames(await download(player, server.url("vod/sample")), source)
    ),
  );
});

Deno.test("FLV's older codecs pass through", async () => {
  const codecs = [
    "-c:v flv -c:a libmp3lame",
    "-c:v flashsv -c:a nellymoser",
    "-c:v flashsv2 -c:a adpcm_swf",
    "-c:v flv -c:a libspeex -ar 16000",
    "-c:v flv -c:a pcm_alaw -ar 8000",
  ];
  const sources = await Promise.all(codecs.map((codecs) => clip({ codecs, seconds: 1, size: "160x90" })));
  await using server = await TestServer.start({
    files: Object.fromEntries(sources.map((source, at) => [`vod/media/${at}.flv`, source])),
  });
  for (const [at, source] of sources.entries()) {
    await assertSameFrames(await download("ffmpeg", server.url(`vod/${at}`)), source);
  }
});

const LAYOUTS = [
  ["a.mp4", "", "mp4"],
  ["b.mp4", "-movflags faststart", "mp4"],
  ["c.mp4", "-movflags frag_keyframe+empty_moov", "mp4"],
  ["d.mov", "", "mov"],
  ["e.f4v", "", "f4v"],
  ["f.m4v", "", "ipod"],
  ["renamed.flv", "", "mp4"],
];

Deno.test("ffmpeg and rtmpdump play the MP4 family, in any layout", async () => {
  await using server = await TestServer.start();
  for (const [name, flags, format] of LAYOUTS) {
    const source = await mp4(flags, format);
    server.write({ [`vod/media/${name}`]: source });
    const wanted = await asFlv(source);
    await Promise.all(
      (["ffmpeg", "rtmpdump"] as const).map(async (player) =>
        assertSameFrames(await download(player, server.url(`vod/${name}`)), wanted)
      ),
    );
  }
  await assertSameFrames(await download("GStreamer", server.url("vod/mp4:a.mp4")), await asFlv(await mp4()));
});

Deno.test("ffmpeg and rtmpdump play MP3 and M4A", async () => {
  await using server = await TestServer.start();
  for (
    const [name, codecs, format] of [["cbr.mp3", "-b:a 96k", "mp3"], ["vbr.mp3", "-q:a 4", "mp3"], [
      "a.m4a",
      "-c:a aac",
      "ipod",
    ]]
  ) {
    const source = await clip({ codecs: `-vn ${codecs}`, format });
    server.write({ [`vod/media/${name}`]: source });
    for (const player of ["ffmpeg", "rtmpdump"] as const) {
      await assertSameFrames(await download(player, server.url(`vod/${name}`)), await asFlv(source), ["a:0"]);
    }
  }
});

Deno.test("every spelling of a file's URL reaches it, from either player", async () => {
  const [flv, film] = [await clip({ seconds: 1 }), await clip({ seconds: 1, format: "mp4" })];
  const files = {
    "a/b/c.mp4": film,
    "dir/a.mp4": film,
    "a/b/c.flv": flv,
    "my clip.flv": flv,
    "été/映画.flv": flv,
    ["nfd-é.flv".normalize("NFD")]: flv,
    "v1.2.flv": flv,
  };
  await using server = await TestServer.start({
    files: Object.fromEntries(Object.entries(files).map(([name, file]) => [`vod/media/${name}`, file])),
  });
  const wanted = await decodedHashes(flv, "v:0");
  const paths = [
    "a/b/mp4:c.mp4",
    "mp4:dir/a.mp4",
    "_definst_/mp4:a/b/c.mp4",
    "a/b/c.flv",
    "flv:a/b/c",
    "a/b/c?token=1",
    "my%20clip",
    "été/映画",
    "nfd-é",
    "v1.2",
  ];
  for (const path of paths) {
    await Promise.all(
      (["ffmpeg", "rtmpdump"] as const).map(async (player) =>
        assert.deepEqual(
          await decodedHashes(await download(player, server.url(`vod/${path}`)), "v:0"),
          wanted,
          `${player} ${path}`,
        )
      ),
    );
  }
});

for (const format of ["flv", "mp4"]) {
  Deno.test(`after a seek in an ${format} file, the frames are the source's from the keyframe before`, async () => {
    const source = await clip({ seconds: 8, format });
    await using server = await TestServer.start({ files: { [`vod/media/a.${format}`]: source } });
    const url = server.url(`vod/a.${format}`);
    const wanted = await decodedHashes(source, "v:0");
    assert.deepEqual(
      await decodedHashes(await download("ffmpeg", url, "-analyzeduration 1 -ss 6.5"), "v:0"),
      wanted.slice(150),
    );
    assert.deepEqual(await decodedHashes(await download("rtmpdump", url, "--start 6.5"), "v:0"), wanted.slice(150));
    assert.deepEqual(
      await decodedHashes(await download("rtmpdump", url, "--start 2 --stop 4"), "v:0"),
      wanted.slice(50, 100),
    );
  });
}

Deno.test("an MP4's late audio and reordered video keep their distance", async () => {
  const source = await ffmpeg(
    `-f lavfi -i testsrc2=s=160x90:r=25 -itsoffset 0.7 -f lavfi -i sine -t 3 ${H264_AAC} -bf 2 -f mp4`,
  );
  await using server = await TestServer.start({ files: { "vod/media/a.mp4": source } });
  const gapMs = async (file: Uint8Array) =>
    (await probePackets(file, "a:0"))[0].presentationMs - (await probePackets(file, "v:0"))[0].presentationMs;
  const [got, wanted] = [await gapMs(await download("rtmpdump", server.url("vod/a.mp4"))), await gapMs(source)];
  assert.ok(wanted > 600 && Math.abs(got - wanted) <= 40, `${got} ms against ${wanted} ms`);
});

Deno.test("real players give up at once on a file that is missing or unusable", async () => {
  await using server = await TestServer.start({ files: { "vod/media/bad.mp4": "This is not a film." } });
  for (
    const [path, words] of [["missing", /not found|StreamNotFound/], [
      "bad.mp4",
      /Failed to play|Play\.Failed/,
    ]] as const
  ) {
    for (const name of ["ffmpeg", "rtmpdump"] as const) {
      await using player = players[name](server.url(`vod/${path}`));
      assert.ok([1, 2].includes(await player.process.exited));
      assert.match(player.process.stderr, words);
    }
  }
});
