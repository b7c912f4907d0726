/** The handler API: applications, clients and gates. */
import assert from "node:assert/strict";
import { AMF_CLASS, AmfXml, classOf, ecmaArray, withClass } from "../src/base/amf/values.ts";
import { clip, players, publishers } from "./support/clients.ts";
import { buildFlv, keyframe, madeUpClip } from "./support/flv.ts";
import { childrenOf } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, handler, settings, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const serve = (source: string, files = {}, sandbox?: string) =>
  TestServer.start({ files: { "app/main.ts": source, ...files }, sandbox });

Deno.test("HelloWorld answers a call that is sent before the connect result", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.open(server.port);
  const [, greeting] = await Promise.all([peer.offer("HelloWorld"), peer.call("serverHelloMsg", "World")]);
  assert.equal(greeting, "Hello, World!");
  assert.deepEqual(peer.story.slice(-2), ["NetConnection.Connect.Success", "_result"]);
});

Deno.test("a handler sees who connects, and each instance has its own state and settings", async () => {
  await using server = await serve(
    handler(`let count = 0;
      app.onConnect((client, ...args) => client.expose({
        facts: () => ({ ...client, query: client.query.get("a"), args, count: ++count, clients: app.clients.length, app: [app.name, app.instance, app.settings] }),
      }));`),
    {
      "app/Application.xml": settings(
        "<JSEngine><ApplicationObject><config><dir>${VOD_DIR}</dir></config></ApplicationObject></JSEngine>",
      ),
    },
  );
  await using one = await Peer.connect(
    server,
    "app/x/y?a=1",
    { flashVer: "agent", pageUrl: "page", swfUrl: "swf" },
    "first",
    2,
  );
  const { id, ...facts } = await one.call("facts");
  assert.match(id, /^\w{8}$/);
  assert.deepEqual(facts, {
    ip: "127.0.0.1",
    protocol: "rtmp",
    agent: "agent",
    url: "rtmp://127.0.0.1/app/x/y?a=1",
    pageUrl: "page",
    swfUrl: "swf",
    query: "1",
    readAccess: ["/"],
    writeAccess: ["/"],
    args: ["first", 2],
    count: 1,
    clients: 1,
    app: ["app", "x/y", { dir: "applications/vod/media" }],
  });
  await using same = await Peer.connect(server, "app/x/y");
  await using other = await Peer.connect(server, "app");
  const [inSame, inOther] = [await same.call("facts"), await other.call("facts")];
  assert.deepEqual([inSame.count, inSame.clients, inOther.count, inOther.app[1]], [2, 2, 1, "_definst_"]);
});

Deno.test("false, reject, redirect, a throw and a time-out each refuse a connection with an error status", async () => {
  await using server = await serve(
    handler(`app.onConnect(async (client, how) => {
      await null;
      if (how === "false") return false;
      if (how === "object") client.reject({ why: "no" });
      if (how === "text") { client.reject("Go away"); await new Promise(() => {}); }
      if (how === "redirect") return client.redirect("rtmp://elsewhere/app");
      if (how === "disconnect") client.disconnect();
      if (how === "throw") throw new Error("private detail");
      if (how === "slow") await new Promise(() => {});
      return 0;
    });
    app.onConnect((_, how) => how !== "second");`),
    {},
    "<MaxGateTime>4</MaxGateTime>",
  );
  await using _admitted = await Peer.connect(server, "app");
  const refusal = (how: string) => Peer.refusal(server, "app", how);
  for (const how of ["false", "second", "disconnect", "throw"]) {
    assert.equal((await refusal(how)).description, "Connection failed.");
  }
  await server.logged(/onConnect failed.*private detail/);
  await server.logged(/app\/main\.ts:10:/);
  assert.deepEqual((await refusal("object")).application, { why: "no" });
  assert.equal((await refusal("text")).description, "Go away");
  assert.deepEqual((await refusal("redirect")).ex, { code: 302, redirect: "rtmp://elsewhere/app" });
  await refusal("slow");
  await server.logged(/onConnect did not decide within 4 s/);
});

