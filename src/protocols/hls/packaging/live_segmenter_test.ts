import * as fc from "fast-check";
import assert from "node:assert/strict";
import { assertFollows, type Playlist, readPlaylist } from "../../../../tests/support/playlist.ts";
import { encodeAmf0 } from "../../../base/amf/amf0_encoder.ts";
import { demuxData } from "../../../media/flv/data_message.ts";
import { FlvDemuxer } from "../../../media/flv/demuxer.ts";
import type { Packet } from "../../../media/packet.ts";
import { LiveSegmenter } from "./live_segmenter.ts";
import { MAX_WINDOW_BYTES } from "./live_window.ts";

/** FLV sequence headers as ffmpeg writes them: H.264 at 320x180 and 480x270, and AAC in mono and stereo. */
const VIDEO_HEADERS = [
  "17000000000164000cffe1001a6764000cacd941419f9f011000000300100000030320f142996001000468ef8fcbfdf8f800",
  "170000000001640015ffe1001a67640015acd941e08feb011000000300100000030320f162d96001000468ef8fcbfdf8f800",
].map((hex) => Uint8Array.fromHex(hex));
const AUDIO_HEADERS = ["af00120856e500", "af00121056e500"].map((hex) => Uint8Array.fromHex(hex));
const SOUND = Uint8Array.of(0xaf, 1, 0x21, 0x10);
const SOUND_MS = 1024 / 44.1;

function picture(isKeyframe: boolean, sizeBytes = 2): Uint8Array {
  const payload = new Uint8Array(9 + sizeBytes);
  payload.set([isKeyframe ? 0x17 : 0x27, 1, 0, 0, 0, 0, 0, 0, 0, isKeyframe ? 0x65 : 0x41]);
  new DataView(payload.buffer).setUint32(5, sizeBytes);
  return payload;
}

const stretch = fc.record({
  lengthMs: fc.integer({ min: 1, max: 25_000 }),
  frameMs: fc.constantFrom(16, 33, 40, 200, 1000, 3000),
  groupMs: fc.constantFrom(1, 500, 1000, 2000, 4170, 10_000, Infinity),
  tracks: fc.constantFrom("audio video", "audio video", "audio", "video"),
  headers: fc.tuple(fc.nat(1), fc.nat(1)),
  soundLagMs: fc.constantFrom(0, 0, -300, 700),
  stepMs: fc.constantFrom(0, 0, -900, 400, 9000),
  stallCount: fc.constantFrom(0, 0, 1, 3),
});
type Stretch = typeof stretch extends fc.Arbitrary<infer T> ? T : never;

function packetsOf({ lengthMs, frameMs, groupMs, tracks, headers, soundLagMs }: Stretch, fromMs: number): Packet[] {
  const demuxer = new FlvDemuxer();
  const sequenceHeaders = [
    ...demuxer.demux("video", fromMs, VIDEO_HEADERS[headers[0]]),
    ...demuxer.demux("audio", fromMs, AUDIO_HEADERS[headers[1]]),
  ];
  const frames: Packet[] = [];
  for (let at = 0, keyMs = 0; at < lengthMs && tracks.includes("video"); at += frameMs) {
    if (at - keyMs >= groupMs) keyMs = at;
    frames.push(...demuxer.demux("video", fromMs + at, picture(at === keyMs)));
  }
  for (let at = 0; at < lengthMs && tracks.includes("audio"); at += SOUND_MS) {
    frames.push(...demuxer.demux("audio", fromMs + Math.round(at), SOUND));
  }
  const arrivalOf = ({ track, timeMs }: Packet) => timeMs + (track.kind === "audio" ? soundLagMs : 0);
  return [...sequenceHeaders, ...frames.sort((a, b) => arrivalOf(a) - arrivalOf(b))];
}

