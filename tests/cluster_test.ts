import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Admin } from "./support/admin.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertCarries, assertFlows, count, edgeOf, keepPublishing, WITH_SECRET } from "./support/scaling.ts";
import { afterglow, Folder, handler, makeCertificate, settings, type TestServer } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";
import { until } from "./support/waiting.ts";

const FILES = {
  "room/main.ts": handler(`
    const run = crypto.randomUUID();
    const board = await app.sharedObject("board", { persistent: true });
    app.onConnect((client) => client.expose({
      run: () => run,
      whoAmI: () => client.ip,
      shout: (text: string) => app.broadcast("heard", text),
      write: (value: string) => board.set("note", value),
      read: () => board.get("note"),
    }));
  `),
  "clock/main.ts": handler(`console.log("the clock runs");`),
  "clock/Application.xml": settings("<LoadOnStartup>true</LoadOnStartup>"),
  "plain/": "",
};
const PERSISTENT = { isPersistent: true };
const hasValue = (value: string) => ({ info }: { info: { events: { value?: unknown }[] } }) =>
  info.events.some((event) => event.value === value);

/** The run that answers, once it is another than `former`. A call that is under way as the room moves fails. */
function nextRun(peer: Peer, former: string): Promise<string> {
  return until(async () => {
    const { values, info } = await peer.ask("run");
    return values[0] === "_result" && info !== former && info;
  });
}

async function revive(node: TestServer) {
  await node.launch();
  await until(() => count(node, /is in the cluster/) >= 3);
}

