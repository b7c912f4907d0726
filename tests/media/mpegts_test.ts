import * as fc from "fast-check";
import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { TsDemuxer } from "../../src/media/mpegts/demuxer.ts";
import { TsMuxer } from "../../src/media/mpegts/muxer.ts";
import { makeFrame, makeTrack, trackKey } from "../../src/media/packet.ts";
import { assertSameFrames, clip, H264_AAC } from "../support/clients.ts";
import { decodedHashes, ffmpeg, mutations, probePackets } from "../support/media_readers.ts";

const SEEDED = { seed: 1, numRuns: 50 };
const small = (codecs: string) => clip({ seconds: 2, size: "160x90", codecs, format: "mpegts" });
const packetsOf = (ts) => Array.from({ length: ts.length / 188 }, (_, at) => ts.slice(188 * at, 188 * at + 188));
const pidOf = (packet) => (packet[1] & 31) << 8 | packet[2];
const mux = (frames) => new TsMuxer(assert.fail).encode(frames);
const summaryOf = (frames) =>
  frames.map(({ track, dtsUs, ptsUs, isKeyframe, data }) =>
    [trackKey(track), dtsUs, ptsUs, isKeyframe, data.toBase64()].join()
  );
const ofKind = (frames, kind) => frames.filter(({ track }) => track.kind === kind);

function demux(...pieces) {
  const [frames, notices] = [[], new Set()];
  const demuxer = new TsDemuxer({ write: (frame) => frames.push(frame), notice: (_key, text) => notices.add(text) });
  for (const piece of pieces) demuxer.push(piece);
  demuxer.flush();
  return { frames, notices: [...notices] };
}

function assertEvenlySpaced(frames, spacingUs, slackUs = 20) {
  for (let at = 1; at < frames.length; at++) {
    const stepUs = frames[at].dtsUs - frames[at - 1].dtsUs;
    assert.ok(Math.abs(stepUs - spacingUs) <= slackUs, `Frame ${at} is ${stepUs} µs after the one before`);
  }
}

Deno.test("MPEG-TS keeps every frame and time of H.264 or HEVC with five audio tracks, in and out", async () => {
  const audio =
    "-map 0 -map 1 -map 1 -map 1 -map 1 -map 1 -c:a:0 aac -c:a:1 libmp3lame -c:a:2 libopus -c:a:3 ac3 -c:a:4 libopus -ac:a:4 6";
  for (const video of ["libx264 -preset veryfast -g 25", "libx265 -preset ultrafast -x265-params log-level=none"]) {
    const source = await small(
      `-c:v ${video} ${video.includes("264") ? audio : ""}${video.includes("264") ? "" : "-c:a aac"}`,
    );
    const { frames, notices } = demux(source);
    assert.deepEqual(notices, []);
    const copy = mux(frames);
    await assertSameFrames(copy, source, video.includes("264") ? ["v:0", "a:0", "a:1", "a:3"] : ["v:0"]);
    // ffmpeg trims the start and the end of Opus, which only its own packets' headers tell it to.
    const streams = video.includes("264") ? ["v:0", "a:0", "a:2", "a:4"] : ["v:0"];
    const [got, wanted] = await Promise.all(
      [copy, source].map((file) => Promise.all(streams.map((one) => probePackets(file, one)))),
    );
    const shiftMs = got[0][0].decodeMs - wanted[0][0].decodeMs;
    for (const [index, stream] of streams.entries()) {
      assert.equal(got[index].length, wanted[index].length, stream);
      for (const [at, { presentationMs, hash, isKeyframe }] of wanted[index].entries()) {
        assert.ok(Math.abs(got[index][at].presentationMs - shiftMs - presentationMs) < 0.5, `${stream} ${at}`);
        assert.equal(got[index][at].isKeyframe, isKeyframe);
        if (index > 1) assert.equal(got[index][at].hash, hash);
      }
      if (index > 1) assert.equal((await decodedHashes(copy, stream)).length, wanted[index].length);
    }
  }
});

Deno.test("MPEG-TS gives the same frames wherever its bytes are cut, after junk, and with packets sent twice", async () => {
  const source = await small(H264_AAC);
  const wanted = summaryOf(demux(source).frames);
  fc.assert(
    fc.property(fc.array(fc.noBias(fc.nat(source.length))), (cuts) => {
      const ends = [0, ...cuts.sort((a, b) => a - b), source.length];
      assert.deepEqual(
        summaryOf(demux(...ends.slice(1).map((end, at) => source.subarray(ends[at], end))).frames),
        wanted,
      );
    }),
    SEEDED,
  );
  assert.deepEqual(summaryOf(demux(concatBytes(["junk with a G in it", source])).frames), wanted);
  assert.deepEqual(summaryOf(demux(...packetsOf(source).flatMap((packet) => [packet, packet])).frames), wanted);
});

