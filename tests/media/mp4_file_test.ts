import * as fc from "fast-check";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import type { Packet } from "../../src/media/packet.ts";
import { mediaOf } from "../support/flv.ts";
import {
  assertMediaError,
  assertPlaysOrIsRefused,
  decodedHashes,
  ffmpeg,
  md5,
  mutations,
  type ProbedPacket,
  probePackets,
  readAll,
  sourceOf,
  toFlv,
} from "../support/media_readers.ts";
import { toAnnexB } from "../support/odd_streams.ts";

const PICTURE = "-f lavfi -i testsrc=s=64x48:r=25:d=3";
const SOUND = "-f lavfi -i sine=r=44100:d=3";
const H264 = "-c:v libx264 -pix_fmt yuv420p -g 25 -bf 2 -sc_threshold 0";
const FRAME_MS = 40;
const ROUNDING_MS = 1;
const COPY = "-i in -c copy";
const FRAGMENTED = `${COPY} -f mp4 -movflags frag_keyframe`;

const clip = await ffmpeg(`${PICTURE} ${SOUND} ${H264} -c:a aac -b:a 24k -f mp4`);

async function play(bytes: Uint8Array, timeMs = 0) {
  const source = sourceOf(bytes);
  const file = await openMp4(source);
  const cursor = await file.seek(source, timeMs);
  return { file, cursor, packets: await readAll(cursor) };
}

function unwrap({ track: { kind: track }, timeMs, payload: { bytes: payload } }: Packet): ProbedPacket {
  const isVideo = track === "video";
  const compositionMs = isVideo ? (payload[2] << 24 | payload[3] << 16 | payload[4] << 8) >> 8 : 0;
  return {
    decodeMs: timeMs,
    presentationMs: timeMs + compositionMs,
    isKeyframe: !isVideo || payload[0] === 0x17,
    hash: md5(payload.subarray(isVideo ? 5 : payload[0] === 0xaf ? 2 : 1)),
  };
}

const LAYOUTS: readonly { name: string; make: string; syncToleranceMs?: number }[] = [
  { name: "moov last", make: `${COPY} -f mp4` },
  { name: "moov first", make: `${COPY} -f mp4 -movflags faststart` },
  { name: "no edit list", make: `${COPY} -f mp4 -use_editlist 0` },
  { name: "F4V", make: `${COPY} -f f4v` },
  { name: "avc3", make: `${COPY} -tag:v avc3 -f mp4` },
  { name: "M4A", make: `${COPY} -vn -f ipod` },
  { name: "video alone", make: `${COPY} -an -f mp4` },
  { name: "QuickTime with a timecode track", make: `${COPY} -timecode 01:00:00:00 -f mov` },
  { name: "QuickTime sound of version 2", make: "-i in -c:v copy -c:a aac -ar 96000 -f mov" },
  { name: "a second audio track", make: `-i in ${SOUND} -map 0 -map 1 -c:v copy -c:a:0 copy -c:a:1 aac -f mp4` },
  { name: "MP3 in MP4", make: "-i in -c:v copy -c:a libmp3lame -f mp4" },
  { name: "MP3 in QuickTime", make: "-i in -c:v copy -c:a libmp3lame -f mov" },
  { name: "audio after an empty edit", make: "-i in -itsoffset 0.7 -i in -map 0:v -map 1:a -c copy -f mp4" },
  { name: "video after an empty edit", make: "-i in -itsoffset 0.7 -i in -map 1:v -map 0:a -c copy -f mp4" },
  { name: "negative composition offsets", make: `${COPY} -f mp4 -movflags negative_cts_offsets` },
  { name: "keyframes only, with no stss", make: "-i in -c:v libx264 -g 1 -c:a copy -f mp4" },
  { name: "samples in moov, then fragments", make: FRAGMENTED },
  { name: "fragments after an empty moov", make: `${FRAGMENTED}+empty_moov` },
  { name: "fragments based on their moof", make: `${FRAGMENTED}+empty_moov+default_base_moof` },
  { name: "fragments with implied offsets", make: `${FRAGMENTED}+empty_moov+omit_tfhd_offset` },
  { name: "a moof for each track", make: `${FRAGMENTED}+empty_moov+separate_moof` },
  { name: "a fragment for each frame", make: `${FRAGMENTED}+empty_moov+frag_every_frame` },
  { name: "fragments with an edit list and a segment index", make: `${FRAGMENTED}+delay_moov+dash+global_sidx` },
  // In fragments, ffprobe delays the pictures by the lowest offset instead of decoding them earlier.
  {
    name: "fragments with negative offsets",
    make: `${FRAGMENTED}+delay_moov+negative_cts_offsets`,
    syncToleranceMs: FRAME_MS,
  },
];

