/** What the cluster relies on in NATS, held against the real server. */

import assert from "node:assert/strict";
import { LargeValue } from "../src/cluster/nodes/large_value.ts";
import { openStore } from "../src/cluster/nodes/nats.ts";
import { ClusterNode } from "../src/cluster/nodes/node.ts";
import { StoreShelf } from "../src/cluster/nodes/object_shelf.ts";
import { keyOf, type Lease, Owners, RECORD_LIFE_MS } from "../src/cluster/nodes/owners.ts";
import type { Rooms } from "../src/cluster/nodes/rooms.ts";
import { type Bucket, encodeRecord } from "../src/cluster/nodes/store.ts";
import type { NatsSettings } from "../src/config/settings/cluster_settings.ts";
import type { Application } from "../src/core/apps/application.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, keepPublishing } from "./support/scaling.ts";
import { makeCertificate } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const VALUE = Uint8Array.of(1);
const ROOM = { kind: "room", virtualHost: "host", application: "chat", name: "lobby" } as const;
/** Without a remedy, NATS 2.9.10 lets several writers win in more than half of these. */
const ROUNDS = 30;
/** A third of the consumers are put on the dead server. */
const CONSUMER_ROUNDS = 4;

async function storeAt(stack: AsyncDisposableStack, settings: NatsSettings, warnings: string[] = []) {
  return stack.adopt(await openStore(settings, (warning) => warnings.push(warning)), (store) => store.close());
}

Deno.test("on a NATS cluster", async (t) => {
  await using stack = new AsyncDisposableStack();
  const servers = await Nats.cluster(stack, 3);
  const warnings: string[] = [];
  const buckets: Bucket[] = [];
  for (const { settings } of servers) {
    const store = await storeAt(stack, settings, warnings);
    buckets.push((await until(() => store.bucket("raced", 0).catch(() => undefined)))!);
  }
  const { config, cluster } = await stack.use(await servers[0].manager()).streams.info("KV_raced");
  assert.equal(config.num_replicas, 3);
  assert.deepEqual(warnings, []);

  await t.step("one of the writers over a revision wins", async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const key = `key${round}`;
      let revision = 0;
      for (const _over of ["nothing", "a value"]) {
        const won = (await Promise.all(buckets.map((bucket) => bucket.put(key, VALUE, revision)))).filter(Boolean);
        assert.equal(won.length, 1);
        revision = won[0]!;
      }
      const [written] = await Promise.all([buckets[0].put(key, VALUE, revision), buckets[1].delete(key, revision)]);
      assert.deepEqual((await buckets[2].get(key)).value, written === undefined ? undefined : VALUE);
    }
  });

  await t.step("a large value replaces another, whichever servers are asked", async () => {
    let revision = 0;
    for (const [at, bucket] of buckets.entries()) {
      const value = new Uint8Array(1_100_000).fill(at);
      revision = (await new LargeValue(() => bucket, "large").put(value, revision))!;
      const reader = buckets[(at + 1) % buckets.length];
      const read = await new LargeValue(() => reader, "large").assemble((await reader.get("large")).value!);
      assert.equal(Buffer.compare(read, value), 0);
    }
    await until(async () => (await buckets[0].keys("piece.large")).length === 3);
  });

  await t.step("listings and watches go on while a server is dead", async () => {
    // One that leads nothing, which spares the wait for an election.
    const dead = servers.findIndex(({ process }, at) =>
      `n${at}` !== cluster?.leader && !/Self is new .*metadata leader/.test(process.output)
    );
    const bucket = buckets[(dead + 1) % servers.length];
    await bucket.put("left.one", VALUE);
    await servers[dead].process[Symbol.asyncDispose]();
    await Promise.all(Array.from({ length: CONSUMER_ROUNDS }, async () => {
      assert.deepEqual(await bucket.keys("left"), ["left.one"]);
      const heard = new Set<string>();
      const stop = await bucket.watch((key) => heard.add(key));
      await until(() => heard.has("left.one")).finally(stop);
    }));
  });
});

Deno.test("a bucket that a NATS cluster cannot replicate draws a warning", async () => {
  await using stack = new AsyncDisposableStack();
  const [{ settings }] = await Nats.cluster(stack, 2);
  const warnings: string[] = [];
  const store = await storeAt(stack, settings, warnings);
  await until(() => store.bucket("lone", 0).catch(() => undefined));
  assert.match(warnings.join(), /bucket lone has one replica/);
});