Deno.test("whatever a publisher does, each playlist is valid, follows the last, and lists only what can be had", async () => {
  await fc.assert(
    fc.property(fc.array(stretch, { minLength: 1, maxLength: 5 }), (stretches) => {
      const segmenter = new LiveSegmenter(0);
      const { window } = segmenter;
      let last: Playlist | undefined;
      let revision = 0;
      const look = () => {
        if (!window.hasPlaylist || window.revision === revision) return;
        revision = window.revision;
        const playlist = readPlaylist(window.text.join(""));
        if (last !== undefined) assertFollows(playlist, last);
        last = playlist;
        for (const { map, uri, parts } of playlist.segments.slice(-2)) {
          const names = [map, uri!, ...parts.map((part) => part.uri)];
          assert.ok(names.every((name) => Array.isArray(window.find(name))));
        }
      };
      let nowMs = 1000;
      for (const stretch of stretches) {
        nowMs = Math.max(0, nowMs + stretch.stepMs);
        const beforeMs = window.durationMs;
        for (const packet of packetsOf(stretch, nowMs)) {
          segmenter.add([packet], 1e12 + packet.timeMs);
          look();
        }
        nowMs += stretch.lengthMs;
        if (stretch.lengthMs > 20_000) assert.ok(window.durationMs > beforeMs, "The playlist has stopped");
        for (let count = 0; count < stretch.stallCount; count++) {
          segmenter.stall(1e12 + nowMs);
          look();
        }
      }
      segmenter.end(1e12 + nowMs);
      look();
      assert.ok(last?.hasEnded);
    }),
    { seed: 11, numRuns: 200, endOnFailure: true },
  );
});

Deno.test("a steady stream's segments are its groups of pictures, and its playlist keeps time with it", () => {
  const steady = {
    frameMs: 40,
    groupMs: 2000,
    tracks: "audio video",
    soundLagMs: 0,
    stepMs: 0,
    stallCount: 0,
  } as const;
  const segmenter = new LiveSegmenter(0);
  for (const packet of packetsOf({ ...steady, lengthMs: 600_000, headers: [0, 0] }, 0)) segmenter.add([packet], 1e12);
  const { segments, target, open } = readPlaylist(segmenter.window.text.join(""));
  assert.deepEqual([target, open.sequence, segments.length], [2, 299, 6]);
  assert.ok(segments.every(({ seconds }) => seconds === 2));
});

const STEADY: Stretch = {
  lengthMs: 12_000,
  frameMs: 40,
  groupMs: 2000,
  tracks: "audio video",
  headers: [0, 0],
  soundLagMs: 0,
  stepMs: 0,
  stallCount: 0,
};

function segmented(packets: Packet[]) {
  const notices = new Map<string, string>();
  const segmenter = new LiveSegmenter(0, (key, text) => notices.set(key, text));
  segmenter.neededSegments = 3;
  for (const packet of packets) segmenter.add([packet], 1e12 + packet.timeMs);
  return { segmenter, notices, playlist: () => readPlaylist(segmenter.window.text.join("")) };
}

Deno.test("segments of slow video are listed at their true length", () => {
  for (const frameMs of [200, 1000]) {
    for (const tracks of ["video", "audio video"] as const) {
      const packets = packetsOf({ ...STEADY, frameMs, tracks }, 0);
      for (const sent of [packets, packets.filter(({ track }) => tracks.includes(track.kind))]) {
        const { segmenter, playlist } = segmented(sent);
        assert.deepEqual(
          playlist().segments.map(({ seconds }) => seconds),
          [2, 2, 2, 2, 2],
          `${frameMs} ms, ${tracks}`,
        );
        assert.equal(segmenter.variant.frameRate, 1000 / frameMs);
      }
    }
  }
});

Deno.test("a long keyframe interval draws a notice, and its first segments are short and not called independent", () => {
  const usual = segmented(packetsOf(STEADY, 0));
  assert.deepEqual([usual.notices.size, usual.segmenter.variant.hasIndependentSegments], [0, true]);
  const long = segmented(packetsOf({ ...STEADY, lengthMs: 7500, groupMs: 10_000 }, 0));
  assert.match(long.notices.get("hls-long-gop")!, /keyframe interval to 2 s/);
  assert.deepEqual([long.playlist().segments.length, long.segmenter.variant.hasIndependentSegments], [3, false]);
});