for (const { name, make, syncToleranceMs = 0 } of LAYOUTS) {
  Deno.test(`openMp4() agrees with ffprobe on ${name}`, async () => {
    const bytes = await ffmpeg(make, clip);
    const { file, packets } = await play(bytes);
    const expected = (await Promise.all([probePackets(bytes, "v:0"), probePackets(bytes, "a:0")])).flat();
    const actual = ["video", "audio"].flatMap((track) => packets.filter((packet) => packet.track.kind === track)).map(
      unwrap,
    );
    const content = ({ hash, isKeyframe }: ProbedPacket) => ({ hash, isKeyframe });
    assert.deepEqual(actual.map(content), expected.map(content));
    const pictureCount = packets.filter((packet) => packet.track.kind === "video").length;
    const shiftMs = actual[0].presentationMs - expected[0].presentationMs;
    actual.forEach((packet, index) => {
      const errorMs = packet.presentationMs - expected[index].presentationMs - shiftMs;
      const toleranceMs = ROUNDING_MS + (index < pictureCount ? 0 : syncToleranceMs);
      assert.ok(Math.abs(errorMs) <= toleranceMs, `packet ${index} is out by ${errorMs} ms`);
      assert.ok(packet.presentationMs >= packet.decodeMs);
    });
    const times = packets.map((packet) => packet.timeMs);
    assert.deepEqual(times, times.toSorted((a, b) => a - b));
    assert.equal(times[0], 0);
    assert.equal(file.warning, undefined);
  });
}

/** The pictures that stay on the screen for more than a few milliseconds, and when each appears. */
async function shown(packets: readonly Packet[], headers: readonly Packet[]) {
  const video = packets.filter(({ track }) => track.kind === "video");
  assert.ok(video.every(({ dtsUs, ptsUs }, at) => ptsUs >= dtsUs && (at === 0 || dtsUs > video[at - 1].dtsUs)));
  const hashes = await decodedHashes(toAnnexB(mediaOf(toFlv([...headers, ...video]))), "v");
  const times = video.map(({ ptsUs }) => ptsUs / 1000).sort((a, b) => a - b);
  assert.equal(hashes.length, times.length);
  return hashes.map((hash, at) => ({ hash, timeMs: times[at] }))
    .filter(({ timeMs }, at) => (times[at + 1] ?? timeMs + FRAME_MS) - timeMs > 5);
}

Deno.test("what an edit cuts from the start takes no time, and its sound is not played", async () => {
  const bytes = await ffmpeg(`-ss 1.6 ${COPY} -f mp4`, clip);
  const { file, cursor, packets } = await play(bytes);
  const pictures = await shown(packets, cursor.headers);
  assert.deepEqual(pictures.map(({ hash }) => hash), await decodedHashes(bytes, "v"));
  assert.ok(pictures[0].timeMs < 80 && Math.abs(file.durationMs - 1400) < 100);
  const sounds = packets.filter(({ track }) => track.kind === "audio").map(unwrap);
  const expected = (await probePackets(bytes, "a:0")).slice(-sounds.length);
  assert.deepEqual(sounds.map(({ hash }) => hash), expected.map(({ hash }) => hash));
  assert.ok(Math.abs(sounds[0].decodeMs - expected[0].decodeMs - pictures[0].timeMs) <= ROUNDING_MS);
});