Deno.test("only what was exposed can be called, and a failure's details go to the log alone", async () => {
  await using server = await serve(
    exposing(
      `"挨拶": async (name: string) => name + "!", fail() { throw new Error("private detail"); }, big: () => 1n`,
    ),
  );
  await using peer = await Peer.connect(server, "app");
  assert.equal(await peer.call("挨拶", "やあ"), "やあ!");
  for (const name of ["constructor", "toString", "__proto__", "expose", "disconnect"]) {
    assert.equal((await peer.ask(name)).info.description, `Method not found (${name}).`);
  }
  assert.deepEqual((await peer.ask("fail")).info, {
    level: "error",
    code: "NetConnection.Call.Failed",
    description: "Failed to execute method (fail).",
  });
  await server.logged(/\[app\/_definst_\] The method fail failed: Error: private detail/);
  assert.equal((await peer.ask("big")).label, "NetConnection.Call.Failed");
  await server.logged(/no type for a bigint/);
});

for (const objectEncoding of [0, 3]) {
  Deno.test(`AMF${objectEncoding} values keep their types, into a handler and out`, async () => {
    await using server = await serve(
      exposing(
        `echo: (...args) => args, kinds: (...args) => args.map((value) => value.constructor.name), point: () => ({ [Symbol.for("amf.class")]: "a.Point", x: 1 })`,
      ),
    );
    await using peer = await Peer.connect(server, "app", { objectEncoding });
    const cycle: Record<string, unknown> = {};
    cycle.self = cycle;
    const values = [
      new Date(5),
      Uint8Array.of(1, 2),
      new Map([[1, "a"]]),
      Int32Array.of(-1),
      [1, , 3].fill(2, 1, 2),
      new AmfXml("<a/>", true),
      withClass({ x: 1 }, "a.B"),
      ecmaArray({ k: 1 }),
      cycle,
      undefined,
      null,
      -0,
      NaN,
      "\ufeff€😀",
    ];
    const echoed = await peer.call("echo", ...values);
    assert.deepEqual(echoed, values);
    assert.equal(classOf(echoed[6]), "a.B");
    assert.deepEqual(await peer.call("kinds", ...values.slice(0, 5)), [
      "Date",
      "Uint8Array",
      "Map",
      "Int32Array",
      "Array",
    ]);
    assert.equal((await peer.call("point"))[AMF_CLASS], "a.Point");
  });
}

Deno.test("a handler calls clients, and what it sends from the gate follows the connect result", async () => {
  await using server = await serve(handler(`app.onConnect((client) => {
    client.send("welcome", app.clients.length);
    client.expose({ ask: () => client.call("question", 6).catch((error) => error.code), shout: (text) => app.broadcast("heard", text) });
  });`));
  await using one = await Peer.connect(server, "app");
  await using two = await Peer.connect(server, "app");
  await using elsewhere = await Peer.connect(server, "app/other");
  assert.equal((await two.next("welcome")).info, 1);
  assert.deepEqual(two.story.slice(3), ["NetConnection.Connect.Success", "welcome"]);
  let answer = one.call("ask");
  one.reply(await one.next("question"), 42);
  assert.equal(await answer, 42);
  answer = one.call("ask");
  one.reply(await one.next("question"), { code: "Some.Error" }, "_error");
  assert.equal(await answer, "Some.Error");
  await one.call("shout", "hi");
  for (const peer of [one, two]) assert.deepEqual((await peer.next("heard")).values, ["heard", 0, null, "hi"]);
  await elsewhere.sync();
  assert.ok(!elsewhere.story.includes("heard"));
});

