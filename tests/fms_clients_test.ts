/** FMS scripts: `application`, `Client` and the globals. */
import assert from "node:assert/strict";
import { classOf, withClass } from "../src/base/amf/values.ts";
import { userControlMessage } from "../src/protocols/rtmp/wire/control.ts";
import { buildFlv, keyframe, madeUpClip, videoHeader } from "./support/flv.ts";
import { CONSOLE, engineSettings, ScriptConsole, serveScript } from "./support/fms.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { settings } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const GATE = `
application.onConnect = function (client, code) { if (code == undefined) return true; last = client; return eval(code); };
application.onDisconnect = function (client) { say("left", client.id, application.clients.length); };
`;

async function failureOf(peer: Peer, method: string, ...args: unknown[]) {
  const { values, info } = await peer.ask(method, ...args);
  assert.deepEqual([values[0], info.code], ["_error", "NetConnection.Call.Failed"], method);
  return info.description;
}

Deno.test("onConnect accepts, rejects and redirects, by its calls or else by what it returns", async () => {
  await using server = await serveScript(GATE);
  await using script = await ScriptConsole.open(server);
  await script.run("");
  const refusal = (code: string) => Peer.refusal(server, "app", code);
  assert.equal((await refusal("false")).application, undefined);
  assert.deepEqual((await refusal("this.rejectConnection(client, {why: 1}); true")).application, { why: 1 });
  const described = await refusal("this.rejectConnection(client, 'No', [2])");
  assert.deepEqual([described.description, described.application], ["No", [2]]);
  const { ex } = await refusal("this.redirectConnection(client, 'rtmp://other/app')");
  assert.deepEqual(ex, { code: 302, redirect: "rtmp://other/app" });
  await refusal("missing()");
  await server.logged(/onConnect failed: ReferenceError: missing is not defined/);
  assert.ok(!script.peer.story.includes("said"), "onDisconnect is not for those that were rejected");

  await using peer = await Peer.connect(server, "app", {}, "this.acceptConnection(client); false");
  const id = await script.run("last.id");
  await script.gives("[application.disconnect(last), application.clients.length]", [true, 2]);
  await peer.closed;
  assert.deepEqual(await script.heard("left"), [id, 1]);
  await script.gives("[application.disconnect(last), last.call('gone'), last.getStats().bytes_in > 0]", [
    false,
    false,
    true,
  ]);
});

Deno.test("a pending client is not heard until it is accepted, and is refused after MaxGateTime", async () => {
  await using server = await serveScript(GATE, { sandbox: "<MaxGateTime>3</MaxGateTime>" });
  await using script = await ScriptConsole.open(server);
  await script.run("");
  const forgotten = Peer.refusal(server, "app", "say('forgotten'); null");
  await script.heard("forgotten");
  await using peer = await Peer.open(server.port);
  const verdict = peer.offer("app", {}, "say('pending'); 1");
  const early = peer.call("late");
  await script.heard("pending");
  await script.gives("application.broadcastMsg('unheard'); application.clients.length", 1);
  await script.run("application.acceptConnection(last); last.call('welcome'); last.late = function () { return 7 }; 0");
  await verdict;
  assert.equal(await early, 7);
  assert.deepEqual(peer.story.slice(3), ["NetConnection.Connect.Success", "welcome", "_result"]);
  await forgotten;
  await server.logged(/did not decide within 3 s/);
});

Deno.test("a client reaches the script's own methods, and nothing built in, inherited or reserved", async () => {
  await using server = await serveScript(`
    Object.prototype.everywhere = function () {};
    Client.prototype.getStats = Client.prototype.ping = function () { return "reserved"; };
    Client.prototype.room = { name: "hall", tell: function (a) { return this.name + a; }, app: application, list: [] };
    Client.prototype["挨拶"] = function () { return "こんにちは"; };
    Client.prototype.broken = function () { throw new Error("a secret"); };
    Client.prototype.leave = function () { application.disconnect(this); };
    Client.prototype.count = function () { counted = true; };
    application.wipe = function () {};
  `);
  await using script = await ScriptConsole.open(server);
  const { peer } = script;
  assert.equal(await peer.call("room/tell", "!"), "hall!");
  assert.equal(await peer.call("挨拶"), "こんにちは");
  const names = "call getStats ping setBandwidthLimit getBandwidthLimit toString constructor watch everywhere ip " +
    "__defineGetter__ __proto__/run run/call run/constructor room/app/wipe room/list/push room/hasOwnProperty";
  for (const name of names.split(" ")) assert.match(await failureOf(peer, name, "1"), /Method not found/);
  assert.doesNotMatch(await failureOf(peer, "broken"), /secret/);
  await server.logged(/The method "broken" failed: Error: a secret/);

  await script.run("me.__resolve = function (name) { return function (a) { return name + a + this.protocol } }; 0");
  assert.equal(await peer.call("any", 1), "any1rtmp");
  await failureOf(peer, "getBandwidthLimit");

  await using leaver = await Peer.connect(server, "app");
  leaver.tell(0, "leave");
  leaver.tell(0, "count");
  await leaver.closed;
  await script.gives("typeof counted", "undefined");
});

Deno.test("a Client tells who it is, ignores writes to that, and can be called, pinged and limited", async () => {
  await using server = await serveScript();
  const fields = {
    flashVer: "WIN 9,0,45,0",
    swfUrl: "http://a/b.swf",
    pageUrl: "http://a/",
    tcUrl: "rtmp://h/app?k=v",
  };
  await using script = await ScriptConsole.open(server, "app", fields);
  const { peer } = script;
  const { id, ...facts } = await script.run("me.id = me.ip = 'mine'; var o = {}; for (var k in me) o[k] = me[k]; o");
  assert.match(id, /^\w{8}$/);
  await script.gives("me + ' ' + application", "[object Client] [object Application]");
  assert.deepEqual(facts, {
    agent: fields.flashVer,
    ip: "127.0.0.1",
    pageUrl: fields.pageUrl,
    protocol: "rtmp",
    referrer: fields.swfUrl,
    uri: fields.tcUrl,
    secure: false,
    readAccess: "/",
    writeAccess: "/",
    audioSampleAccess: "",
    videoSampleAccess: "",
    virtualKey: "",
  });

  await script.run(
    `answers = { onResult: function (v) { say("result", v) }, onStatus: function (i) { say("status", i.code) } };
    me.call("a/b", answers, 1, "two"); me.call("c", answers); me.call("d", "no responder", 3)`,
  );
  const asked = await peer.next("a/b");
  assert.deepEqual(asked.values.slice(3), [1, "two"]);
  peer.reply(asked, [3]);
  peer.reply(await peer.next("c"), { level: "error", code: "Mine" }, "_error");
  assert.deepEqual([await script.heard("result"), await script.heard("status")], [[[3]], ["Mine"]]);
  assert.deepEqual((await peer.next("d")).values, ["d", 0, null, 3]);

  await script.run("me.ping()");
  await script.gives("me.ping()", false);
  await peer.next("Ping");
  peer.send(userControlMessage(7, (await peer.next("Ping")).values[0]));
  await script.gives("me.ping()", true);
  await script.gives(
    "me.setBandwidthLimit(9e5, 8e5); me.setBandwidthLimit(0, 7e5); [0, 1].map(me.getBandwidthLimit, me)",
    [
      7e5,
      9e5,
    ],
  );
  const stats = await script.run("me.getStats()");
  assert.ok(stats.bytes_in > 3073 && stats.bytes_out > 3073 && stats.msg_in > 5 && stats.msg_out > 5, stats);
  await script.gives("var s = application.getStats(); [s.total_connects, s.total_disconnects, s.msg_in > 5]", [
    1,
    0,
    true,
  ]);
});

Deno.test("values keep their kinds, registered classes their constructors, and proxies pass calls on", async () => {
  await using server = await serveScript(`
    function Point() { this.made = true; }
    Point.prototype.sum = function () { return this.x + this.y; };
    application.registerClass("geo.Point", Point);
    Client.prototype.look = function (p, when, list) {
      return [p instanceof Point && p.made && p.sum(), when instanceof Date, list instanceof Array, p, new Point()];
    };
  `);
  for (const objectEncoding of [0, 3]) {
    await using peer = await Peer.connect(server, "app", { objectEncoding });
    const [sum, ...rest] = await peer.call("look", withClass({ x: 1, y: 2 }, "geo.Point"), new Date(5), []);
    assert.deepEqual([sum, rest[0], rest[1], ...rest.slice(2).map(classOf)], [3, true, true, "geo.Point", "geo.Point"]);
  }
  await using script = await ScriptConsole.open(server);
  await script.gives("var a = []; a.name = 1; a[2] = 3; [a, new String('s'), {f: say}]", [{ name: 1, 2: 3 }, "s", {}]);
  await script.run("application.registerProxy('ask', me, 'answer')");
  await using caller = await Peer.connect(server, "app");
  const result = caller.call("ask", 1);
  script.peer.reply(await script.peer.next("answer", ({ info }) => info === 1), 2);
  assert.equal(await result, 2);
  await script.run("application.registerProxy('ask', null)");
  await failureOf(caller, "ask");
});

Deno.test("each instance has its own name, globals, prototypes and timers", async () => {
  await using server = await serveScript("", {
    files: {
      "app/Application.xml": engineSettings("<ApplicationObject><config><a><b>c</b></a></config></ApplicationObject>"),
    },
  });
  await using one = await ScriptConsole.open(server);
  await using two = await ScriptConsole.open(server, "app/room");
  await one.gives(
    "application.name = 1; mine = String.prototype.trim = Client.prototype.x = 1; application.name",
    "app/_definst_",
  );
  await two.gives("[application.name, typeof mine, ' a '.trim(), typeof me.x, application.config.a.b]", [
    "app/room",
    "undefined",
    "a",
    "undefined",
    "c",
  ]);
  await one.run(`ticks = []; clearInterval(undefined); clearInterval(setInterval(say, 1, "never"));
    var ticker = { tick: function (a) { if (ticks.push(a) == 3) { clearInterval(this.id); say("ticks", ticks) } } };
    ticker.id = setInterval(ticker, "tick", 1, "t")`);
  assert.deepEqual(await one.heard("ticks"), [["t", "t", "t"]]);
  assert.equal(one.peer.story.filter((label) => label === "said").length, 1);
  await two.gives(
    `var o = {a: 1, b: 2}; setAttributes(o, "a", false, true, true); setAttributes(o, "none", true); o.a = 5; delete o.a;
     trace("a ", o.b, " line"); [o.a, o]`,
    [1, { b: 2 }],
  );
  await server.logged(/app\/room.*a 2 line/);
});

Deno.test("an exception is logged with its place and told to onStatus, and the instance lives on", async () => {
  await using server = await serveScript(
    `application.onAppStart = function () { kept = 1; null.start(); };
     application.onStatus = function (info) { say(info.code, info.filename, info.lineno, info.linebuf); throw 1; };
     function fail() { new ByteArray(); }`,
    { files: { "app/Application.xml": engineSettings("<MaxTimeOut>1</MaxTimeOut>") } },
  );
  await using script = await ScriptConsole.open(server);
  await server.logged(/onAppStart failed: TypeError/);
  await script.run("setTimeout(fail, 1)");
  assert.deepEqual(await script.heard("Application.Script.Error"), [
    "main.asc",
    6,
    "     function fail() { new ByteArray(); }",
  ]);
  await server.logged(/ByteArray is not defined: ByteArray came after FMS 3.5/);
  await server.logged(/at main.asc, line 6/);
  await script.run("application.onConnectAccept = say; 0");
  await server.logged(/onConnectAccept is never called/);
  await script.heard("Application.Script.Warning");
  await failureOf(script.peer, "run", "for (;;);");
  await server.logged(/more than 1 s \(MaxTimeOut\)/);
  await script.gives("kept", 1);
});

Deno.test("onAppStop may refuse an unloading, and shutdown drops each client after it", async () => {
  const script = `${CONSOLE}
    asked = 0;
    application.onAppStop = function (info) { trace(info.code + " " + ++asked); return asked > 1; };
    application.onDisconnect = function () { trace("left after " + asked); };`;
  await using server = await serveScript("", {
    files: {
      "app/main.asc": script,
      "idle/main.asc": script,
      "idle/Application.xml": settings("<MaxAppIdleTime>1</MaxAppIdleTime>"),
    },
  });
  await (await Peer.connect(server, "idle")).close();
  await using first = await ScriptConsole.open(server);
  await first.run("application.shutdown()");
  await server.logged(/Application.Shutdown 1/);
  await first.run("application.shutdown()");
  await first.peer.next("NetConnection.Connect.AppShutdown");
  await server.logged(/left after 2/);
  await using second = await ScriptConsole.open(server);
  await second.gives("asked", 0);
  await server.logged(/idle.*Application.GC 2/);
  await using third = await ScriptConsole.open(server, "idle");
  await third.gives("asked", 0);
});

Deno.test("Security/RPC limits what may be called, on clients and on shared objects", async () => {
  const allow = (kind: string, names: string) => `<${kind}><Method><Allow>${names}</Allow></Method></${kind}>`;
  await using server = await serveScript(
    `Client.prototype.hidden = say; Client.prototype.room = { open: function () { return 1; }, shut: say };
     so = SharedObject.get("o"); sent = []; so.yes = so.no = function (a) { sent.push(a); };`,
    {
      files: {
        "app/Application.xml": engineSettings(
          `<Security><RPC enable="true">${allow("Client", "ru,room.open")}${
            allow("SharedObject", "yes")
          }</RPC></Security>`,
        ),
      },
    },
  );
  await using script = await ScriptConsole.open(server);
  assert.equal(await script.peer.call("room/open"), 1);
  for (const name of ["hidden", "room/shut"]) await failureOf(script.peer, name);
  script.peer.sharedObject("o", [
    { kind: "use" },
    ...["no", "yes"].map((method) => ({ kind: "send", method, args: [method] })),
  ]);
  await script.peer.next("sharedObject", ({ info }) => info.events[0].method === "yes");
  await script.gives("sent", ["yes"]);
});

Deno.test("instances are held to what MaxMemory allows, and idle ones make way", async () => {
  await using server = await serveScript("", { sandbox: "<MaxMemory>130</MaxMemory>" });
  await using peers = new AsyncDisposableStack();
  const first = await Peer.connect(server, "app/first");
  const crowd = await Promise.allSettled(
    Array.from({ length: 80 }, async (_, room) => peers.use(await Peer.open(server.port)).offer(`app/${room}`)),
  );
  assert.equal(
    crowd.filter((answer) => answer.status === "fulfilled" && answer.value.label.endsWith("Success")).length,
    65,
  );
  await server.logged(/66 instances are in use/);
  await first.close();
  await until(async () => (await peers.use(await Peer.open(server.port)).offer("app/last")).label.endsWith("Success"));
  assert.doesNotMatch(server.log, /restarted/);
});

Deno.test("a viewer by HTTP is a Client that counts as answering pings, and a virtual host gives its name", async () => {
  await using server = await serveScript(
    'application.onConnect = function (client) { trace(client.protocol, " ", client.ping(), " ", client.ping()); return true; };',
    {
      files: { "app/streams/_definst_/a.flv": buildFlv(madeUpClip(1)), "../own/app/main.asc": CONSOLE },
      conf: { "_defaultRoot_/media.test/Vhost.xml": "<VirtualHost><AppsDir>own</AppsDir></VirtualHost>" },
    },
  );
  await (await fetch(`http://127.0.0.1:${server.httpPort}/app/a.flv`)).bytes();
  await server.logged(/http true true/);
  await using script = await ScriptConsole.open(server, "app", { tcUrl: "rtmp://media.test/app" });
  await script.gives("application.hostname", "media.test");
});

Deno.test("getStats counts what waits for a stalled viewer, and what it misses", async () => {
  await using server = await serveScript();
  await using script = await ScriptConsole.open(server);
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  viewer.stopReading();
  publisher.send(videoHeader());
  for (let at = 0; at < 30; at++) await publisher.send(keyframe(at * 40, 1_000_000));
  await publisher.sync();
  const stats = await script.run("application.clients[1].getStats()");
  assert.ok(stats.video_queue_bytes > 1_000_000 && stats.dropped_video_msgs > 0, JSON.stringify(stats));
  assert.equal(stats.dropped_video_bytes, stats.dropped_video_msgs * keyframe(0, 1_000_000).payload.length);
  assert.deepEqual([stats.msg_dropped, stats.dropped_audio_msgs], [stats.dropped_video_msgs, 0]);
});
