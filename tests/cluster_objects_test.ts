/** Persistent shared objects in a cluster's store: large ones, removed ones, and those of earlier releases. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { LargeValue } from "../src/cluster/nodes/large_value.ts";
import { openStore } from "../src/cluster/nodes/nats.ts";
import { ClusterNode } from "../src/cluster/nodes/node.ts";
import { StoreShelf } from "../src/cluster/nodes/object_shelf.ts";
import { Owners } from "../src/cluster/nodes/owners.ts";
import { decodeObject } from "../src/core/shared/object_file.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { handler, REPOSITORY } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const ROOM = { kind: "room", virtualHost: "host", application: "chat", name: "lobby" } as const;
const SMALL = Uint8Array.of(1);
const large = () => new Uint8Array(randomBytes(1_200_000));
const assertSame = (actual, expected) => assert.equal(Buffer.compare(actual, expected), 0);

Deno.test("the store of shared objects", async (t) => {
  await using stack = new AsyncDisposableStack();
  const nats = stack.use(await Nats.start());
  const store = stack.adopt(await openStore(nats.settings, () => {}), (store) => store.close());
  const { streams } = stack.use(await nats.manager());
  const entriesIn = async (name: string) => (await streams.info(`KV_${name}`)).state.messages;
  const records = await store.bucket("records", 0);
  const owners = new Owners({ nodeId: "a", bucket: () => records, isGone: () => Promise.resolve(true), onChange() {} });
  const lease = await owners.take(ROOM);
  const shelfOn = (objects) =>
    new StoreShelf({ objects, owners }, { leaseOf: () => lease }, {
      name: "chat",
      host: { settings: { name: "host" } },
    });

  await t.step("keeps only the pieces of the latest value", async () => {
    const shelf = shelfOn(await store.bucket("sizes", 0));
    for (const [value, entries] of [[large(), 4], [large(), 4], [SMALL, 1], [large(), 4]] as const) {
      await (await shelf.open("lobby", "board")).save(value);
      assertSame((await shelf.open("lobby", "board")).bytes, value);
      assert.equal(await entriesIn("sizes"), entries);
    }
    assert.deepEqual(await shelf.names("lobby"), ["board"]);
    await shelf.remove("lobby", "board");
    assert.equal(await entriesIn("sizes"), 1);
  });

  await t.step("has the old value or the new one, at whichever write its node dies", async () => {
    const bucket = await store.bucket("crashes", 0);
    const [old, next] = [large(), large()];
    await (await shelfOn(bucket).open("lobby", "board")).save(old);
    // Three pieces and the manifest are written, and then the old pieces are purged.
    for (let survived = 0; survived <= 4; survived++) {
      let left = Infinity;
      const mortal = (name) => (...args) => left-- > 0 ? bucket[name](...args) : Promise.reject(new Error("dead"));
      const object = await shelfOn({ ...bucket, put: mortal("put"), purge: mortal("purge") }).open("lobby", "board");
      left = survived;
      const isSaved = await object.save(next).then(() => true, () => false);
      assert.equal(isSaved, survived === 4);
      assertSame((await shelfOn(bucket).open("lobby", "board")).bytes, isSaved ? next : old);
    }
    await (await shelfOn(bucket).open("lobby", "board")).save(SMALL);
    assert.equal(await entriesIn("crashes"), 1);
  });

  await t.step("lets no late writer harm the pieces, and notices when one is harmed", async () => {
    const bucket = await store.bucket("late", 0);
    const [late, owner] = [1, 2].map(() => new LargeValue(() => bucket, "key"));
    const stale = await late.put(large(), 0);
    const value = large();
    await owner.put(value, stale);
    const [piece] = await bucket.keys("piece.key");
    assert.equal(await late.put(large(), stale), undefined);
    await late.delete(stale);
    const read = async () => owner.assemble((await bucket.get("key")).value);
    assertSame(await read(), value);
    await bucket.put(piece, SMALL);
    await assert.rejects(read, /damaged/);
    await bucket.purge(piece);
    await assert.rejects(read, /missing/);
  });

  await t.step("opens what was stored in the first formats", async () => {
    const bucket = await store.bucket("first", 0);
    const stored = Deno.readTextFileSync(`${REPOSITORY}/tests/fixtures/stored/cluster-1/afterglow_objects.json`);
    for (const [key, text] of Object.entries(JSON.parse(stored))) await bucket.put(key, new TextEncoder().encode(text));
    for (const name of ["whole", "large"]) {
      const { bytes } = await shelfOn(bucket).open("lobby", name);
      assert.equal(decodeObject(new TextDecoder().decode(bytes)).slots.get("note").value, "in pieces");
    }
    assert.equal((await shelfOn(bucket).open("lobby", "removed", true)).isNew, false);
  });

  await t.step("does not take a removed object from a node's file again, once its marker has expired", async () => {
    const bucket = await store.bucket("imports", 0);
    const shelf = shelfOn(bucket);
    assert.ok((await shelf.open("lobby", "board", true)).isNew);
    const object = await shelf.open("lobby", "board", true);
    assert.ok(object.isNew);
    await object.save(SMALL);
    await shelf.remove("lobby", "board");
    await bucket.expireMarkers(0);
    assert.equal(await entriesIn("imports"), 1);
    const { isNew, bytes } = await shelf.open("lobby", "board", true);
    assert.deepEqual([isNew, bytes], [false, undefined]);
  });

  await t.step("is cleared of old delete markers by a node, and of nothing else", async () => {
    const bucket = await store.bucket("afterglow_objects", 0);
    for (const key of ["kept", "gone", "back", "last"]) await bucket.put(key, SMALL);
    for (const key of ["gone", "back"]) await bucket.delete(key);
    await bucket.put("back", SMALL);
    await bucket.expireMarkers(60_000);
    assert.equal(await entriesIn("afterglow_objects"), 4);
    await using later = new AsyncDisposableStack();
    const now = later.adopt(Date.now, (now) => void (Date.now = now));
    Date.now = () => now() + 2 * 3_600_000;
    const self = { id: "node", role: "node", name: "node", secret: undefined } as const;
    const advertised = { isSecure: false, hostname: "127.0.0.1", port: 1 };
    later.adopt(await ClusterNode.join(self, { nats: nats.settings, advertised }), (node) => node.leave());
    await until(async () => (await bucket.get("gone")).revision === 0);
    for (const key of ["kept", "back", "last"]) assert.deepEqual((await bucket.get(key)).value, SMALL);
  });
});

Deno.test("a shared object as large as one server allows moves to another node whole", async () => {
  const files = {
    "room/main.ts": handler(`
      const board = await app.sharedObject("board", { persistent: true });
      app.onConnect((client) => client.expose({
        write: (key: string, value: string) => void board.set(key, value),
        read: (key: string) => board.get(key),
      }));`),
  };
  await using nats = await Nats.start();
  await using first = await nats.node(files);
  const values = Array.from({ length: 8 }, () => randomBytes(500_000).toString("hex"));
  await using writer = await Peer.connect(first, "room");
  for (const [at, value] of values.entries()) await writer.call("write", `slot${at}`, value);
  await first.stop();
  assert.doesNotMatch(first.log, /Cannot save/);
  await using second = await nats.node(files);
  await using reader = await Peer.connect(second, "room");
  for (const [at, value] of values.entries()) assert.ok(await reader.call("read", `slot${at}`) === value);
});
