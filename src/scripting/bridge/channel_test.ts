import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Channel } from "./channel.ts";
import { FrameWriter } from "./frames.ts";
import { TO_SERVER } from "./messages.ts";

function frame(head: unknown, values: unknown[] = []) {
  const writer = new FrameWriter();
  writer.add(head, values);
  return writer.take();
}

function receive(...parts: Uint8Array[]) {
  const handled: unknown[] = [];
  const channel = new Channel({
    incoming: TO_SERVER,
    handle: (...message) => void handled.push(message),
    write() {},
    onError: assert.ifError,
  });
  for (const part of parts) for (channel.push(part); channel.step(););
  return handled;
}

Deno.test("Channel reads messages cut anywhere", () => {
  const params = { run: 1, clients: ["é"], method: "m" };
  const wire = Uint8Array.of(...frame(["notify", 0, params], [new Date(1)]), ...frame(["stats", 0, { run: 2 }]));
  for (let cut = 1; cut < wire.length; cut++) {
    assert.deepEqual(receive(wire.slice(0, cut), wire.slice(cut)), [["notify", params, [new Date(1)]], ["stats", {
      run: 2,
    }, []]]);
  }
});

Deno.test("Channel hands on nothing but a known message with the right parameters", async () => {
  const heads = [null, ["stats"], ["constructor", 0, {}], ["stats", 0, null], ["stats", 0, { run: "1" }], ["log", 0, {
    run: 1,
    level: "constructor",
    text: "",
  }], ["setAccess", 0, { run: 1, client: "", access: "peer", entries: [] }]];
  for (const head of heads) assert.throws(() => receive(frame(head)), { name: "ProtocolError" });
  await fc.assert(
    fc.property(fc.constantFrom(...Object.keys(TO_SERVER)), fc.jsonValue(), (op, params) => {
      assert.throws(() => receive(frame([op, 0, params])), { name: "ProtocolError" });
    }),
    { seed: 10, numRuns: 500 },
  );
  assert.throws(() => receive(new Uint8Array(8).fill(255)), /not a frame/);
});
