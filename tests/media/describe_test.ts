import * as fc from "fast-check";
import assert from "node:assert/strict";
import { joinBytes } from "../../src/base/bytes.ts";
import { describeTrack } from "../../src/media/codecs/describe.ts";
import type { VideoFormat } from "../../src/media/codecs/format.ts";
import { FlvDemuxer } from "../../src/media/flv/demuxer.ts";
import { openFlv } from "../../src/media/flv/flv_file.ts";
import { MediaError } from "../../src/media/media_file.ts";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import { encodeMovieHeader } from "../../src/media/mp4/muxer/movie_writer.ts";
import { makeFrame } from "../../src/media/packet.ts";
import { clip } from "../support/clients.ts";
import { fixture } from "../support/ffmpeg8.ts";
import { ffmpeg, mutations, readAll, sourceOf } from "../support/media_readers.ts";

const flv = (name: string) => () => Deno.readFile(fixture(name));
const sound = (codec: string) => () => ffmpeg(`-f lavfi -i sine=440:r=48000 -t 0.3 -strict -2 -c:a ${codec} -f mp4`);
const CASES = [
  ["video", /^avc1\.64/, () => clip({ seconds: 1 })],
  ["video", /^hvc1\.1\./, flv("hevc-aac")],
  ["video", /^av01\.0\./, flv("av1-opus")],
  ["video", /^vp09\.00\./, flv("vp9-opus")],
  ["audio", /^mp4a\.40\.2$/, flv("hevc-aac")],
  ["audio", /^opus$/i, flv("av1-opus")],
  ["audio", /^flac$/i, sound("flac")],
  ["audio", /^ac-3$/, sound("ac3")],
  ["audio", /^ec-3$/, sound("eac3")],
  ["audio", /^mp4a\.(40\.34|6b)$/i, sound("mp3")],
] as const;

async function openingOf(file: Uint8Array, kind: string) {
  const source = sourceOf(file);
  const cursor = await (await (file[0] === 0x46 ? openFlv : openMp4)(source)).seek(source, 0);
  const packets = [...cursor.headers, ...await readAll(cursor)].filter(({ track }) => track.kind === kind);
  const frame = packets.find(({ role }) => role === "frame")!;
  return [frame.track, frame] as const;
}

Deno.test("H.264's pixels have the shape that the encoder gave them", async () => {
  for (const aspect of [[1, 1], [40, 33], [160, 99], [2, 1], [64, 45]]) {
    const file = await ffmpeg(
      `-f lavfi -i color=s=64x50 -vf setsar=${aspect.join("/")}:max=999 -frames 1 -c:v libx264 -f flv`,
    );
    assert.deepEqual((describeTrack(...await openingOf(file, "video")) as VideoFormat).pixelAspect, aspect);
  }
});

Deno.test("AV1 may start with a transport stream's descriptor", async () => {
  const [track, frame] = await openingOf(await Deno.readFile(fixture("av1-opus")), "video");
  const record = track.config!.subarray(0, 4);
  const payload = joinBytes([0x95], "av01", [0x80, 4], record.subarray(0, 3), [0xc0]);
  const format = describeTrack(new FlvDemuxer().demux("video", 0, payload)[0].track, frame)!;
  assert.deepEqual([format.codecString, format.config], [describeTrack(track, frame)!.codecString, record]);
});

for (const [kind, codecString, make] of CASES) {
  Deno.test(`a track is described as ${codecString.source}, and a damaged one is described or passed over`, async () => {
    const [track, frame] = await openingOf(await make(), kind);
    assert.match(describeTrack(track, frame)!.codecString, codecString);
    await fc.assert(
      fc.property(mutations(track.config ?? frame.data), mutations(frame.data, 24), (config, frameBytes) => {
        const damaged = makeFrame(track, frameBytes, frame);
        try {
          const format = describeTrack({ ...track, config }, damaged);
          if (format === undefined) return;
          assert.match(format.codecString, /^[\w.-]+$/);
          encodeMovieHeader([{ id: 1, format }], [1]);
          if (format.kind === "video") {
            const sample = format.toSample(frameBytes);
            if (sample.length > 0) format.withConfig?.(sample);
          } else {assert.ok(
              format.toSamples(frameBytes).every(({ durationTicks }) => Number.isInteger(durationTicks)),
            );}
        } catch (error) {
          if (!(error instanceof MediaError)) throw error;
        }
      }),
      { seed: 5, numRuns: 500 },
    );
  });
}
