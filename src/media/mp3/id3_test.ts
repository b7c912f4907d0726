import * as fc from "fast-check";
import assert from "node:assert/strict";
import { mutations, sourceOf } from "../../../tests/support/media_readers.ts";
import { concat, u32 } from "../../../tests/support/mp4_builder.ts";
import { readId3 } from "./id3.ts";

const syncSafe = (value: number) => [21, 14, 7, 0].map((shift) => value >> shift & 0x7f);
const unsynchronise = (bytes: Uint8Array) => concat([...bytes].flatMap((byte) => byte === 0xff ? [0xff, 0] : [byte]));

function tag(version: number, flags: number, ...parts: Uint8Array[]): Uint8Array {
  const body = concat(...parts);
  return concat("ID3", [version, 0, flags], syncSafe(body.length), body);
}

function frame(version: number, id: string, content: string | Uint8Array, flags = 0): Uint8Array {
  if (version === 2) return concat(id, u32(content.length).subarray(1), content);
  return concat(id, version === 4 ? syncSafe(content.length) : u32(content.length), [0, flags], content);
}

const V1 = concat(
  "TAG",
  ...["Caf\xe9", "Band", "Album"].map((text) => text.padEnd(30)),
  "1999",
  "Note".padEnd(29, "\0"),
  [7, 17],
);
const V1_TAGS = {
  songtitle: "Café",
  artist: "Band",
  album: "Album",
  year: "1999",
  comment: "Note",
  track: "7",
  genre: "17",
};
const title = (text: string) => ({ songtitle: text, TIT2: text });
const PICTURE = new Uint8Array(40_000).fill(0xff);

const CASES: readonly [string, Uint8Array, Record<string, string>][] = [
  ["no tags", new Uint8Array(200), {}],
  ["version 1.1", V1, V1_TAGS],
  ["version 2 over version 1", concat(tag(3, 0, frame(3, "TIT2", "\0New")), V1), { ...V1_TAGS, ...title("New") }],
  [
    "version 2.2",
    tag(2, 0, frame(2, "TT2", "\0Old\0"), frame(2, "COM", "\0eng\0Hi")),
    { songtitle: "Old", TT2: "Old", comment: "Hi", COM: "Hi" },
  ],
  ["UTF-16 with a big-endian mark", tag(3, 0, frame(3, "TIT2", "\x01\xfe\xff\x66\x42\0A\0\0")), title("時A")],
  ["UTF-16BE", tag(4, 0, frame(4, "TIT2", "\x02\x66\x42\0A")), title("時A")],
  ["several values", tag(4, 0, frame(4, "TIT2", "\x03a\0b\0")), title("a/b")],
  [
    "a UTF-16 comment after one of iTunes",
    tag(3, 0, frame(3, "COMM", "\0engiTunNORM\0 0001"), frame(3, "COMM", "\x01eng\xff\xfed\0\0\0\xff\xfeH\0i\0")),
    { comment: "Hi", COMM: "Hi" },
  ],
  [
    "an unsynchronised tag with a picture",
    tag(3, 0x80, unsynchronise(concat(frame(3, "APIC", PICTURE), frame(3, "TIT2", "\x01\xff\xfe\xff\0")))),
    title("ÿ"),
  ],
  ["an unsynchronised frame with a length", tag(4, 0, frame(4, "TIT2", "\0\0\0\x03\0\xff\0\xe9", 3)), title("ÿé")],
  ["an extended header of 2.3", tag(3, 0x40, u32(6), new Uint8Array(6), frame(3, "TIT2", "\0A")), title("A")],
  ["an extended header of 2.4", tag(4, 0x40, u32(6), concat([1, 0]), frame(4, "TIT2", "\0A")), title("A")],
  ["past a compressed frame", tag(3, 0, frame(3, "TALB", "\0zip", 0x80), frame(3, "TIT2", "\0A")), title("A")],
  ["up to a cut", tag(3, 0, frame(3, "TIT2", "\0A"), frame(3, "TALB", "\0Album")).subarray(0, -2), title("A")],
];

for (const [name, bytes, expected] of CASES) {
  Deno.test(`readId3() reads ${name}`, async () => assert.deepEqual(await readId3(sourceOf(bytes)), expected));
}

Deno.test("readId3() does not read cover art", async () => {
  const source = sourceOf(tag(4, 0, frame(4, "APIC", new Uint8Array(5_000_000)), frame(4, "TIT2", "\0A")));
  assert.deepEqual(await readId3(source), title("A"));
  assert.ok(source.bytesRead < 50_000);
});

Deno.test("readId3() gives only text from a damaged tag", async () => {
  const damaged = fc.oneof(...CASES.map(([, bytes]) => mutations(bytes, Math.min(bytes.length, 64))));
  await fc.assert(
    fc.asyncProperty(damaged, async (bytes) => {
      assert.ok(Object.values(await readId3(sourceOf(bytes))).every((value) => typeof value === "string"));
    }),
    { seed: 1, numRuns: 1500 },
  );
});