Deno.test("the publish and play gates see name and query, refuse real clients, and keep keys out of the log", async () => {
  await using server = await serve(handler(`
    app.onPublish((client, stream) => {
      if (stream.name !== "ab/topsecret" || stream.query.get("token") !== "x/y") return client.reject("Bad key");
      stream.rename("show");
    });
    app.onPlay((_, stream) => stream.query.has("ticket") && stream.rename("show"));
    app.onUnpublish((_, stream) => console.log("over:", stream.name));`));
  await using wrong = publishers.ffmpeg(server.url("app/wrongsecret"), await clip());
  assert.equal(await wrong.process.exited, 1);
  assert.match(wrong.process.stderr, /Bad key/);
  await using stranger = players.rtmpdump(server.url("app/show"));
  assert.notEqual(await stranger.process.exited, 0);
  assert.match(stranger.process.stderr, /NetStream.Play.Failed/);

  await using viewer = await Peer.playing(server, "app", "anything?ticket");
  await using publisher = await Peer.publishing(server, "app", "ab/topsecret?token=x/y");
  publisher.send(keyframe(0));
  await viewer.next("video");
  await publisher.close();
  await server.logged(/over: show/);
  assert.doesNotMatch(server.log + JSON.stringify(viewer.events.all.map(({ values }) => values)), /topsecret|x\/y/);
});

Deno.test("what a gate starts comes to nothing if the client is refused, or the name is taken", async () => {
  await using server = await serve(handler(`app.onPublish((_, stream) => {
    if (stream.query.has("record")) stream.record().onChange(({ state }) => console.log("recording", state));
    return !stream.query.has("refuse");
  });
  app.stream("taken").play({ name: "other", live: true });`));
  await using peer = await Peer.connect(server, "app");
  for (const name of ["s?record&refuse", "taken?record"]) {
    await peer.publish(name);
    await peer.next("NetStream.Publish.BadName");
    assert.match(await server.logged(/recording/), /recording stopped/);
  }
  assert.ok(!server.has("app/streams"));
});

Deno.test("access lists govern playing, lengths and publishing, by whole folders", async () => {
  const file = buildFlv(madeUpClip(1));
  await using server = await serve(
    handler(`app.onConnect((client) => { client.readAccess = ["/public/", "one"]; client.writeAccess = ["mine"]; });`),
    {
      "app/streams/_definst_/public/a.flv": file,
      "app/streams/_definst_/publicity.flv": file,
      "app/streams/_definst_/one.flv": file,
    },
  );
  await using peer = await Peer.connect(server, "app");
  assert.deepEqual(
    await Promise.all(["public/a", "one.flv", "publicity"].map((name) => peer.call("getStreamLength", name))),
    [1, 1, 0],
  );
  const outcome = async (id: number) =>
    (await peer.events.take(({ streamId, label }) => streamId === id && /Start|Failed|BadName/.test(label))).label;
  assert.equal(await outcome(await peer.play("public/a")), "NetStream.Play.Start");
  assert.equal(await outcome(await peer.play("publicity")), "NetStream.Play.Failed");
  assert.equal(await outcome(await peer.publish("mine/cam")), "NetStream.Publish.Start");
  assert.equal(await outcome(await peer.publish("miner")), "NetStream.Publish.BadName");
});

Deno.test("bandwidth limits hold a connection back until they are lifted, and statistics count its bytes", async () => {
  await using server = await serve(handler(`app.onConnect((client) => client.expose({
    limit: (index, limits) => app.clients[index].limitBandwidth(limits),
    flood: (index) => app.clients[index].send("flood", "x".repeat(1_000_000)),
    stats: (index) => app.clients[index].stats(), all: () => app.stats(), take: (text) => text.length,
  }));`));
  await using slow = await Peer.connect(server, "app");
  await using boss = await Peer.connect(server, "app");
  await boss.call("limit", 0, { outBytesPerSecond: 1000, inBytesPerSecond: 1000 });
  await boss.call("flood", 0);
  const taken = slow.call("take", "x".repeat(1_000_000));
  const during = await until(async () => {
    const stats = await boss.call("stats", 0);
    return stats.bytesOut > 3800 && stats;
  });
  assert.ok(during.bytesOut < 200_000 && during.bytesIn < 200_000 && during.connectedAt instanceof Date);
  await boss.call("limit", 0, { outBytesPerSecond: Infinity, inBytesPerSecond: Infinity });
  assert.equal(await taken, 1_000_000);
  assert.equal((await boss.call("stats", 0)).bytesIn, slow.sentBytes);
  const { clients, admitted, refused, bytesOut, liveStreams } = await boss.call("all");
  assert.deepEqual([clients, admitted, refused, bytesOut > 1_000_000, liveStreams], [2, 2, 0, true, []]);
});