Deno.test("on one NATS server", async (t) => {
  await using stack = new AsyncDisposableStack();
  const nats = stack.use(await Nats.start());
  const store = await storeAt(stack, nats.settings);
  const manager = stack.use(await nats.manager());

  await t.step("a listing or a watch leaves no consumer behind", async () => {
    const bucket = await store.bucket("listed", 0);
    assert.deepEqual(await bucket.keys("a"), []);
    for (const key of ["a.kept", "a.deleted", "b.other"]) await bucket.put(key, VALUE);
    await bucket.delete("a.deleted");
    assert.deepEqual(await bucket.keys("a"), ["a.kept"]);
    (await bucket.watch(() => {}))();
    await until(async () => (await manager.streams.info("KV_listed")).state.consumer_count === 0);
  });

  await t.step("an owner that has not yet heard of its successor can neither open nor remove an object", async () => {
    const [records, objects] = [await store.bucket("records", 0), await store.bucket("objects", 0)];
    const application = { name: ROOM.application, host: { settings: { name: ROOM.virtualHost } } } as Application;
    const takeOver = async (nodeId: string) => {
      const owners = new Owners({ nodeId, bucket: () => records, isGone: () => Promise.resolve(true), onChange() {} });
      const lease = await owners.take(ROOM) as Lease;
      return new StoreShelf(
        { objects, owners } as ClusterNode,
        { leaseOf: () => lease } as unknown as Rooms,
        application,
      );
    };
    const [first, second, last] = [await takeOver("first"), await takeOver("second"), await takeOver("last")];
    await (await last.open(ROOM.name, "board")).save(VALUE);
    await assert.rejects(first.remove(ROOM.name, "board"), /does not own/);
    await assert.rejects(second.open(ROOM.name, "board"), /does not own/);
    assert.deepEqual((await last.open(ROOM.name, "board")).bytes, VALUE);
    await last.remove(ROOM.name, "board");
    assert.deepEqual(await last.names(ROOM.name), []);
  });

  await t.step("a node that joins takes nothing from one that may be about to renew", async () => {
    // So it stands just after an outage: the record is there, and its node's lease has run out.
    const records = await store.bucket("afterglow_owners", RECORD_LIFE_MS);
    await records.put(keyOf(ROOM), encodeRecord({ subject: ROOM, node: "away", isOffered: false }));
    const self = { id: "new", role: "node", name: "new", secret: undefined } as const;
    const advertised = { isSecure: false, hostname: "127.0.0.1", port: 1 };
    const node = await ClusterNode.join(self, { nats: nats.settings, advertised });
    assert.equal(await node.take(ROOM).finally(() => node.leave()), "away");
  });
});

Deno.test("a node notices when it no longer hears who owns what", async (t) => {
  await using nats = await Nats.start();
  await using manager = await nats.manager();
  await using deaf = await nats.node();
  // As when the NATS server that serves this watch dies, and the one that serves the heartbeats lives.
  for await (const { stream_name, name } of manager.consumers.list("KV_afterglow_owners")) {
    await manager.consumers.delete(stream_name, name);
  }
  await using other = await nats.node({ "plain/": "" });
  await using encoder = await Peer.publishing(other, "live", "cam");
  using _frames = keepPublishing(encoder);
  await using viewer = await Peer.playing(deaf, "live", "cam");
  await assertFlows(viewer);
  await deaf.logged(/store is down \(it has fallen silent/);

  await t.step("and all that the nodes have stored has a format version", async () => {
    await using user = await Peer.connect(other, "plain");
    user.sharedObject("o", [{ kind: "use" }, { kind: "request-change", key: "k", value: "v" }], { isPersistent: true });
    await nats.stored(/"key":"k"/);
    await using stack = new AsyncDisposableStack();
    const store = await storeAt(stack, nats.settings);
    for await (const { config, state } of manager.streams.list()) {
      const bucket = await store.bucket(config.name.replace("KV_", ""), 0);
      const values: Uint8Array[] = [];
      stack.defer(await bucket.watch((_key, { value }) => value && values.push(value)));
      await until(() => values.length >= state.messages);
      assert.ok(values.length > 0);
      for (const value of values) assert.equal(JSON.parse(new TextDecoder().decode(value)).formatVersion, 1);
    }
  });
});

Deno.test("a NATS server that is named by its address needs a certificate for that address", async () => {
  const connectTo = async (names: string, host: string) => {
    await using stack = new AsyncDisposableStack();
    const nats = stack.use(
      await Nats.start(async (folder) => {
        await makeCertificate(folder, "Test", names);
        return ["--tls", "--tlscert", folder.at("cert.pem"), "--tlskey", folder.at("key.pem")];
      }),
    );
    const tls = { caFile: nats.folder.at("cert.pem") };
    await storeAt(stack, { ...nats.settings, servers: [`${host}:${nats.port}`], tls });
  };
  await connectTo("IP:127.0.0.1", "127.0.0.1");
  await assert.rejects(connectTo("DNS:localhost", "127.0.0.1"), /does not match/);
  await assert.rejects(connectTo("DNS:other.test,IP:127.0.0.1", "localhost"), /does not match/);
});
