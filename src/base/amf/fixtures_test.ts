/** RocketAMF's fixtures. They are someone else's, so they are read from beside the repository, and skipped if absent. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { ByteReader } from "../bytes.ts";
import { Amf0Decoder, decodeAmf0 } from "./amf0_decoder.ts";
import { encodeAmf0 } from "./amf0_encoder.ts";
import { decodeAmf3 } from "./amf3_decoder.ts";
import { encodeAmf3 } from "./amf3_encoder.ts";
import { AmfXml, Budget, classOf } from "./values.ts";

const FOLDER = new URL("../../../../shared/amf-fixtures/", import.meta.url);
const ignore = !existsSync(FOLDER);
const read = (name: string) => Deno.readFileSync(new URL(`${name}.bin`, FOLDER));

const XML = '<parent><child prop="test" /></parent>';
const TIGHT_XML = new AmfXml('<parent><child prop="test"/></parent>', false);
const instance = (foo: string) => ({ baz: null, foo });
const pair = [instance("bar"), instance("asdf")];
const parent: Record<string, unknown> = { children: [], parent: null };
parent.children = [{ children: [], parent }, { children: [], parent }];
const [one, two, three] = [{ foo_one: "bar_one" }, { foo_two: "" }, { foo_three: 42 }];

const EXPECTED: Record<string, unknown> = {
  "amf0-boolean": true,
  "amf0-null": null,
  "amf0-undefined": undefined,
  "amf0-number": 3.5,
  "amf0-string": "this is a テスト",
  "amf0-complex-encoded-string": { shift: "Shift テスト", utf: "UTF テスト", zed: 5 },
  "amf0-date": new Date(Date.UTC(2020, 4, 30)),
  "amf0-time": new Date(Date.UTC(2003, 1, 13, 5)),
  "amf0-ecma-ordinal-array": [..."abcd"],
  "amf0-strict-array": [..."abcd"],
  "amf0-empty-string-key-hash": { c: "d", a: "b", "": "last" },
  "amf0-hash": { a: "b", c: "d" },
  "amf0-object": { bar: 3.14, foo: "baz" },
  "amf0-ref-test": { 0: { bar: 3.14, foo: "baz" }, 1: { bar: 3.14, foo: "baz" } },
  "amf0-typed-object": instance("bar"),
  "amf0-untyped-object": instance("bar"),
  "amf0-xml-doc": new AmfXml(XML, true),
  "amf3-0": 0,
  "amf3-null": null,
  "amf3-true": true,
  "amf3-false": false,
  "amf3-float": 3.5,
  "amf3-bigNum": 2 ** 1000,
  "amf3-max": 2 ** 28 - 1,
  "amf3-min": -(2 ** 28),
  "amf3-large-max": 2 ** 28,
  "amf3-large-min": -(2 ** 28) - 1,
  "amf3-string": "String . String",
  "amf3-symbol": "foo",
  "amf3-empty-string-ref": ["", ""],
  "amf3-string-ref": ["foo", "str", "foo", "str", "foo", { str: "foo" }],
  "amf3-encoded-string-ref": ["this is a テスト", "this is a テスト"],
  "amf3-complex-encoded-string-array": [5, "Shift テスト", "UTF テスト", 5],
  "amf3-date": new Date(0),
  "amf3-date-ref": [new Date(0), new Date(0)],
  "amf3-xml": TIGHT_XML,
  "amf3-xml-ref": [TIGHT_XML, TIGHT_XML],
  "amf3-xml-doc": new AmfXml(XML, true),
  "amf3-byte-array": new TextEncoder().encode("\0\x03これtest@"),
  "amf3-byte-array-ref": [Uint8Array.of(65, 83, 68, 70), Uint8Array.of(65, 83, 68, 70)],
  "amf3-empty-array": [],
  "amf3-empty-array-ref": [[], [], [], []],
  "amf3-primitive-array": [1, 2, 3, 4, 5],
  "amf3-array-ref": [[1, 2, 3], [..."abc"], [1, 2, 3], [..."abc"]],
  "amf3-associative-array": { 0: "bar1", 1: "bar2", 2: "bar3", 42: "bar", asdf: "fdsa", foo: "bar" },
  "amf3-mixed-array": [one, two, three, {}, [one, two, three], [], 42, "", [], "", {}, "bar_one", three],
  "amf3-hash": { answer: 42, foo: "bar" },
  "amf3-dynamic-object": { another_public_property: "a_public_value", nil_property: null, property_one: "foo" },
  "amf3-object-ref": [[{ foo: "bar" }, { foo: "bar" }], "bar", [{ foo: "bar" }, { foo: "bar" }]],
  "amf3-graph-member": parent,
  "amf3-typed-object": instance("bar"),
  "amf3-trait-ref": [instance("foo"), instance("bar")],
  "amf3-array-collection": ["foo", "bar"],
  "amf3-complex-array-collection": [["foo", "bar"], pair, pair],
  "amf3-empty-dictionary": new Map(),
  "amf3-dictionary": new Map<unknown, string>([["bar", "asdf1"], [instance("baz"), "asdf2"]]),
  "amf3-vector-int": Int32Array.of(4, -20, 12),
  "amf3-vector-uint": Uint32Array.of(4, 20, 12),
  "amf3-vector-double": Float64Array.of(4.3, -20.6),
  "amf3-vector-object": [instance("foo"), instance("bar"), instance("baz")],
};

/** We write time zone 0 and true counts, and JavaScript puts numeric keys first. */
const WRITTEN_OTHERWISE = /amf0-(date|time|hash|empty-string-key-hash)$|amf3-associative-array/;