const LIFE = handler(`console.log("start", app.instance);
  setInterval(() => globalThis.ticks?.add(app.instance), 5);
  app.onStop(async () => { await null; console.warn("stop", app.instance); app.broadcast("bye"); });
  app.onDisconnect((client) => console.log("left, with", app.clients.length, "here"));
  app.onConnect((client) => client.expose({
    kick: () => app.clients[0].disconnect(), shutdown: () => app.shutdown(),
    async ticking() { globalThis.ticks = new Set(); await new Promise((resolve) => setTimeout(resolve, 50)); return [...globalThis.ticks]; },
  }));`);

Deno.test("a handler disconnects a client and shuts its instance down, which ends its timers and no other's", async () => {
  await using server = await serve(LIFE);
  await using bystander = await Peer.connect(server, "app/other");
  await using first = await Peer.connect(server, "app/room");
  await using second = await Peer.connect(server, "app/room");
  await server.logged(/info +\[app\/room\] start room/);
  await second.call("kick");
  await first.closed;
  await server.logged(/\[app\/room\] left, with 1 here/);
  second.tell(0, "shutdown");
  await second.closed;
  assert.deepEqual(second.story.slice(-2), ["bye", "NetConnection.Connect.AppShutdown"]);
  await server.logged(/warning \[app\/room\] stop room/);
  assert.deepEqual(await bystander.call("ticking"), ["other"]);
  await using _again = await Peer.connect(server, "app/room");
  await server.logged(/start room/);
});

Deno.test("a process runs only while an instance does: from first use to idle, or always with LoadOnStartup", async () => {
  await using server = await serve(LIFE, {
    "app/Application.xml": settings("<MaxAppIdleTime>0.2</MaxAppIdleTime>"),
    "always/always.ts": LIFE,
    "always/Application.xml": settings("<LoadOnStartup>true</LoadOnStartup><MaxAppIdleTime>0.1</MaxAppIdleTime>"),
  });
  const children = async () => (await childrenOf(server.process.child.pid)).length;
  await server.logged(/\[always\/_definst_\] start/);
  await (await Peer.connect(server, "always")).close();
  await using _unscripted = await Peer.connect(server, "live");
  assert.equal(await children(), 1);
  const peer = await Peer.connect(server, "app");
  assert.equal(await children(), 2);
  await peer.close();
  await server.logged(/\[app\/_definst_\] stop/);
  await until(async () => await children() === 1);
  assert.doesNotMatch(server.log, /\[always\/_definst_\] stop/);
  await server.stop();
  assert.match(server.log, /\[always\/_definst_\] stop/);
});

Deno.test("a handler that cannot start refuses clients and says why; one that slips later lives on", async () => {
  await using server = await TestServer.start({
    files: {
      "syntax/main.ts": "\n\nexport default function ( {",
      "nothing/main.ts": "export const x = 1;",
      "throws/main.ts": handler("throw new Error('no start');"),
      "value/main.ts": 'import { connect } from "afterglow";\nexport default () => connect;',
      "slips/main.ts": exposing(
        "slip() { setTimeout(() => { throw new Error('in a timer'); }); Promise.reject(new Error('in a promise')); }",
      ),
    },
  });
  for (
    const [app, cause] of [["syntax", /syntax\/main\.ts:3:/], ["nothing", /must export a function/], [
      "throws",
      /cannot start: Error: no start/,
    ], ["value", /write import type/]] as const
  ) {
    await Peer.refusal(server, app);
    await server.logged(cause);
  }
  await using peer = await Peer.connect(server, "slips");
  await peer.call("slip");
  await server.logged(/\[slips\/_definst_\] Uncaught: Error: in a timer/);
  await server.logged(/\[slips\/_definst_\] Unhandled rejection: Error: in a promise/);
  await peer.call("slip");
});

