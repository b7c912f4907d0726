import * as fc from "fast-check";
import assert from "node:assert/strict";
import { READ_BYTES } from "../../src/media/media_file.ts";
import { readId3 } from "../../src/media/mp3/id3.ts";
import { MAX_PREROLL_MS } from "../../src/media/mp3/mp3_cursor.ts";
import { openMp3 } from "../../src/media/mp3/mp3_file.ts";
import type { Packet } from "../../src/media/packet.ts";
import {
  assertMediaError,
  assertPlaysOrIsRefused,
  decodedHashes,
  ffmpeg,
  md5,
  mutations,
  probePackets,
  readAll,
  sourceOf,
  toFlv,
} from "../support/media_readers.ts";
import { concat, u32 } from "../support/mp4_builder.ts";

const NOISE = "-f lavfi -i anoisesrc=d=3:c=pink:seed=1,tremolo=f=2:d=1";
const BARE = "-write_xing 0 -id3v2_version 0";
const FRAME_MS = 1152 / 44.1;

const encode = (options: string) => ffmpeg(`${NOISE} -c:a libmp3lame ${options} -f mp3`);
const hashes = (packets: readonly Packet[]) => packets.map((packet) => md5(packet.data));

async function play(bytes: Uint8Array, timeMs = 0) {
  const source = sourceOf(bytes);
  const file = await openMp3(source);
  const cursor = await file.seek(source, timeMs);
  return { file, cursor, packets: await readAll(cursor) };
}

const bare = await encode(`-ar 44100 -q:a 2 ${BARE}`);
const bareFrames = (await play(bare)).packets.map((packet) => packet.data);

for (
  const [name, options, tagByte, frameMs] of [
    ["CBR with an Info frame", "-ar 44100 -ac 2 -b:a 128k", 0x2f, FRAME_MS],
    ["VBR with a Xing frame", "-ar 48000 -q:a 4", 0x2e, 24],
    ["VBR with no header frame", `-ar 32000 -ac 2 -q:a 4 ${BARE}`, 0x2f, 36],
    ["MPEG 2", "-ar 22050 -ac 2 -b:a 48k", 0x2b, FRAME_MS],
    ["MPEG 2.5", "-ar 8000 -q:a 4", 0x26, 72],
  ] as const
) {
  Deno.test(`openMp3() plays and seeks ${name} as ffmpeg reads it`, async () => {
    const bytes = await encode(options);
    const { file, packets } = await play(bytes);
    assert.deepEqual(hashes(packets), (await probePackets(bytes, "a")).map((packet) => packet.hash));
    packets.forEach((packet, index) => assert.ok(Math.abs(packet.timeMs - index * frameMs) <= 0.5));
    assert.ok(packets.every((packet) => packet.payload.bytes[0] === tagByte));
    assert.equal(file.durationMs, Math.round(packets.length * frameMs));
    assert.equal(file.metadata.audiocodecid, 2);

    const targetMs = 1500;
    const sought = await play(bytes, targetMs);
    assert.ok(sought.cursor.startMs <= targetMs && sought.cursor.startMs >= targetMs - MAX_PREROLL_MS);
    assert.deepEqual(sought.packets, packets.filter((packet) => packet.timeMs >= sought.cursor.startMs));
    const [whole, rest] = await Promise.all([packets, sought.packets].map((part) => decodedHashes(toFlv(part), "a")));
    const fromTarget = Math.floor(targetMs / frameMs) - packets.length;
    assert.deepEqual(rest.slice(fromTarget), whole.slice(fromTarget));
  });
}

Deno.test("openMp3() passes over tags and junk, even where they look like frames", async () => {
  const decoy = concat(...bareFrames.slice(0, 3));
  const id3v2 = concat("ID3", [3, 0, 0, 0, 32, 0, 0], decoy, new Uint8Array((32 << 14) - decoy.length));
  const junk = concat("junk", [0xff, 0xfb, 0x90, 0], new Uint8Array(READ_BYTES * 2));
  const apeFooter = concat("APETAGEX", u32(0), u32(decoy.length + 32).reverse(), new Uint8Array(16));
  const id3v1 = concat("TAG", new Uint8Array(125));
  const [early, middle, late] = [bareFrames.slice(0, 9), bareFrames.slice(9, 50), bareFrames.slice(50)];
  const bytes = concat(id3v2, junk, ...early, junk, ...middle, id3v2, ...late, decoy, apeFooter, id3v1);
  const { file, packets } = await play(bytes);
  assert.deepEqual(packets, (await play(bare)).packets);
  assert.equal(file.durationMs, Math.round(bareFrames.length * FRAME_MS));
  assert.deepEqual((await play(bytes, 1400)).packets, (await play(bare, 1400)).packets);
});

Deno.test("openMp3() leaves out a last frame that is cut off", async () => {
  assert.equal((await play(bare.subarray(0, -1))).packets.length, bareFrames.length - 1);
});

