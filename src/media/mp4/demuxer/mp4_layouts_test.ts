import assert from "node:assert/strict";
import { assertMediaError, readAll, sourceOf, SparseSource } from "../../../../tests/support/media_readers.ts";
import {
  aacEntry,
  avcEntry,
  box,
  concat,
  moov,
  table,
  type TrackOptions,
  trak,
  u32,
  u64,
  uniformTables,
} from "../../../../tests/support/mp4_builder.ts";
import { flvBodyOf } from "../../flv/muxer.ts";
import { READ_BYTES } from "../../media_file.ts";
import { SAMPLES_PER_TURN } from "./box_scanner.ts";
import { openMp4 } from "./mp4_file.ts";

/** Each byte of the media is its own offset in the file. */
const MDAT = box("mdat", Array.from({ length: 248 }, (_, index) => 8 + index));
const FOUR_SAMPLES = uniformTables(4, 2, 40, 8);
const NO_SAMPLES = Object.values(uniformTables(0, 0, 0, 0));

function track(tables: Record<string, Uint8Array> = {}, options: Partial<TrackOptions> = {}): Uint8Array {
  return trak({ tables: Object.values({ ...FOUR_SAMPLES, ...tables }), ...options });
}

function movie(...traks: Uint8Array[]): Uint8Array {
  return concat(MDAT, moov(...traks));
}

/** Each packet as its time and its payload. */
async function play(bytes: Uint8Array, timeMs = 0): Promise<number[][]> {
  const source = sourceOf(bytes);
  const packets = await readAll(await (await openMp4(source)).seek(source, timeMs));
  return packets.map((packet) => [packet.timeMs, ...flvBodyOf(packet)]);
}

const key = (timeMs: number, ...bytes: number[]) => [timeMs, 0x17, 1, 0, 0, 0, ...bytes];
const inter = (timeMs: number, ...bytes: number[]) => [timeMs, 0x27, 1, 0, 0, 0, ...bytes];
const sound = (timeMs: number, ...bytes: number[]) => [timeMs, 0xaf, 1, ...bytes];
const PLAIN = [key(0, 8, 9), key(40, 10, 11), key(80, 12, 13), key(120, 14, 15)];
const UNEVEN = [key(0, 8), key(40, 9, 10), key(80, 11, 12, 13), key(120, 14)];
const ELSEWHERE = { co64: table("stco", [[100]]) };
const FIRST_FRAGMENT = box("moof", box("traf", box("tfhd", u32(1, 1), u64(8)), box("trun", u32(0, 2))));
const MVEX = box("mvex", box("trex", u32(0, 1, 1, 40, 2, 0)), box("trex", u32(0, 2, 1, 40, 1, 0)));