Deno.test("MPEG-TS times run on through the 33-bit wrap, and through a clock that starts again", async () => {
  const source = await small(H264_AAC);
  const wrapping = await ffmpeg(`-i in -c copy -output_ts_offset ${2 ** 33 / 90_000 - 2.4} -f mpegts`, source);
  const { frames } = demux(wrapping);
  assertEvenlySpaced(ofKind(frames, "video"), 40_000);
  assertEvenlySpaced(ofKind(frames, "audio"), 1024e6 / 44_100);
  const twice = demux(source, source);
  assert.deepEqual([ofKind(twice.frames, "video").length, twice.notices], [100, []]);
  assertEvenlySpaced(ofKind(twice.frames, "video"), 40_000, 40_000);
});

Deno.test("a lost MPEG-TS packet costs only the frames of its PES packet, and no damaged frame passes", async () => {
  const packets = packetsOf(await small(H264_AAC));
  const whole = summaryOf(demux(...packets).frames);
  const keyOf = (line) => line.slice(line.lastIndexOf(","));
  fc.assert(
    fc.property(fc.noBias(fc.integer({ min: 60, max: packets.length - 30 })), (at) => {
      const { frames } = demux(...packets.toSpliced(at, 1));
      assert.ok(ofKind(frames, "video").length >= 48 && frames.length >= whole.length - 20);
      assert.ok(new Set(summaryOf(frames).map(keyOf)).isSubsetOf(new Set(whole.map(keyOf))));
    }),
    SEEDED,
  );
  assert.match(demux(...packets.toSpliced(5, 1)).notices[0], /packets were lost/);
});

Deno.test("pictures without a timestamp of their own get one", async () => {
  const packets = packetsOf(await small("-c:v libx264 -preset ultrafast -an"));
  const starts = packets.filter((packet) => pidOf(packet) === 0x100 && packet[1] & 0x40);
  for (const packet of starts.filter((_, at) => at % 5 > 0)) packet[(packet[3] & 0x20 ? 5 + packet[4] : 4) + 7] = 0;
  const { frames } = demux(...packets);
  assert.equal(frames.length, 50);
  assertEvenlySpaced(frames, 40_000);
});

Deno.test("a new PMT changes the tracks, and a stream that we cannot use costs only itself and is named", async () => {
  const [first, second] = await Promise.all([
    small(H264_AAC),
    small("-map 0 -map 0 -map 1 -map 1 -c:v:0 mpeg2video -c:v:1 libx264 -c:a:0 mp2 -c:a:1 ac3"),
  ]);
  const { frames, notices } = demux(first, second);
  assert.deepEqual([...new Set(frames.map(({ track }) => `${trackKey(track)} ${track.codec}`))].sort(), [
    "audio mp4a",
    "audio1 ac-3",
    "video avc1",
  ]);
  assert.equal(ofKind(frames, "video").length, 100);
  assert.match(notices.join("\n"), /^PID 256 \(MPEG-2 video\) is left out.*\nMP2 audio is left out[^\n]*$/);
  assert.match(demux(new Uint8Array(2 ** 21)).notices[0], /not MPEG-TS/);
});

Deno.test("a codec that MPEG-TS does not carry costs only its track", async () => {
  const { frames } = demux(await small(H264_AAC));
  const notices = [];
  const flac = makeFrame(makeTrack("audio", "fLaC"), Uint8Array.of(1), { dtsUs: 0 });
  const bytes = new TsMuxer((_key, text) => notices.push(text)).encode([flac, ...ofKind(frames, "video")]);
  assert.equal((await decodedHashes(bytes, "v:0")).length, 50);
  assert.match(notices[0], /no FLAC audio/);
});

Deno.test("damaged MPEG-TS never throws, and gives frames with whole times", async () => {
  fc.assert(
    fc.property(mutations(await small(H264_AAC), 4000), (bytes) => {
      for (const { dtsUs, ptsUs } of demux(bytes).frames) assert.ok(Number.isInteger(dtsUs) && Number.isInteger(ptsUs));
    }),
    { ...SEEDED, numRuns: 300 },
  );
});