for (const [name, expected] of Object.entries(EXPECTED)) {
  Deno.test(`the fixture ${name} decodes to its value, and encodes back`, { ignore }, () => {
    const isAmf0 = name.startsWith("amf0");
    const decode = (input: Uint8Array) => isAmf0 ? decodeAmf0(input)[0] : decodeAmf3(input);
    const value = decode(read(name));
    assert.deepEqual(value, expected);
    const encoded = isAmf0 ? encodeAmf0([value]) : encodeAmf3(value);
    if (WRITTEN_OTHERWISE.test(name)) assert.deepEqual(decode(encoded), expected);
    else assert.equal(encoded.toHex(), read(name).toHex());
  });
}

/** The bodies in a Remoting envelope, which has no headers in these. */
function bodiesOf(name: string): unknown[] {
  const reader = new ByteReader(read(name), name);
  reader.u32();
  return Array.from({ length: reader.u16() }, () => {
    reader.bytes(reader.u16());
    reader.bytes(reader.u16());
    reader.u32();
    return new Amf0Decoder(reader, new Budget()).read();
  });
}

Deno.test(
  "the Remoting fixtures' bodies decode, and an unknown externalizable class is refused by name",
  { ignore },
  () => {
    assert.deepEqual(bodiesOf("simple-request"), [["first_arg", "second_arg"]]);
    assert.equal(bodiesOf("multiple-simple-request").length, 2);
    assert.deepEqual(bodiesOf("simple-response"), ["hello"]);
    assert.equal((bodiesOf("amf0-error-response")[0] as { faultString: string }).faultString, "Error message");
    const classes = {
      "remotingMessage": "Remoting",
      "flex-request": "Remoting",
      "commandMessage": "Command",
      "unsupportedCommandMessage": "Command",
      "acknowledge-response": "Acknowledge",
    };
    for (const [name, kind] of Object.entries(classes)) {
      assert.equal(
        classOf(bodiesOf(name).flat()[0] as object),
        `flex.messaging.messages.${kind}Message`,
      );
    }
    assert.throws(() => bodiesOf("blaze-response"), /externalizable class DSK/);
    assert.throws(() => decodeAmf3(read("amf3-externalizable")), /externalizable class ExternalizableTest/);
  },
);