Deno.test("an edit list with several cuts plays those parts alone, in its order", async () => {
  // ffmpeg writes two entries for a track that starts late. They become 2.2 to 2.6 s, and then 0.4 to 1.2 s.
  const bytes = Buffer.from(await ffmpeg("-itsoffset 1 -i in -c copy -f mp4", clip));
  for (const [at, ticksPerMs, delayMs] of [[bytes.indexOf("elst"), 12.8, 80], [bytes.lastIndexOf("elst"), 44.1, 23]]) {
    assert.equal(bytes.readUInt32BE(at + 8), 2);
    for (const [entry, [fromMs, durationMs]] of [[2200, 400], [400, 800]].entries()) {
      bytes.writeUInt32BE(durationMs, at + 12 + 12 * entry);
      bytes.writeUInt32BE(Math.round((fromMs + delayMs) * ticksPerMs), at + 16 + 12 * entry);
    }
  }
  const { file, cursor, packets } = await play(bytes);
  const [pictures, all] = [await shown(packets, cursor.headers), await decodedHashes(clip, "v")];
  // The last picture of a part may give its time to a later one that it depends on.
  const hashes = pictures.map(({ hash }) => hash).filter((hash) => all.indexOf(hash) < 30 || all.indexOf(hash) >= 55);
  assert.deepEqual(hashes, [...all.slice(55, 65), ...all.slice(10, 30)]);
  assert.ok(pictures.length <= 31 && Math.abs(file.durationMs - 1200) < 100);
  assert.equal(pictures[15].timeMs - pictures[0].timeMs, 600);
  assert.equal(packets.filter(({ track }) => track.kind === "audio").length, Math.round(1200 / 23.22));
});

Deno.test("openMp4() gives the rotation on the track and in the metadata", async () => {
  for (const [counterclockwise, clockwise] of [[90, 270], [180, 180], [270, 90]]) {
    const bytes = Buffer.from(clip);
    const [cos, sin] = [Math.cos, Math.sin].map((of) => Math.round(of(counterclockwise * Math.PI / 180)) << 16);
    [cos, -sin, 0, sin, cos].forEach((value, at) => bytes.writeInt32BE(value, bytes.indexOf("tkhd") + 44 + 4 * at));
    const { file, cursor } = await play(bytes);
    assert.deepEqual([file.metadata.rotation, cursor.headers[0].track.rotationDegrees], [clockwise, clockwise]);
  }
});

Deno.test("openMp4() calls MP2 by its name, and warns of each track that it leaves out", async () => {
  const { file, packets } = await play(
    await ffmpeg("-i in -map 0:a -map 0:a -c:a:0 mp2 -c:a:1 alac -f mp4", clip),
  );
  assert.equal(packets[0].track.codec, "MP2");
  assert.match(file.warning!, /without Apple Lossless \(alac\).*Convert the file/);
});

Deno.test("openMp4() describes the file for onMetaData", async () => {
  const { duration, videodatarate, audiodatarate, ...fields } = (await play(clip)).file.metadata;
  assert.ok(Math.abs(Number(duration) - 3) < 0.1);
  assert.ok(Number(videodatarate) > 0 && Math.abs(Number(audiodatarate) - 24) < 4);
  assert.deepEqual(fields, {
    filesize: clip.length,
    videocodecid: 7,
    width: 64,
    height: 48,
    avcprofile: 100,
    avclevel: 10,
    framerate: 25,
    videoframerate: 25,
    audiocodecid: 10,
    audiosamplerate: 44100,
    audiochannels: 1,
    stereo: false,
    aacaot: 2,
  });
});

