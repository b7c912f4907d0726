import * as fc from "fast-check";
import assert from "node:assert/strict";
import { assertFollows, type Playlist, readPlaylist } from "../../../../tests/support/playlist.ts";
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
        for (const { map, uri, parts, isGap } of playlist.segments.slice(-2)) {
          const names = isGap ? [map] : [map, uri!, ...parts.map((part) => part.uri)];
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
