/** Remote shared objects, with no script and with one. */
import assert from "node:assert/strict";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, handler, settings, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const USE = [{ kind: "use" }];
const FRESH = [{ kind: "use-success" }, { kind: "clear" }];
const set = (key: string, value: unknown) => ({ kind: "request-change", key, value });
const remove = (key: string) => ({ kind: "request-remove", key });
const changed = (key: string, value: unknown) => ({ kind: "change", key, value });
const status = (code: string) => [{ kind: "status", code: `SharedObject.${code}`, level: "error" }];
const update = async (peer: Peer) => (await peer.next("sharedObject")).info;
const serve = (files = {}) => TestServer.start({ files: { "app/": "", ...files } });

async function exchange(peer: Peer, events: unknown[], options = {}, name = "o") {
  peer.sharedObject(name, events, options);
  return (await update(peer)).events;
}

Deno.test("AMF0 and AMF3 clients share changes, removals and messages, with no script", async () => {
  await using server = await serve();
  await using old = await Peer.connect(server, "app/room");
  await using modern = await Peer.connect(server, "app/room", { objectEncoding: 3 });
  await using elsewhere = await Peer.connect(server, "app/other");
  for (const peer of [old, modern, elsewhere]) assert.deepEqual(await exchange(peer, USE), FRESH);

  const batch = [set("a", { when: new Date(1) }), set("b", Uint8Array.of(7))];
  assert.deepEqual(await exchange(modern, batch), [{ kind: "success", key: "a" }, { kind: "success", key: "b" }]);
  assert.deepEqual(await update(old), {
    name: "o",
    version: 1,
    isPersistent: false,
    events: batch.map(({ key, value }) => changed(key, value)),
  });
  for (
    const [sent, heard] of [
      [remove("a"), { kind: "remove", key: "a" }],
      ...[{ kind: "send", method: "hi", args: [1, "two"] }].map((event) => [event, event]),
    ]
  ) {
    assert.deepEqual(await exchange(old, [sent]), [heard]);
    assert.deepEqual(await update(modern), { name: "o", version: 2, isPersistent: false, events: [heard] });
  }
  assert.deepEqual([old.events.all.at(-1)!.type, modern.events.all.at(-1)!.type], [19, 16]);
  assert.deepEqual(await exchange(elsewhere, USE), FRESH);
  assert.deepEqual(await exchange(old, USE, {}, "/o"), [...FRESH, changed("b", Uint8Array.of(7))]);
});

Deno.test("a temporary object ends with its last user, and cannot also be persistent", async () => {
  await using server = await serve();
  await using peer = await Peer.connect(server, "app");
  await exchange(peer, USE);
  await exchange(peer, [set("a", 1)]);
  assert.deepEqual(await exchange(peer, USE, { isPersistent: true }), status("BadPersistence"));
  assert.deepEqual(await exchange(peer, [{ kind: "release" }, ...USE]), FRESH);
  assert.ok(!server.has("app/sharedobjects"));
});

Deno.test("of two changes made against one version, the later is answered with the earlier", async () => {
  await using server = await serve();
  await using one = await Peer.connect(server, "app");
  await using two = await Peer.connect(server, "app");
  for (const peer of [one, two]) await exchange(peer, USE);
  for (const version of [0, 1, 1]) {
    assert.deepEqual(await exchange(one, [set("a", version)], { version }), [{ kind: "success", key: "a" }]);
    await update(two);
  }
  assert.deepEqual(await exchange(two, [set("a", "late")], { version: 1 }), [changed("a", 1)]);
  assert.deepEqual(await exchange(two, [set("big", "x".repeat(2_000_000))]), [{ kind: "remove", key: "big" }]);
  await server.logged(/Refused a change to "big".*at most 1048576 bytes/);
});

Deno.test("a client that returns with a recent copy gets the differences, and with an old one everything", async () => {
  await using server = await serve({
    "app/Application.xml": settings("<SharedObjManager><ResyncDepth>2</ResyncDepth></SharedObjManager>"),
  });
  const options = { isPersistent: true };
  await using writer = await Peer.connect(server, "app");
  await exchange(writer, USE, options);
  for (const change of [set("a", 1), set("b", 2), remove("a"), set("c", 3)]) await exchange(writer, [change], options);
  await using reader = await Peer.connect(server, "app");
  assert.deepEqual(await exchange(reader, USE, { ...options, version: 2 }), [FRESH[0], changed("c", 3), {
    kind: "remove",
    key: "a",
  }]);
  for (const version of [0, 1, 99]) {
    assert.deepEqual(await exchange(reader, USE, { ...options, version }), [
      ...FRESH,
      changed("b", 2),
      changed("c", 3),
    ]);
  }
});

Deno.test("a persistent object survives kill -9, and a file that cannot be read is never overwritten", async () => {
  const newer = '{"format":"afterglow-shared-object","formatVersion":2}';
  await using server = await serve({ "app/sharedobjects/room/newer.json": newer });
  const options = { isPersistent: true };
  await using before = await Peer.connect(server, "app/room");
  await exchange(before, USE, options, "dir/é");
  await exchange(before, [set("__proto__", new Date(7))], options, "dir/é");
  await until(() => server.has("app/sharedobjects/room/dir/é.json"));
  await server.crash();
  await server.launch();
  await using after = await Peer.connect(server, "app/room");
  assert.deepEqual(await exchange(after, USE, options, "dir/é"), [...FRESH, changed("__proto__", new Date(7))]);
  for (const name of ["newer", "../../main", ""]) {
    assert.deepEqual(await exchange(after, USE, options, name), status("ObjectCreationFailed"));
  }
  await server.logged(/format version 2, and this release reads 1/);
  assert.equal(new TextDecoder().decode(server.read("app/sharedobjects/room/newer.json")), newer);
});

