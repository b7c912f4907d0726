import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../protocol_error.ts";
import { decodeAmf0 } from "./amf0_decoder.ts";
import { encodeAmf0 } from "./amf0_encoder.ts";
import { decodeAmf3 } from "./amf3_decoder.ts";
import { encodeAmf3 } from "./amf3_encoder.ts";
import { AmfXml, ecmaArray, MAX_AMF_VALUES, withClass, withForm } from "./values.ts";

const bytes = (hex: string) => Uint8Array.fromHex(hex.replaceAll(" ", ""));
const twice = <T>(value: T) => [value, value];
const SEEDED = { seed: 7, numRuns: 500 };

const AMF0: [string, string, unknown][] = [
  ["a number", "00 3ff8000000000000", 1.5],
  ["true", "01 01", true],
  ["a string", "02 0003 e282ac", "€"],
  ["a long string", `0c 00010000 ${"61".repeat(65536)}`, "a".repeat(65536)],
  ["null", "05", null],
  ["undefined", "06", undefined],
  ["an object", "03 0001 61 05 0000 09", { a: null }],
  ["a typed object", "10 0001 54 0001 61 05 0000 09", withClass({ a: null }, "T")],
  ["an ECMA array", "08 00000001 0001 61 05 0000 09", ecmaArray({ a: null })],
  ["Flash Player's Array", "08 00000001 0001 30 05 0000 09", withForm([null], { associative: true })],
  ["a reference", "0a 00000002 03 0000 09 07 0001", twice({})],
  ["a date", "0b 408f400000000000 0000", new Date(1000)],
  ["XML", "0f 00000004 3c612f3e", new AmfXml("<a/>", true)],
  ["a switch to AMF3", "11 0c 03 ff", Uint8Array.of(255)],
];

const AMF3: [string, string, unknown][] = [
  ["integers of each width", "09 0b 01 04 7f 04 8100 04 818000 04 80c08000 04 ffffffff", [
    127,
    128,
    16384,
    2097152,
    -1,
  ]],
  ["minus zero", "05 8000000000000000", -0],
  ["a string reference", "09 05 01 06 03 61 06 00", ["a", "a"]],
  ["an object and a traits reference", "09 05 01 0a 0b 01 03 61 02 01 0a 01 00 03 01", [{ a: false }, { a: true }]],
  ["a sealed class", "0a 13 03 54 03 61 01", withClass({ a: null }, "T")],
  [
    "a dynamic class",
    "0a 1b 03 54 03 61 01 03 62 02 01",
    withForm(withClass({ a: null, b: false }, "T"), { sealedCount: 1 }),
  ],
  ["a mixed array", "09 03 03 61 03 01 02", ecmaArray({ 0: false, a: true })],
  ["a date reference", "09 05 01 08 01 408f400000000000 08 02", twice(new Date(1000))],
  ["a fixed vector", "0d 03 01 ffffffff", withForm(Int32Array.of(-1), { fixedLength: true })],
  ["an unsigned vector", "0e 03 00 ffffffff", Uint32Array.of(0xffffffff)],
  ["a vector of objects", "10 03 00 03 2a 01", withForm([null], { vectorOf: "*" })],
  ["a dictionary", "11 03 00 04 01 03", new Map([[1, true]])],
];

for (
  const [version, table, decode, encode] of [
    [0, AMF0, (input: Uint8Array) => decodeAmf0(input)[0], (value: unknown) => encodeAmf0([value])],
    [3, AMF3, decodeAmf3, encodeAmf3],
  ] as const
) {
  for (const [name, hex, value] of table) {
    Deno.test(`AMF${version} reads and writes ${name}`, () => {
      assert.deepEqual(decode(bytes(hex)), value);
      assert.deepEqual(encode(value), bytes(hex));
      assert.deepEqual(encode(decode(bytes(hex))), bytes(hex));
    });
  }

  Deno.test(`AMF${version} carries any value there and back`, async () => {
    const key = fc.string({ minLength: 1, unit: "grapheme" });
    const leaves = [
      fc.double(),
      fc.integer(),
      fc.string({ unit: "grapheme" }),
      fc.boolean(),
      fc.constantFrom(null, undefined),
      fc.date({ noInvalidDate: true }),
      fc.uint8Array(),
    ];
    await fc.assert(
      fc.property(
        fc.anything({ key, values: leaves, withMap: true }),
        (value) => assert.deepEqual(decode(encode(value)), value),
      ),
      SEEDED,
    );
  });

  Deno.test(`AMF${version} decodes damaged input or throws a ProtocolError`, async () => {
    const samples = table.map(([, hex]) => bytes(hex)).filter(({ length }) => length < 100);
    await fc.assert(
      fc.property(
        fc.constantFrom(...samples),
        fc.array(fc.tuple(fc.nat(), fc.nat(255))),
        fc.nat(100),
        (sample, edits, length) => {
          const input = sample.slice();
          for (const [at, byte] of edits) input[at % input.length] = byte;
          try {
            decode(input.subarray(0, length));
          } catch (error) {
            assert.ok(error instanceof ProtocolError, error as Error);
          }
        },
      ),
      { ...SEEDED, numRuns: 5000 },
    );
  });

  Deno.test(`AMF${version} keeps __proto__ a plain key`, () => {
    const decoded = decode(encode(JSON.parse('{"__proto__":{"isAdmin":true}}'))) as Record<string, unknown>;
    assert.deepEqual([Object.keys(decoded), decoded.isAdmin], [["__proto__"], undefined]);
  });
}

Deno.test("AMF refuses false lengths, too many values and runaway expansion, by name", () => {
  assert.throws(() => decodeAmf0(bytes("0a ffffffff")), /cut short/);
  assert.throws(() => decodeAmf3(bytes("0f ffffffff 00")), /cut short/);
  assert.throws(() => decodeAmf0(new Uint8Array(MAX_AMF_VALUES + 1).fill(5)), /limit of 250000 AMF values/);
  const small = encodeAmf3(new Array(1000).fill("x".repeat(50_000)));
  assert.ok(small.length < 60_000);
  assert.throws(() => encodeAmf0([decodeAmf3(small)]), /more than 16777215 bytes/);
});

Deno.test("an AMF0 array that holds itself is relayed as it came", () => {
  const wire = bytes("08 00000001 0001 30 07 0000 000009");
  const [array] = decodeAmf0(wire) as unknown[][];
  assert.equal(array[0], array);
  assert.deepEqual(encodeAmf0([array]), wire);
});

Deno.test("a plain object with the class name of a Flex collection keeps its members in AMF3", () => {
  assert.deepEqual(decodeAmf3(encodeAmf3(withClass({ a: 1 }, "flex.messaging.io.ArrayCollection"))), { a: 1 });
});