Deno.test("openMp3() keeps time across a change of sample rate", async () => {
  const second = await encode(`-ar 48000 ${BARE}`);
  const { file } = await play(concat(bare, second));
  assert.equal(file.durationMs, (await play(bare)).file.durationMs + (await play(second)).file.durationMs);
});

const LOOPS = 200;
const longBare = concat(...Array<Uint8Array>(LOOPS).fill(bare));
const longFrameCount = LOOPS * bareFrames.length;
const longXing = await ffmpeg("-i in -c copy -f mp3", longBare);

function withVbri(): Uint8Array {
  const frame = new Uint8Array(417);
  frame.set([0xff, 0xfb, 0x90, 0xc0]);
  frame.set(concat("VBRI", [0, 1, 0, 0, 0, 0], u32(frame.length + longBare.length, longFrameCount)), 36);
  return concat(frame, longBare);
}

const LONG_FILES: readonly [string, () => Uint8Array | Promise<Uint8Array>, boolean][] = [
  ["a Xing frame", () => longXing, true],
  ["a VBRI frame", withVbri, true],
  ["a constant rate", () => ffmpeg(`-f lavfi -i anullsrc=r=44100:cl=mono -t 100 -b:a 320k ${BARE} -f mp3`), true],
  ["a varying rate and no header frame", () => longBare, false],
  ["a Xing frame that is no longer true", () => longXing.subarray(0, 2_000_000), false],
];

for (const [name, make, isLazy] of LONG_FILES) {
  Deno.test(`openMp3() finds the true duration of a long file with ${name}`, async () => {
    const source = sourceOf(await make());
    const file = await openMp3(source);
    const cursor = await file.seek(source, 0);
    assert.equal(source.bytesRead < 2 * READ_BYTES, isLazy);
    const packets = await readAll(cursor);
    assert.equal(file.durationMs, Math.round(packets.length * FRAME_MS));
    const tail = await readAll(await file.seek(source, file.durationMs + 1000));
    assert.ok(tail.length > 0 && tail.length * FRAME_MS <= MAX_PREROLL_MS);
    assert.deepEqual(tail, packets.slice(-tail.length));
  });
}

Deno.test("viewers share one walk of the file, and outlive one whose source fails", async () => {
  const source = sourceOf(longXing);
  const file = await openMp3(source);
  const closed = { sizeBytes: source.sizeBytes, read: () => Promise.reject(new Error("closed")) };
  const failure = assert.rejects(file.seek(closed, 500_000), /closed/);
  const cursors = await Promise.all([400_000, 500_000, 600_000].map((timeMs) => file.seek(source, timeMs)));
  await failure;
  assert.deepEqual(cursors.map((cursor) => Math.ceil(cursor.startMs / MAX_PREROLL_MS) * MAX_PREROLL_MS), [
    4e5,
    5e5,
    6e5,
  ]);
  assert.ok(source.bytesRead < longXing.length + 8 * READ_BYTES);
});

Deno.test("openMp3() refuses what is not layer III", async () => {
  await assertMediaError(play(new Uint8Array(0)), "invalid-structure", /no MPEG layer III frame/);
  await assertMediaError(play(new Uint8Array(4_000_000)), "invalid-structure", /no MPEG layer III frame/);
  await assertMediaError(play(concat("ID3", [3, 0, 0, 0, 1, 0, 0])), "invalid-structure", /inside its ID3 tag/);
  await assertMediaError(play(await ffmpeg(`${NOISE} -f mp2`)), "no-supported-track", /layer II,/);
  await assertMediaError(play(await ffmpeg(`${NOISE} -f adts`)), "no-supported-track", /AAC/);
});

Deno.test("openMp3() plays or refuses a damaged file", async () => {
  const damaged = mutations(await encode("-t 0.3 -ar 24000 -b:a 8k"));
  await fc.assert(fc.asyncProperty(damaged, (file) => assertPlaysOrIsRefused(openMp3, file)), {
    seed: 1,
    numRuns: 1500,
  });
});

for (const version of [3, 4]) {
  Deno.test(`readId3() reads the version 2.${version} tag that ffmpeg writes`, async () => {
    const options = ["title=夕焼け", "artist=Zoë", "album=A", "date=2008", "genre=Jazz", "comment=Hello", "track=3/9"]
      .map((field) => `-metadata ${field}`).join(" ");
    const bytes = await ffmpeg(`-f lavfi -i sine=d=0.1 ${options} -id3v2_version ${version} -f mp3`);
    const { songtitle, artist, album, year, genre, comment, track, TIT2 } = await readId3(sourceOf(bytes));
    assert.deepEqual(
      [songtitle, artist, album, year, genre, comment, track, TIT2],
      ["夕焼け", "Zoë", "A", "2008", "Jazz", "Hello", "3/9", "夕焼け"],
    );
  });
}