Deno.test("a cluster of three", async (t) => {
  await using nats = await Nats.start();
  await using a = await nats.node(FILES);
  await a.logged(/the clock runs/);
  await using b = await nats.node(FILES);
  await using c = await nats.node(FILES);

  await t.step("plays from any node what is published to any, and through an edge", async () => {
    await using edge = await edgeOf([c]);
    await assertCarries(a, [a, b, c, edge], "live/show");
    assert.equal(count(a, / pulls "show"/), 2);
  });

  await t.step("gives a stream to one publisher, unless that falls silent", async () => {
    await using first = await Peer.publishing(a, "live", "one");
    await using viewer = await Peer.playing(c, "live", "one");
    await using second = await Peer.connect(b, "live");
    {
      using _frames = keepPublishing(first, 1);
      await assertFlows(viewer, 1);
      await second.publish("one");
      await second.next("NetStream.Publish.BadName");
    }
    await until(async () => {
      second.tell(1, "publish", "one");
      return (await second.events.take(({ label }) => /Publish\./.test(label))).label.endsWith("Start");
    });
    using _frames = keepPublishing(second, 2);
    await first.next("NetStream.Publish.BadName");
    await first.next("close");
    await assertFlows(viewer, 2);
  });

  await t.step("runs a room once, however many nodes are asked at once", async () => {
    await using stack = new AsyncDisposableStack();
    const stranger = stack.use(await Stranger.to(b.port));
    const peers = await Promise.all([a, b, c, stranger].map(async (at) => stack.use(await Peer.connect(at, "room/1"))));
    assert.equal(new Set(await Promise.all(peers.map((peer) => peer.call("run")))).size, 1);
    await peers[0].call("shout", "hello");
    for (const peer of peers) assert.equal((await peer.next("heard")).info, "hello");
    assert.equal(await peers[3].call("whoAmI"), "127.0.0.2");
    await peers[3].publish("cam");
    await peers[3].next("NetStream.Publish.BadName");
    stack.use(keepPublishing(stack.use(await Peer.publishing(b, "room/1", "cam"))));
    for (const node of [a, c]) await assertFlows(stack.use(await Peer.playing(node, "room/1", "cam")));
    assert.deepEqual([a, b, c].map((node) => count(node, /the clock runs/)), [1, 0, 0]);
  });

  await t.step("shows its nodes and owners", async () => {
    await using _room = await Peer.connect(b, "room/shown");
    await using _encoder = await Peer.publishing(c, "live", "shown");
    const admin = new Admin(a);
    const { items } = await admin.until("owners?search=shown", ({ total }) => total === 2);
    assert.deepEqual(items.map(({ kind, node }: Record<string, string>) => [kind, node]), [
      ["stream", `127.0.0.1:${c.port}`],
      ["room", `127.0.0.1:${b.port}`],
    ]);
    assert.deepEqual((await admin.items("servers")).map(({ role, state, isSelf }) => [role, state, isSelf]), [
      ["store", "up", false],
      ["node", "up", true],
      ["node", "up", false],
      ["node", "up", false],
    ]);
    const metrics = (await admin.fetch("metrics")).text;
    assert.ok(metrics.includes(`afterglow_cluster_owned{kind="stream",node="127.0.0.1:${c.port}"} 1`), metrics);
  });

  await t.step("shares the objects of an application with no script", async () => {
    await using here = await Peer.connect(a, "plain");
    await using there = await Peer.connect(b, "plain");
    for (const peer of [here, there]) peer.sharedObject("o", [{ kind: "use" }], PERSISTENT);
    for (const peer of [here, there]) await peer.next("sharedObject");
    here.sharedObject("o", [{ kind: "request-change", key: "k", value: "v" }], PERSISTENT);
    await there.next("sharedObject", hasValue("v"));
  });

  await t.step("moves a killed node's rooms within 10 s, and resumes its viewers", async () => {
    await using owner = await Peer.connect(a, "room/2");
    await using member = await Peer.connect(b, "room/2");
    member.sharedObject("board", [{ kind: "use" }], PERSISTENT);
    await owner.call("write", "kept");
    await nats.stored(/"key":"note"/);
    const run = await member.call("run");
    await using encoder = await Peer.publishing(a, "live", "cam");
    using _frames = keepPublishing(encoder, 1);
    await using viewer = await Peer.playing(c, "live", "cam");
    await assertFlows(viewer, 1);
    await member.next("sharedObject", hasValue("kept"));

    await a.crash();
    const killedAtMs = performance.now();
    const moving = nextRun(member, run).then(() => performance.now() - killedAtMs);
    await using again = await Peer.publishing(b, "live", "cam");
    using _more = keepPublishing(again, 2);
    await assertFlows(viewer, 2);
    assert.ok(await moving < 10_000, `${await moving} ms`);
    assert.equal(await member.call("read"), "kept");
    await member.next("sharedObject", hasValue("kept"));
    await until(() => count(b, /the clock runs/) + count(c, /the clock runs/) === 1);
    await revive(a);
    await using late = await Peer.connect(c, "plain");
    late.sharedObject("o", [{ kind: "use" }], PERSISTENT);
    await late.next("sharedObject", hasValue("v"));
  });

  await t.step("stops an owner that was paused past its lease", async () => {
    await using stale = await Peer.connect(a, "room/3");
    await using member = await Peer.connect(b, "room/3");
    await using encoder = await Peer.publishing(a, "live", "paused");
    const run = await member.call("run");
    a.process.kill("SIGSTOP");
    try {
      stale.tell(0, "write", "stale");
      await nextRun(member, run);
      await member.call("write", "fresh");
    } finally {
      a.process.kill("SIGCONT");
    }
    await stale.next("NetConnection.Connect.AppShutdown");
    await encoder.next("NetStream.Publish.BadName");
    await using back = await Peer.connect(a, "room/3");
    assert.equal(await back.call("run"), await member.call("run"));
    assert.equal(await back.call("read"), "fresh");
  });

  await t.step("goes on while NATS is down, and starts nothing", async () => {
    await using encoder = await Peer.publishing(b, "live", "steady");
    using _frames = keepPublishing(encoder);
    await using viewer = await Peer.playing(c, "live", "steady");
    await using owner = await Peer.connect(b, "room/4");
    await using member = await Peer.connect(c, "room/4");
    const run = await owner.call("run");
    await assertFlows(viewer);

    await nats.process[Symbol.asyncDispose]();
    for (const node of [a, b, c]) await node.logged(/store is down/);
    assert.equal((await new Admin(a).items("servers"))[0].state, "down");
    assert.match((await Peer.refusal(a, "room/new")).description, /store cannot be reached, so no room can start/);
    await using refused = await Peer.connect(a, "live");
    await refused.publish("new");
    assert.match((await refused.next("NetStream.Failed")).info.description, /so no stream can start/);
    await using joiner = await Peer.playing(a, "live", "steady");
    // Longer than a lease, by the stream's clock.
    const fromMs = viewer.media.at(-1)!.timeMs;
    await joiner.next("video", ({ timeMs }) => timeMs > fromMs + 5500);
    assert.equal(await member.call("run"), run);

    await nats.launch();
    for (const node of [a, b, c]) await node.logged(/store is back/);
    await using _new = await Peer.publishing(a, "live", "new");
    await using late = await Peer.connect(a, "room/4");
    assert.equal(await late.call("run"), run);
    await assertFlows(viewer);
    assert.equal(count(b, /no longer owns "4"/), 0);
  });

  await t.step("hands its rooms over on SIGTERM, with what was not yet stored", async () => {
    await using owner = await Peer.connect(c, "room/5");
    await using member = await Peer.connect(b, "room/5");
    const run = await owner.call("run");
    owner.sharedObject("board", [{ kind: "use" }, { kind: "request-change", key: "note", value: "last" }], PERSISTENT);
    await owner.next("sharedObject", ({ info }) => info.events[0].kind === "success");
    await c.stop();
    await owner.next("NetConnection.Connect.AppShutdown");
    await b.logged(new RegExp(`:${c.port} has left the cluster`));
    await nextRun(member, run);
    assert.equal(await member.call("read"), "last");
    assert.equal(count(b, new RegExp(`:${c.port} has lost its lease`)), 0);
  });
});

