/** What is parsed for FMS scripts: their own files, and the answers of the servers that they call. */

import assert from "node:assert/strict";
import vm from "node:vm";
import { encodeUtf8 } from "../../src/base/bytes.ts";
import { ProtocolError } from "../../src/base/protocol_error.ts";
import { translate } from "../../src/scripting/asc/dialect/translate.ts";
import { readArchive, writeArchive } from "../../src/scripting/asc/files/archive.ts";
import { ScriptError } from "../../src/scripting/asc/script_error.ts";
import { decodePacket, encodePacket } from "../../src/scripting/asc/web/remoting_packet.ts";
import { readResponse, writeRequest } from "../../src/scripting/asc/web/soap.ts";
import { readWsdl } from "../../src/scripting/asc/web/wsdl.ts";
import { FragmentSplitter } from "../../src/scripting/asc/xml/splitters.ts";
import { parseTree } from "../../src/scripting/asc/xml/tree.ts";
import { mutate, mutateText } from "./mutate.ts";
import { type Target, unlessRefused } from "./target.ts";
import { anyValue, ODD_WORDS } from "./values.ts";

const XML_WORDS = [...ODD_WORDS, ...'< </ /> <!-- --> <![CDATA[ ]]> <? <!DOCTYPE &#x110000; &a; href="#a"'.split(" ")];
const SCRIPT_WORDS = "for each (|const |catch (e if |new |delete |.a|[a]|()|/|`|=>|\n|;|{|}|eval(".split("|");
const SCRIPT = `const A = 1;
function f(o) { const B = 2; for each (var v in o) try { o.a[v].b(new o.C(B++)) } catch (e if e.x) { continue } catch (e) {} }
label: do with (f) delete this.a.b; while (eval("A") in {get a() { return /a/.test('b') }})`;

/** A plain `Error` names what a document lacks. Its subclasses come from the engine, and so from a mistake of ours. */
function unlessLacking<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Error) || error.constructor !== Error) throw error;
  }
}

export const scriptXml: Target = async () => {
  const wsdl = await Deno.readTextFile(new URL("../../tests/fixtures/accounts.wsdl", import.meta.url));
  return (random) => {
    const text = mutateText(wsdl, random, XML_WORDS);
    parseTree(text, random.oneIn(2));
    const splitter = new FragmentSplitter();
    for (const piece of random.pieces(encodeUtf8(text))) splitter.push(new TextDecoder().decode(piece));
    for (const operation of unlessLacking(() => readWsdl(text))?.values() ?? []) {
      const envelope = unlessLacking(() => writeRequest(operation, ["a", { a: [1, true] }]));
      const echo = { ...operation, output: operation.input };
      if (envelope !== undefined) unlessLacking(() => readResponse(echo, mutateText(envelope, random, XML_WORDS)));
    }
  };
};

export const remoting: Target = () => (random) => {
  const bytes = encodePacket({
    headers: random.some(2, () => ({ name: "AppendToGatewayUrl", mustUnderstand: false, value: anyValue(random) })),
    bodies: random.some(2, () => ({ target: "/1/onResult", response: "null", value: anyValue(random) })),
  });
  unlessRefused(ProtocolError, () => decodePacket(mutate(bytes, random)));
};

export const scriptFiles: Target = () => {
  const archive = writeArchive(new Map([["main.asc", encodeUtf8(SCRIPT)], ["lib/a.asc", new Uint8Array()]]), "a.far");
  return (random) => {
    for (const name of unlessRefused(ScriptError, () => readArchive(mutate(archive, random), "a.far"))?.keys() ?? []) {
      assert.doesNotMatch(name, /^\/|(^|\/)\.\.(\/|$)/);
    }
    const code = unlessRefused(ScriptError, () => translate(mutateText(SCRIPT, random, SCRIPT_WORDS), "main.asc"));
    // Compiled, and never run.
    if (code !== undefined) new vm.Script(code);
  };
};