Deno.test("a file of format version 1 opens", async () => {
  const stored =
    '{"format":"afterglow-shared-object","formatVersion":1,"version":4,"slots":[{"key":"topic","version":3,"amf3":"BgtoZWxsbw=="}]}';
  await using server = await serve({ "app/sharedobjects/_definst_/o.json": stored });
  await using peer = await Peer.connect(server, "app");
  peer.sharedObject("o", USE, { isPersistent: true });
  assert.deepEqual(await update(peer), {
    name: "o",
    version: 4,
    isPersistent: true,
    events: [...FRESH, changed("topic", "hello")],
  });
});

Deno.test("access lists, and the applications that ship, keep clients out", async () => {
  await using server = await serve({
    "app/main.ts": handler(
      `app.onConnect((client) => { client.readAccess = ["open", "mine"]; client.writeAccess = ["mine"]; });`,
    ),
  });
  await using peer = await Peer.connect(server, "app");
  assert.deepEqual(await exchange(peer, USE, {}, "closed"), status("NoReadAccess"));
  for (const name of ["open", "mine/x"]) await exchange(peer, USE, {}, name);
  for (const event of [set("a", 1), remove("a"), { kind: "send", method: "m", args: [] }]) {
    assert.deepEqual(await exchange(peer, [event], {}, "open"), status("NoWriteAccess"));
  }
  assert.deepEqual(await exchange(peer, [set("a", 1)], {}, "mine/x"), [{ kind: "success", key: "a" }]);
  for (const app of ["live", "vod", "HelloWorld"]) {
    await using stranger = await Peer.connect(server, app);
    assert.deepEqual(await exchange(stranger, USE, { isPersistent: true }), status("NoReadAccess"));
  }
});

const KEEPER = handler(`const o = await app.sharedObject("o", { persistent: true });
  const seen = [];
  o.onChange((key, value) => seen.push([key, value]));
  o.expose({ ping: (n) => o.send("pong", n + 1) });
  app.onStop(() => o.set("stopped", true));
  app.onConnect((client) => client.expose({
    write() { o.set("a", 1); o.set("b", [2]); o.delete("a"); o.get("b").push("only a copy"); },
    race: (value) => o.set("raced", value),
    state: () => ({ seen, values: Object.fromEntries(o.keys().map((key) => [key, o.get(key)])) }),
  }));`);

Deno.test("a handler reads, writes and watches an object, and its changes travel as one update", async () => {
  await using server = await serve({ "app/main.ts": KEEPER });
  const options = { isPersistent: true };
  await using peer = await Peer.connect(server, "app");
  await exchange(peer, USE, options);
  await peer.call("write");
  assert.deepEqual(await update(peer), { name: "o", version: 1, isPersistent: true, events: [changed("b", [2])] });
  await exchange(peer, [set("c", 3), remove("b")], options);
  assert.deepEqual(await peer.call("state"), { seen: [["c", 3], ["b", undefined]], values: { c: 3 } });
  await exchange(peer, [{ kind: "send", method: "ping", args: [1] }], options);
  assert.deepEqual((await update(peer)).events, [{ kind: "send", method: "pong", args: [2] }]);

  await server.stop();
  await server.launch();
  await using later = await Peer.connect(server, "app");
  assert.deepEqual((await later.call("state")).values, { c: 3, stopped: true });
});

Deno.test("a handler's copy agrees with the server's when both sides write at once", async () => {
  await using server = await serve({ "app/main.ts": KEEPER });
  await using peer = await Peer.connect(server, "app");
  await exchange(peer, USE, { isPersistent: true });
  for (let round = 0; round < 50; round++) {
    const called = peer.call("race", `handler ${round}`);
    if (round % 2) await peer.sync();
    peer.sharedObject("o", [set("raced", `client ${round}`)], { isPersistent: true });
    await called;
    await peer.call("state");
    await peer.sync();
    peer.forget();
    const [, , { value }] = await exchange(peer, USE, { isPersistent: true });
    assert.equal((await peer.call("state")).values.raced, value);
  }
});

Deno.test("an object is charged for the memory of its values, not only their bytes", async () => {
  await using server = await serve();
  await using peer = await Peer.connect(server, "app");
  await exchange(peer, USE);
  assert.deepEqual(await exchange(peer, [set("a", Array.from({ length: 200_000 }, () => ({})))]), [{
    kind: "remove",
    key: "a",
  }]);
  await server.logged(/at most 8388608 bytes/);
});

Deno.test("a client that asks for a large object over and over does not hold up others", async () => {
  await using server = await serve();
  await using greedy = await Peer.connect(server, "app");
  await using other = await Peer.connect(server, "live");
  await exchange(greedy, USE);
  await exchange(greedy, Array.from({ length: 5000 }, (_, at) => set(`key${at}`, at)));
  await exchange(greedy, new Array(50_000).fill(USE[0]));
  await other.sync();
  assert.ok(greedy.events.all.length < 10_000);
});

Deno.test("a client cannot keep a handler from its object by taking the name first", async () => {
  await using server = await serve({
    "app/main.ts": exposing(`open: async () => (await app.sharedObject("o", { persistent: true })).name`),
  });
  await using peer = await Peer.connect(server, "app");
  await exchange(peer, USE);
  assert.equal(await peer.call("open"), "o");
});