const PLAYABLE: readonly [string, Uint8Array, number[][]][] = [
  ["a last box of size 0", concat(MDAT, u32(0), moov(track()).subarray(4)), PLAIN],
  [
    "a moov with a 64-bit size",
    concat(MDAT, u32(1), "moov", u64(moov(track()).length + 8), moov(track()).subarray(8)),
    PLAIN,
  ],
  ["4-bit sizes", movie(track({ stsz: box("stz2", u32(0, 4, 4), [0x12, 0x31]) })), UNEVEN],
  ["8-bit sizes", movie(track({ stsz: box("stz2", u32(0, 8, 4), [1, 2, 3, 1]) })), UNEVEN],
  ["16-bit sizes", movie(track({ stsz: box("stz2", u32(0, 16, 4, 0x10002, 0x30001)) })), UNEVEN],
  ["empty samples", movie(track({ stsz: box("stsz", u32(0, 0, 4, 1, 0, 0, 1)) })), [key(0, 8), key(120, 9)]],
  ["a disabled track first", movie(track(ELSEWHERE, { isEnabled: false }), track()), PLAIN],
  ["only a disabled track", movie(track({}, { isEnabled: false })), PLAIN],
  ["cover art first", movie(track(ELSEWHERE, { entries: [box("jpeg")] }), track()), PLAIN],
  ["a broken subtitle track", movie(trak({ handler: "sbtl", tables: [] }), track()), PLAIN],
  ["pictures before the first keyframe", movie(track({ stss: table("stss", [[3]]) })), [
    key(0, 12, 13),
    inter(40, 14, 15),
  ]],
  ["an edit that cuts both ends", movie(track({}, { edits: [[60, 40]] })), [key(0, 10, 11), key(40, 12, 13)]],
  [
    "negative offsets in a ctts of version 0",
    movie(track({ ctts: table("ctts", [[1, 0], [1, 40], [1, -40], [1, 0]]) })),
    [[0, 0x17, 1, 0, 0, 40, 8, 9], [40, 0x17, 1, 0, 0, 80, 10, 11], key(80, 12, 13), [120, 0x17, 1, 0, 0, 40, 14, 15]],
  ],
  [
    "a finished hybrid recording, whose mdat swallows its fragments",
    concat(box("mdat", MDAT.subarray(8), moov(trak({ tables: NO_SAMPLES }), MVEX), FIRST_FRAGMENT), moov(track())),
    PLAIN,
  ],
  [
    "a fragment that follows the data of an ignored track, at a time of day",
    concat(
      movie(trak({ tables: NO_SAMPLES }), MVEX),
      box(
        "moof",
        box("traf", box("tfhd", u32(1, 2), u64(5)), box("trun", u32(0, 3))),
        box(
          "traf",
          box("tfhd", u32(0, 1)),
          box("tfdt", u32(1 << 24), u64(1.7e12)),
          box("trun", u32(0, 2)),
          box("trun", u32(0, 2)),
        ),
      ),
      new Uint8Array(100),
    ),
    PLAIN,
  ],
];

for (const [name, bytes, expected] of PLAYABLE) {
  Deno.test(`openMp4() plays ${name}`, async () => assert.deepEqual(await play(bytes), expected));
}

const BROKEN: readonly [string, Uint8Array, RegExp][] = [
  ["an empty file", new Uint8Array(0), /no moov/],
  ["an unfinished recording", MDAT, /no moov/],
  ["a cut moov", movie(track()).subarray(0, -1), /ends inside the moov/],
  ["samples beyond the end", movie(track({ co64: table("stco", [[1e6]]) })), /no whole sample/],
  ["no fragments", movie(trak({ tables: NO_SAMPLES }), MVEX), /no whole sample/],
  ["billions of samples", movie(track(uniformTables(2 ** 32 - 1, 1, 1, 8))), /claims 4294967295 samples/],
  ["a table shorter than its count", movie(track({ stts: box("stts", u32(0, 2 ** 31)) })), /stts box is too short/],
  ["too few chunks", movie(track({ stsc: table("stsc", [[1, 3, 1]]) })), /more samples than its chunks/],
  ["a missing description", movie(track({ stsc: table("stsc", [[1, 4, 2]]) })), /sample description 2/],
  ["no time scale", movie(track({}, { ticksPerSecond: 0 })), /time scale of 0/],
];

for (const [name, bytes, cause] of BROKEN) {
  Deno.test(`openMp4() refuses ${name}`, () => assertMediaError(play(bytes), "invalid-structure", cause));
}

Deno.test("openMp4() refuses an oversized moov without reading it", async () => {
  const source = new SparseSource(2 ** 31, [{ offset: 0, bytes: concat(u32(2 ** 31), "moov") }]);
  await assertMediaError(openMp4(source), "invalid-structure", /the limit is/);
  assert.ok(source.bytesRead < READ_BYTES);
});

Deno.test("openMp4() takes the output rate and channels of HE-AAC v2 from its configuration", async () => {
  const bytes = movie(track({}, { handler: "soun", entries: [aacEntry([0xeb, 0x09, 0x88, 0x00])] }));
  const { aacaot, audiosamplerate, audiochannels } = (await openMp4(sourceOf(bytes))).metadata;
  assert.deepEqual([aacaot, audiosamplerate, audiochannels], [29, 48000, 2]);
});