Deno.test("openMp4() flags MP3 with the rate and channels of its frames", async () => {
  const { packets, cursor } = await play(await ffmpeg("-i in -vn -c:a libmp3lame -ar 22050 -f mp4", clip));
  assert.equal(packets[0].payload.bytes[0], 0x2a);
  assert.deepEqual(cursor.headers, []);
});

Deno.test("seek() starts at a keyframe from which ffmpeg decodes the source's pictures", async () => {
  const pictures = await decodedHashes(clip, "v");
  const whole = (await play(clip)).packets;
  for (const [timeMs, startMs] of [[0, 0], [999, 0], [1000, 1000], [1999.5, 1000], [60_000, 2000]]) {
    const { cursor, packets } = await play(clip, timeMs);
    assert.equal(cursor.startMs, startMs);
    assert.deepEqual(cursor.headers.map((header) => header.timeMs), [startMs, startMs]);
    assert.deepEqual(packets, whole.filter((packet) => packet.timeMs >= startMs));
    const flv = toFlv([...cursor.headers, ...packets]);
    const [video, audio] = await Promise.all([decodedHashes(flv, "v"), decodedHashes(flv, "a")]);
    assert.deepEqual(video, pictures.slice(startMs / FRAME_MS));
    assert.equal(audio.length, packets.filter((packet) => packet.track.kind === "audio").length);
  }
});

Deno.test("openMp4() plays the audio of a file whose video cannot be carried, and says why", async () => {
  const { file, packets } = await play(await ffmpeg("-i in -c:v mpeg4 -c:a copy -f mp4", clip));
  assert.match(file.warning ?? "", /mp4v/);
  assert.ok(packets.length > 0 && packets.every((packet) => packet.track.kind === "audio"));
  assert.equal(file.metadata.width, undefined);
});

Deno.test("openMp4() names the codecs of a file with no supported track", async () => {
  const other = await ffmpeg("-i in -c:v mpeg4 -c:a alac -f mp4", clip);
  await assertMediaError(play(other), "no-supported-track", /mp4v.*alac/);
  const key = "00".repeat(16);
  const encryption = `-encryption_scheme cenc-aes-ctr -encryption_key ${key} -encryption_kid ${key}`;
  const encrypted = await ffmpeg(`${COPY} ${encryption} -f mp4`, clip);
  await assertMediaError(play(encrypted), "no-supported-track", /encrypted video.*encrypted audio/);
});

for (const flags of ["faststart", "frag_keyframe+empty_moov"]) {
  Deno.test(`openMp4() plays the whole samples of a ${flags} file that was cut off`, async () => {
    const bytes = await ffmpeg(`${COPY} -f mp4 -movflags ${flags}`, clip);
    const whole = (await play(bytes)).packets;
    const searchFrom = { video: 0, audio: 0, data: 0 };
    const ends = whole.map(({ track: { kind: track }, payload: { bytes: payload } }) => {
      const sample = payload.subarray(track === "video" ? 5 : 2);
      return searchFrom[track] = Buffer.from(bytes).indexOf(sample, searchFrom[track]) + sample.length;
    });
    for (let cut = Math.floor(bytes.length / 2); cut < bytes.length; cut += 397) {
      assert.deepEqual((await play(bytes.subarray(0, cut))).packets, whole.filter((_, index) => ends[index] <= cut));
    }
  });

  Deno.test(`openMp4() plays or refuses a damaged ${flags} file`, async () => {
    const bytes = await ffmpeg(`${COPY} -t 0.4 -f mp4 -movflags ${flags}`, clip);
    const damaged = mutations(bytes, Buffer.from(bytes).indexOf("mdat") + 4);
    await fc.assert(fc.asyncProperty(damaged, (file) => assertPlaysOrIsRefused(openMp4, file)), {
      seed: 1,
      numRuns: 1500,
    });
  });
}