Deno.test("NATS with a password and TLS, and mistakes in joining", async () => {
  const password = "a/long@password";
  await using nats = await Nats.start(async (folder) => {
    await makeCertificate(folder);
    const tls = ["--tls", "--tlscert", folder.at("cert.pem"), "--tlskey", folder.at("key.pem")];
    return ["--user", "media", "--pass", password, ...tls];
  });
  const url = (word: string) => `--cluster=tls://media:${encodeURIComponent(word)}@localhost:${nats.port}`;
  const authority = `--cluster-ca=${nats.folder.at("cert.pem")}`;
  await using node = await nats.node({}, [url(password), authority]);
  await using _publisher = await Peer.publishing(node, "live", "cam");
  assert.doesNotMatch(node.process.output, /password@|long/);

  using root = new Folder();
  const advertise = "--advertise=127.0.0.1:1";
  for (
    const [flags, env, words] of [
      [[url("wrong-password"), authority, advertise], WITH_SECRET, /Cannot join the cluster.*Authorization/i],
      [[url(password), advertise], WITH_SECRET, /Cannot join the cluster.*(certificate|issuer)/i],
      [[`--cluster=nats://127.0.0.1:${freePort()}`, advertise], WITH_SECRET, /Cannot join the cluster.*refused/i],
      [[url(password)], WITH_SECRET, /needs --advertise/],
      [[url(password), advertise], {}, /needs AFTERGLOW_CLUSTER_SECRET/],
    ] as const
  ) {
    const failing = afterglow(["--root", root.path, "--host=127.0.0.1", "--port=0", ...flags], { env });
    assert.equal(await failing.exited, 1);
    assert.match(failing.stderr, words);
    assert.doesNotMatch(failing.output, /wrong-password|long/);
  }
});
