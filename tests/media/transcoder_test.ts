/** The child that encodes, with each ffmpeg that is installed. `AFTERGLOW_TEST_FFMPEG` names a second one. */
import assert from "node:assert/strict";
import { joinBytes } from "../../src/base/bytes.ts";
import { ConvertedFiles } from "../../src/core/renditions/converted_files.ts";
import { ClipCache } from "../../src/core/storage/clips.ts";
import { trackInfoOf } from "../../src/media/codecs/describe.ts";
import { openFlv } from "../../src/media/flv/flv_file.ts";
import { encodeFileHeader, encodeTags, isFlv } from "../../src/media/flv/tags.ts";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import { makeFrame, makeTrack } from "../../src/media/packet.ts";
import { HeaderAnnouncer } from "../../src/media/repair/header_announcer.ts";
import { Encoder } from "../../src/transcode/encoder.ts";
import { Ffmpeg } from "../../src/transcode/ffmpeg.ts";
import { pathOfProgram } from "../support/browser.ts";
import { clip } from "../support/clients.ts";
import { decodedHashes, readAll, sourceOf } from "../support/media_readers.ts";

const OTHER = Deno.env.get("AFTERGLOW_TEST_FFMPEG");
const fixture = (name: string) => Deno.readFile(new URL(`../fixtures/${name}.flv`, import.meta.url));

async function framesOf(file: Uint8Array, kind: string) {
  const source = sourceOf(file);
  const packets = await readAll(await (await (isFlv(file) ? openFlv : openMp4)(source)).seek(source, 0));
  // Far from 0, and past what FLV's times can hold.
  return packets.filter(({ role, track }) => role === "frame" && track.kind === kind).map((one) =>
    one.shifted(2 ** 33)
  );
}

async function encode(ffmpeg: string, frames, targets) {
  const outputs = targets.map(() => []);
  await (await Ffmpeg.find({ ffmpeg, maxProcesses: 4 })).encode({
    frames: ReadableStream.from([frames]),
    targets,
    signal: new AbortController().signal,
    onFrame: (index, frame) => outputs[index].push(frame),
  });
  return outputs;
}

function asFlv(frames) {
  const announcer = new HeaderAnnouncer();
  const packets = frames.map((frame) => frame.shifted(-frames[0].timeMs)).flatMap((frame) =>
    [announcer.headerBefore(frame) ?? [], frame].flat()
  );
  return joinBytes(
    encodeFileHeader(frames[0].track.kind === "audio", frames[0].track.kind === "video"),
    encodeTags(packets),
  );
}

const timesOf = (frames) => frames.map(({ ptsUs }) => ptsUs).sort((a, b) => a - b);
const keyframesOf = (frames) => timesOf(frames.filter(({ isKeyframe }) => isKeyframe));

