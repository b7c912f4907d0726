import { parseXml } from "@rgrove/parse-xml";
import * as fc from "fast-check";
import assert from "node:assert/strict";
import { ProtocolError } from "../../../base/protocol_error.ts";
import { decodePacket, encodePacket } from "./remoting_packet.ts";
import { readResponse, writeRequest } from "./soap.ts";
import { readWsdl } from "./wsdl.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const WSDL = Deno.readTextFileSync(new URL("../../../../tests/fixtures/accounts.wsdl", import.meta.url));
const OPERATIONS = readWsdl(WSDL);
const envelope = (body: string) => `<e:Envelope xmlns:e="urn:e"><e:Body>${body}</e:Body></e:Envelope>`;

const PACKET = {
  headers: [{ name: "h", mustUnderstand: true, value: null }],
  bodies: [{ target: "a.b", response: "/1", value: [true] }],
};
const PACKET_HEX = "0000 0001 000168 01 00000001 05 0001 0003612e62 00022f31 00000007 0a000000010101".replaceAll(
  " ",
  "",
);

Deno.test("a Remoting packet is written and read as its bytes", () => {
  assert.equal(encodePacket(PACKET).toHex(), PACKET_HEX);
  assert.deepEqual(decodePacket(Uint8Array.fromHex(PACKET_HEX)), PACKET);
});

Deno.test("decodePacket() gives a packet or a ProtocolError, whatever is changed", async () => {
  await fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(PACKET_HEX.length / 2), fc.nat(255)), { maxLength: 3 }), (changes) => {
      const bytes = Uint8Array.fromHex(PACKET_HEX);
      for (const [at, byte] of changes) bytes[at] = byte;
      try {
        decodePacket(bytes);
      } catch (error) {
        assert.ok(error instanceof ProtocolError, error as Error);
      }
    }),
    SEEDED,
  );
});

Deno.test("an encoded RPC has typed parts, and its answer may refer to values elsewhere", () => {
  const scale = OPERATIONS.get("Scale")!;
  const request = writeRequest(scale, [[1, 2.5], 2]).replace(/ xmlns:\w+="[^"]*"/g, "");
  assert.equal(
    /<soap:Body>(.*)<\/soap:Body>/.exec(request)![1],
    '<n:Scale><numbers xsi:type="t:Numbers" soapenc:arrayType="i:double[2]"><item xsi:type="t:double">1</item>' +
      '<item xsi:type="t:double">2.5</item></numbers><by xsi:type="t:double">2</by></n:Scale>',
  );
  const answer =
    '<R><return href="#a"/></R><multiRef id="a"><i>2</i><i href="#b"/></multiRef><multiRef id="b">INF</multiRef>';
  assert.deepEqual(readResponse(scale, envelope(answer)), { result: [2, Infinity] });
  assert.throws(() => readResponse(scale, envelope('<R><r href="#a"/></R><m id="a"><i href="#a"/></m>')), /limit|deep/);
});

Deno.test("a script's text stays text in a SOAP request", async () => {
  await fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(..."<>&\"'/]a é", "</n:name>") }), (name) => {
      assert.equal(parseXml(writeRequest(OPERATIONS.get("Login")!, [name])).root!.text, name);
    }),
    SEEDED,
  );
});

Deno.test("a WSDL with any part cut out is read, or refused in words", async () => {
  const parts = [...WSDL.matchAll(/ [\w:]+="[^"]*"|<[^<>]*\/>/g)];
  await fc.assert(
    fc.property(fc.constantFrom(...parts), ({ index, 0: part }) => {
      try {
        const operations = readWsdl(WSDL.slice(0, index) + WSDL.slice(index + part.length));
        for (const operation of operations.values()) writeRequest(operation, [["a"], 1]);
      } catch (error) {
        assert.equal((error as Error).name, "Error", error as Error);
      }
    }),
    SEEDED,
  );
});
