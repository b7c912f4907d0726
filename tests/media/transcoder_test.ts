/** The child that encodes, with each ffmpeg that is installed. `AFTERGLOW_TEST_FFMPEG` names a second one. */
import assert from "node:assert/strict";
import { joinBytes } from "../../src/base/bytes.ts";
import { trackInfoOf } from "../../src/media/codecs/describe.ts";
import { openFlv } from "../../src/media/flv/flv_file.ts";
import { encodeFileHeader, encodeTags } from "../../src/media/flv/tags.ts";
import { HeaderAnnouncer } from "../../src/media/repair/header_announcer.ts";
import { Ffmpeg } from "../../src/transcode/ffmpeg.ts";
import { clip } from "../support/clients.ts";
import { decodedHashes, readAll, sourceOf } from "../support/media_readers.ts";

const OTHER = Deno.env.get("AFTERGLOW_TEST_FFMPEG");
const fixture = (name: string) => Deno.readFile(new URL(`../fixtures/${name}.flv`, import.meta.url));

async function framesOf(file: Uint8Array, kind: string) {
  const source = sourceOf(file);
  const packets = await readAll(await (await openFlv(source)).seek(source, 0));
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

  Deno.test(`${name} converts each audio codec, on the input's timeline`, { ignore: !ffmpeg }, async () => {
    const older = ["pcm_mulaw -ar 8000", "libspeex -ar 16000", "nellymoser", "libmp3lame"];
    const cases = [
      ...await Promise.all(
        older.map(async (codec) => [await clip({ seconds: 2, codecs: `-vn -c:a ${codec}` }), "mp4a"]),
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