Deno.test("while the publisher is away the playlist stands still, and afterwards its dates show the pause", () => {
  const { segmenter, playlist } = segmented(packetsOf({ ...STEADY, lengthMs: 5500 }, 0));
  const before = playlist();
  for (const nowMs of [7500, 9500]) segmenter.stall(1e12 + nowMs);
  assert.deepEqual(playlist(), before);
  for (const packet of packetsOf({ ...STEADY, lengthMs: 4500 }, 5500)) {
    segmenter.add([packet], 1e12 + 5000 + packet.timeMs);
  }
  const { segments } = playlist();
  assert.deepEqual(
    segments.map(({ seconds, discontinuities }) => [seconds, discontinuities]),
    [2, 2, 1.5, 2, 2].map((s) => [s, 0]),
  );
  assert.deepEqual(segments.map(({ dateMs }) => Math.round((dateMs! - 1e12) / 500) / 2), [0, 2, 4, 10.5, 12.5]);
});

Deno.test("audio that nothing announced is left to a new segmenter, unless a new publisher brings it", () => {
  const packets = packetsOf(STEADY, 0);
  const [videoHeader, audioHeader] = packets;
  const early = packets.filter(({ track, timeMs }) => track.kind === "video" && timeMs < 6000);
  const later = packets.filter(({ timeMs }) => timeMs >= 6000);
  const late = segmented([...early, audioHeader, ...later]);
  assert.deepEqual([late.segmenter.missesAudio, late.playlist().open.discontinuities], [true, 0]);
  assert.deepEqual([...late.notices.keys()], ["hls-late-audio"]);
  const replaced = segmented([...early, videoHeader, audioHeader, ...later]);
  assert.deepEqual([replaced.segmenter.missesAudio, replaced.playlist().open.discontinuities], [false, 1]);
});

Deno.test("a data message that is too long, endless or malformed costs only itself, and draws a notice", () => {
  const loop: Record<string, unknown> = {};
  loop.self = loop;
  const good = encodeAmf0(["onCuePoint", { name: "kept" }]);
  const packets = packetsOf(STEADY, 0);
  for (const bad of [encodeAmf0(["onText", "x".repeat(70_000)]), encodeAmf0(["onText", loop]), good.subarray(0, 20)]) {
    const messages = [bad, good].map((message) => demuxData(message, 500));
    const { segmenter, notices, playlist } = segmented(packets.toSpliced(30, 0, ...messages));
    assert.match(notices.get("hls-data")!, /^a data message is left out of HLS: [^\n]+$/);
    const parts = segmenter.window.find(playlist().segments[0].uri!) as Uint8Array[];
    const text = parts.map((part) => new TextDecoder().decode(part)).join("");
    assert.deepEqual(text.match(/on\w+\0\[.*?\]/g), ['onCuePoint\0[{"name":"kept"}]']);
  }
});

Deno.test("memory is bounded, however large the frames and however rare the keyframes", () => {
  const segmenter = new LiveSegmenter(0);
  const large = picture(false, 2 * 1024 * 1024);
  const demuxer = new FlvDemuxer();
  const opening = [VIDEO_HEADERS[0], picture(true)].flatMap((body) => demuxer.demux("video", 0, body));
  segmenter.add(opening, 1e12);
  let peakBytes = 0;
  for (let at = 1; at < 200; at++) {
    segmenter.add(demuxer.demux("video", 20 * at, large), 1e12);
    peakBytes = Math.max(peakBytes, segmenter.window.sizeBytes);
  }
  assert.ok(peakBytes > MAX_WINDOW_BYTES / 2 && peakBytes < 1.3 * MAX_WINDOW_BYTES, `${peakBytes} bytes`);
});