Deno.test("a handler connects to another application, calls it, and is called back", async () => {
  await using server = await TestServer.start({
    flags: ["--allow-net=127.0.0.1"],
    files: {
      "far/main.ts": handler(
        `app.onConnect((client, word) => word === "please" ? client.expose({ twice: (n) => client.call("add", n, n) }) : client.reject({ why: "manners" }));`,
      ),
      "near/main.ts": exposing(`async go(url, word) {
        try {
          await using far = await app.connect(url, { args: [word], methods: { add: (a, b) => a + b } });
          return await far.call("twice", 21);
        } catch (error) { return [error.code, error.info.application]; }
      }`),
    },
  });
  await using peer = await Peer.connect(server, "near");
  assert.equal(await peer.call("go", server.url("far"), "please"), 42);
  assert.deepEqual(await peer.call("go", server.url("far"), "now"), ["NetConnection.Connect.Rejected", {
    why: "manners",
  }]);
});

Deno.test("no other spelling, and no other instance, gets a stream past its gate", async () => {
  await using server = await serve(
    handler(`app.onPlay((_, stream) => stream.name !== "secret" && !stream.name.startsWith("private/"));
      app.onPublish((_, stream) => stream.name !== "secret");`),
    {
      "app/streams/room/private/film.flv": buildFlv(madeUpClip(1)),
      "app/streams/_definst_/private/film.flv": buildFlv(madeUpClip(1)),
    },
  );
  await using peer = await Peer.downloading(server, "app");
  for (
    const name of [
      "secret",
      "mp4:secret",
      "secret.mp3",
      "/secret/",
      "%73ecret",
      "secret.flv.flv",
      "%2573ecret",
      "flv:flv:secret",
      "secret%3Fx",
    ]
  ) {
    peer.tell(1, "play", name);
    await peer.next("NetStream.Play.Failed");
    peer.tell(1, "publish", name);
    await peer.next("NetStream.Publish.BadName");
  }
  for (const app of ["app/room/private", "app/_definst_/_definst_/private"]) {
    await using nested = await Peer.connect(server, app);
    assert.equal(await nested.call("getStreamLength", "film"), 0);
  }
  await using misconfigured = await Peer.connect(server, "app/topsecret");
  await misconfigured.publish("");
  await server.logged(/may not publish: bad-name/);
  assert.doesNotMatch(server.log, /topsecret/);
});

Deno.test("a renamed file keeps its format unless the new name gives one", async () => {
  await using server = await serve(
    handler(
      `app.onPlay((_, stream) => stream.rename(stream.name === "gone" ? "flv:sorry" : stream.format + "/" + stream.name));`,
    ),
    {
      "app/streams/_definst_/mp4/film.mov": await clip({ format: "mov" }),
      "app/streams/_definst_/sorry.flv": buildFlv(madeUpClip(1)),
    },
  );
  for (const [name, seconds] of [["film.mov", 3], ["mp4:gone", 1]] as const) {
    await using peer = await Peer.playing(server, "app", name);
    assert.equal(Math.round((await peer.next("onMetaData")).info.duration), seconds);
  }
});

Deno.test("clients cannot bring the handler down with large calls, or with calls that never finish", async () => {
  await using server = await serve(exposing("wait: () => new Promise(() => {}), pid: () => Deno.pid"));
  await using peer = await Peer.connect(server, "app");
  const pid = await peer.call("pid");
  assert.match((await peer.ask("wait", "x".repeat(15_000_000))).info.description, /at most 2097152 bytes/);
  for (let round = 0; round < 55; round++) {
    await using caller = await Peer.connect(server, "app");
    for (let count = 0; count < 999; count++) caller.tell(0, "wait");
    await caller.call("pid");
  }
  assert.equal(await peer.call("pid"), pid);
});

Deno.test("a handler that was saved in a code page runs, with a warning", async () => {
  await using server = await TestServer.start({
    files: { "app/main.ts": Uint8Array.from(handler("// é"), (character) => character.charCodeAt(0)) },
  });
  await using _peer = await Peer.connect(server, "app");
  await server.logged(/main.ts is not UTF-8/);
});
