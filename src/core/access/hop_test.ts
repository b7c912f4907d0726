import assert from "node:assert/strict";
import { HOP_VERSION, introduced, proofOf } from "./hop.ts";

const DIRECT = { ip: "192.0.2.1", localIp: "", protocol: "rtmp", url: "", agent: "", pageUrl: "", swfUrl: "" };
const FILE = { instance: ["hall"], name: ["show"], format: "flv", extension: "" };

function fileGranted(file: object, secret = "ours", isPlaced = true) {
  const fields = { version: HOP_VERSION, via: ["other"], role: "node", name: "other", app: "live", isPlaced };
  const claim = JSON.stringify({ ...fields, isLocal: false, isEncoder: false, feed: { id: "k", key: "k", file } });
  const challenge = Uint8Array.of(1);
  const given = { claim, challenge, proof: proofOf(secret, challenge, claim) };
  return introduced(DIRECT, "live", given, { id: "self", secrets: ["ours"] }).hop!.feed!.file;
}

Deno.test("only a proven node may ask for a file without the gates, and only inside the application's folders", () => {
  assert.deepEqual(fileGranted(FILE), FILE);
  assert.equal(fileGranted(FILE, "theirs"), undefined);
  assert.equal(fileGranted(FILE, "ours", false), undefined);
  for (const wrong of [{ name: [".."] }, { instance: ["a/../.."] }, { name: ["..\\a"] }, { extension: "/../a" }]) {
    assert.throws(() => fileGranted({ ...FILE, ...wrong }), { reason: "denied" });
  }
});