Deno.test("a second sample description sends its header in order, and is in force after a seek", async () => {
  const config = [1, 100, 0, 40, 0xff, 0xe0, 0];
  const tables = { stsc: table("stsc", [[1, 2, 1], [2, 2, 2]]), co64: table("stco", [[8], [12]]) };
  const bytes = movie(track(tables, { entries: [avcEntry(), avcEntry(config)] }));
  const header = [0x17, 0, 0, 0, 0, ...config];
  assert.deepEqual(await play(bytes), PLAIN.toSpliced(2, 0, [80, ...header]));
  assert.deepEqual(await play(bytes, 80), PLAIN.slice(2));
  const cursor = await (await openMp4(sourceOf(bytes))).seek(sourceOf(bytes), 80);
  assert.deepEqual([...flvBodyOf(cursor.headers[0])], header);
});

Deno.test("seek() keeps the sound that comes before the first picture", async () => {
  const bytes = movie(track({}, { edits: [[100, -1], [160, 0]] }), track(ELSEWHERE, { id: 2, handler: "soun" }));
  assert.deepEqual((await play(bytes, 0))[0], sound(0, 100, 101));
  assert.deepEqual((await play(bytes, 50))[0], sound(40, 102, 103));
  assert.deepEqual((await play(bytes, 110)).slice(0, 2), [key(100, 8, 9), sound(120, 106, 107)]);
});

Deno.test("read() refuses a file that has shrunk", async () => {
  const file = await openMp4(sourceOf(movie(track())));
  await assertMediaError((await file.seek(sourceOf(MDAT.subarray(0, 9)), 0)).read(), "invalid-structure", /shrunk/);
});

Deno.test("a file over 4 GiB, with its tracks apart and moov at the end, plays and seeks in large reads", async () => {
  const audioAt = 5 * 2 ** 30;
  const moovAt = audioAt + 300 * 1000;
  const videoAt = 2 ** 32 - 1000 * 5000 - 1;
  const index = moov(
    track(uniformTables(2000, 5000, 40, videoAt)),
    track(uniformTables(1000, 300, 80, audioAt), { id: 2, handler: "soun" }),
  );
  const source = new SparseSource(moovAt + index.length, [
    { offset: 0, bytes: concat(u32(1), "mdat", u64(moovAt)) },
    { offset: 2 ** 32 - 1, bytes: concat("edge") },
    { offset: audioAt + 500 * 300, bytes: concat("far") },
    { offset: moovAt, bytes: index },
  ]);
  const file = await openMp4(source);
  assert.ok(source.bytesRead < READ_BYTES);
  assert.equal((await readAll(await file.seek(source, 0))).length, 3000);
  assert.ok(source.readCount < 2.5 * 10_300_000 / READ_BYTES);
  const batch = await (await file.seek(source, 40_000)).read();
  assert.deepEqual(batch[0].payload.bytes.subarray(5, 9), concat("edge"));
  assert.deepEqual(batch[1].payload.bytes.subarray(2, 5), concat("far"));
  assert.equal(new Set(batch.map((packet) => packet.payload.bytes.buffer)).size, 1);
});

Deno.test("a file of 8 hours and two million samples is indexed in turns, plays and seeks", async () => {
  const [pictures, frames] = [8 * 3600 * 30, 8 * 3600 * 48000 / 1024];
  const stss = table("stss", Array.from({ length: pictures / 3000 }, (_, group) => [1 + group * 3000]));
  const index = moov(
    track({ ...uniformTables(pictures, 10, 3000, 1e6), stss }, { ticksPerSecond: 90000 }),
    track(uniformTables(frames, 6, 1024, 1e7), { id: 2, handler: "soun", ticksPerSecond: 48000 }),
  );
  const source = new SparseSource(2e7, [{ offset: 0, bytes: index }]);
  const file = await openMp4(source);
  assert.equal(file.durationMs, 8 * 3600_000);
  assert.ok(source.readCount >= Math.floor((pictures + frames) / SAMPLES_PER_TURN) - 2);
  assert.ok(file.indexBytes < 17 * (pictures + frames));
  assert.equal((await file.seek(source, 7 * 3600_000 + 99_999)).startMs, 7 * 3600_000);
  const cursor = await file.seek(source, 0);
  let count = 0;
  for (let batch = await cursor.read(); batch.length > 0; batch = await cursor.read()) count += batch.length;
  assert.equal(count, pictures + frames);
});