for (const [name, ffmpeg] of [["the ffmpeg on the path", "ffmpeg"], ["AFTERGLOW_TEST_FFMPEG", OTHER]]) {
  Deno.test(
    `${name} makes a ladder from each video codec, on the input's times and keyframes`,
    { ignore: !ffmpeg },
    async () => {
      const files = [
        await clip(),
        await clip({ seconds: 2, codecs: "-c:v flv -g 20 -an" }),
        ...await Promise.all(["hevc-aac", "av1-opus", "vp9-opus"].map(fixture)),
      ];
      for (const file of files) {
        const frames = await framesOf(file, "video");
        const [large, small] = await encode(ffmpeg, frames, [
          { codec: "avc1", height: 4000, kbps: 200 },
          { codec: "avc1", height: 90, kbps: 60, fps: 10 },
        ]);
        const { codec } = frames[0].track;
        assert.deepEqual(large.map(({ ptsUs }) => ptsUs), timesOf(frames), codec);
        for (const output of [large, small]) assert.deepEqual(keyframesOf(output), keyframesOf(frames), codec);
        assert.equal(trackInfoOf(large[0]).height, trackInfoOf(frames[0]).height ?? 180);
        assert.equal(trackInfoOf(small[0]).height, 90);
        const seconds = (frames.at(-1).dtsUs - frames[0].dtsUs) / 1e6;
        assert.ok(
          Math.abs(small.length - 10 * seconds) <= 2 + keyframesOf(frames).length,
          `${small.length} frames in ${seconds} s of ${codec}`,
        );
        if (codec !== "avc1") continue;
        assert.equal((await decodedHashes(asFlv(small), "v:0")).length, small.length);
        const kbps = large.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) * 8 / seconds / 1000;
        assert.ok(kbps > 130 && kbps < 270, `${kbps} kb/s`);
      }
    },
  );

  Deno.test(`${name} reads VP8, whose size the server does not know`, { ignore: !ffmpeg }, async () => {
    const ivf = await clip({ seconds: 1, codecs: "-an -c:v libvpx -deadline realtime -g 100", format: "ivf" });
    const [view, track, frames] = [new DataView(ivf.buffer), makeTrack("video", "vp08"), []];
    for (let at = 32; at < ivf.length;) {
      const data = ivf.subarray(at + 12, at += 12 + view.getUint32(at, true));
      frames.push(makeFrame(track, data, { dtsUs: frames.length * 40_000, isKeyframe: frames.length === 0 }));
    }
    const [output] = await encode(ffmpeg, frames, [{ codec: "avc1" }]);
    assert.deepEqual([timesOf(output), trackInfoOf(output[0]).height], [timesOf(frames), 180]);
  });

  Deno.test(`${name} converts each audio codec, on the input's timeline`, { ignore: !ffmpeg }, async () => {
    const older = ["pcm_mulaw -ar 8000", "libspeex -ar 16000", "nellymoser", "libmp3lame"];
    const cases = [
      ...await Promise.all(
        older.map(async (codec) => [await clip({ seconds: 2, codecs: `-vn -c:a ${codec}` }), "mp4a"]),
      ),
      ...await Promise.all(
        ["flac -strict -2", "ac3"].map(async (
          codec,
        ) => [await clip({ seconds: 2, codecs: `-vn -c:a ${codec}`, format: "mp4" }), "mp4a"]),
      ),
      [await fixture("vp9-opus"), "mp4a"],
      [await clip(), "Opus"],
    ];
    for (const [file, codec] of cases) {
      const frames = await framesOf(file, "audio");
      const [output] = await encode(ffmpeg, frames, [{ codec }]);
      const what = `${frames[0].track.codec} to ${codec}`;
      assert.deepEqual(trackInfoOf(output[0]), { kind: "audio", id: 0, codec, sampleRateHz: 48_000, channelCount: 2 });
      assert.ok(Math.abs(output[0].timeMs - frames[0].timeMs) <= 30, `${what}: ${output[0].timeMs - frames[0].timeMs}`);
      assert.ok(Math.abs(output.at(-1).timeMs - frames.at(-1).timeMs) <= 130, what);
    }
  });
}

Deno.test("the first encoder that passes its trial is used", async () => {
  // The second stands in for hardware. Its profile, 4:4:4, shows in what it makes.
  const candidates = ["h264_absent", "libx264rgb"].map((name) => ({ name, upload: "format=rgb24", options: {} }));
  const { signal } = new AbortController();
  const encoder = new Encoder(pathOfProgram("ffmpeg"), 4, signal, () => Promise.resolve(candidates));
  const frames = (await framesOf(await clip(), "video")).slice(0, 5);
  const profiles = new Set();
  const onFrame = (_, { track }) => profiles.add(track.config[1]);
  await encoder.encode({
    frames: ReadableStream.from([frames]),
    targets: [{ codec: "avc1", kbps: 100 }],
    signal,
    onFrame,
  });
  assert.deepEqual([...profiles], [244]);
});

Deno.test("a converted file makes room for the next, and one that cannot fit is played as it is", async () => {
  const [clips, warnings] = [new ClipCache(), []];
  const opener = async (id: string, seconds: number) => {
    const source = sourceOf(await clip({ seconds, codecs: "-vn -c:a nellymoser" }));
    const origin = { id, open: () => Promise.resolve({ source, version: "", close: () => Promise.resolve() }) };
    return () => clips.open(origin, { format: "flv", isGrowing: () => false, warn: (text) => warnings.push(text) });
  };
  // Two seconds of AAC take about 33 kB.
  const copies = new ConvertedFiles(await Ffmpeg.find({ ffmpeg: "ffmpeg", maxProcesses: 4 }), clips, 50_000);
  const first = await copies.playable(await opener("first", 2));
  assert.equal((await (await (await first()).seek(0)).read()).at(-1).track.codec, "mp4a");
  await copies.playable(await opener("second", 2));
  await assert.rejects(first(), /must be loaded again/);
  const long = await opener("long", 8);
  assert.equal(await copies.playable(long), long);
  assert.match(warnings.join(), /its copy would pass 50000 bytes/);
  copies.close();
  clips.close();
});
