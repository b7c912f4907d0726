import assert from "node:assert/strict";
import { freePort } from "../scripts/tools.ts";
import { Admin } from "./support/admin.ts";
import { assertSameFrames, clip, download, players, publishers } from "./support/clients.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertCarries, assertFlows, count, edgeOf, keepPublishing, SECRET, WITH_SECRET } from "./support/scaling.ts";
import { afterglow, Folder, handler, serverXml, settings, TestServer, VHOST } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";
import { until } from "./support/waiting.ts";

const ROOM = handler(`
  const board = await app.sharedObject("board", { persistent: true });
  app.onConnect((client, word) => {
    if (word === "no") return client.reject({ why: 7 });
    console.log("connected " + client.ip);
    client.expose({
      whoAmI: () => client.ip,
      askMe: () => client.call("question", 6),
      shout: (text: string) => app.broadcast("heard", text),
      write: (value: string) => board.set("note", value),
      leave: () => client.disconnect(),
    });
  });
  app.onPlay((_client, stream) => stream.query.get("ticket") === "paid");
`);
const RENAMING = handler(`app.onPlay((_client, stream) => stream.rename("hidden-name"));`);
const FILES = { "room/main.ts": ROOM, "renaming/main.ts": RENAMING, "open/": "" };
const web = (server: TestServer, path: string) => `http://127.0.0.1:${server.httpPort}/${path}`;

for (const [kind, env] of [["with the secret", WITH_SECRET], ["with no secret", {}]] as const) {
  Deno.test(`an edge ${kind}`, async (t) => {
    const isProven = env === WITH_SECRET;
    await using origin = await TestServer.start({ env: WITH_SECRET, files: FILES });
    await using edge = await edgeOf([origin], { env });
    await using stranger = await Stranger.to(edge.port);

    await t.step("pulls once for RTMP, FLV and HLS, and lets go after them", async () => {
      const source = await clip({ seconds: 4 });
      await using rtmp = players.ffmpeg(edge.url("live/show"));
      await using rtmpdump = players.rtmpdump(edge.url("live/show"));
      await until(() => count(edge, / plays "show"/) === 2 && count(origin, / pulls /) === 1);
      await using flv = players.ffmpeg(web(edge, "live/show.flv"));
      const playlist = fetch(web(edge, "live/show.m3u8")).then((response) => response.text());
      await until(() => count(edge, / plays "show"/) === 4);
      await using publisher = publishers.ffmpeg(origin.url("live/show"), source, "");
      await publisher.process.succeeds();
      for (const player of [rtmp, rtmpdump, flv]) await assertSameFrames(await player.result(), source);
      assert.match(await playlist, /RESOLUTION=320x180/);
      assert.equal(count(origin, / pulls /), 1);
      assert.equal(count(origin, / plays "show"/), 4);

      await (await Peer.playing(edge, "live", "brief")).close();
      const stops = () => origin.text("logs/access.00.log").split("\n").filter((line) => /^stop\t.*brief/.test(line));
      await until(() => stops().length === 2, "the viewer's stop, and the feed's");
    });

    await t.step("passes on publishing and recording", async () => {
      await using publisher = await Peer.publishing(edge, "open", "kept", "record");
      await using viewer = await Peer.playing(origin, "open", "kept", -1000);
      await publisher.next("NetStream.Record.Start");
      {
        using _frames = keepPublishing(publisher);
        await assertFlows(viewer);
      }
      await using rival = await Peer.connect(edge, "live");
      await publisher.unpublish();
      assert.ok(origin.has("open/streams/_definst_/kept.flv"));
      await viewer.next("NetStream.Play.UnpublishNotify");
      await rival.publish("kept", "record");
      await rival.next("NetStream.Record.NoAccess");
    });

    await t.step("passes on files", async () => {
      const [flv, mp4] = [origin.read("vod/media/sample.flv"), await clip({ format: "mp4" })];
      origin.write({ "vod/media/only-there.mp4": mp4 });
      await assertSameFrames(await download("rtmpdump", edge.url("vod/sample")), flv);
      for (const path of ["vod/only-there.mp4.flv", "vod/only-there.mp4.m3u8"]) {
        await assertSameFrames(await download("ffmpeg", web(edge, path)), mp4, ["v:0"]);
      }
      await using peer = await Peer.playing(edge, "vod", "mp4:only-there.mp4", 2000);
      assert.equal(Math.round(await peer.call("getStreamLength", "mp4:only-there.mp4")), 3);
      await peer.next("NetStream.Play.Complete");
      assert.equal(peer.media.filter(({ type, payload }) => type === 9 && payload[1] === 1).length, 25);
      await peer.play("missing");
      await peer.next("NetStream.Play.StreamNotFound");
    });

    await t.step("passes on gates, calls and shared objects", async () => {
      const refusal = await Peer.refusal(edge, "room", "no");
      assert.deepEqual(refusal, await Peer.refusal(origin, "room", "no"));
      assert.deepEqual(refusal.application, { why: 7 });
      assert.match((await Peer.refusal(edge, "nothing")).description, /not defined/);
      await using far = await Peer.connect(stranger, "room", { objectEncoding: 3 });
      await using near = await Peer.connect(origin, "room");
      assert.equal(await far.call("whoAmI"), isProven ? "127.0.0.2" : "127.0.0.1");
      const asking = far.call("askMe");
      far.reply(await far.next("question"), 42);
      assert.equal(await asking, 42);
      await near.call("shout", "hello");
      assert.equal((await far.next("heard")).info, "hello");
      for (const method of ["nothing", "afterglow:resolve"]) {
        assert.equal((await far.ask(method, "cam?ticket=paid")).info.description, `Method not found (${method}).`);
      }
      for (const peer of [far, near]) peer.sharedObject("board", [{ kind: "use" }], { isPersistent: true });
      await far.next("sharedObject");
      far.sharedObject("board", [{ kind: "request-change", key: "k", value: "v" }], { isPersistent: true });
      await near.next("sharedObject", ({ info }) => info.events.at(-1).value === "v");
      far.tell(0, "leave");
      await far.next("close");
    });

    await t.step("asks the origin about each viewer of a stream that it has already", async () => {
      await using publisher = await Peer.publishing(origin, "room/a", "cam");
      using _frames = keepPublishing(publisher);
      await using paid = await Peer.playing(edge, "room/a", "cam?ticket=paid");
      await assertFlows(paid);
      await using unpaid = await Peer.connect(edge, "room/a");
      await unpaid.play("cam");
      await unpaid.next("NetStream.Play.Failed");
      const response = await fetch(web(edge, "room/a/cam.flv"));
      assert.equal(response.status, 403, await response.text());
      await using elsewhere = await Peer.playing(edge, "room/b", "cam?ticket=paid");
      await using later = await Peer.playing(edge, "room/a", "cam?ticket=paid");
      await paid.close();
      await assertFlows(later);
      assert.deepEqual([unpaid.media, elsewhere.media], [[], []]);

      const [seen] = await new Admin(origin).items("servers");
      assert.deepEqual([seen.role, seen.state], ["edge", isProven ? "up" : "unproven"]);
      const [[upstream], [stream]] = await Promise.all(
        ["servers", "streams?search=cam"].map((path) => new Admin(edge).items(path)),
      );
      assert.deepEqual([upstream.role, upstream.name, stream.application], [
        "origin",
        origin.url("").slice(0, -1),
        "room",
      ]);
    });

    await t.step("learns a name that a handler chose only with the secret", async () => {
      await using publisher = await Peer.publishing(origin, "renaming", "hidden-name");
      using _frames = keepPublishing(publisher);
      await using viewer = await Peer.playing(edge, "renaming", "any");
      await assertFlows(viewer);
      assert.equal(edge.log.includes("hidden-name"), isProven);
    });

    await t.step("does not lend loopback's trust to a stranger", async () => {
      await using peer = await Peer.connect(stranger, "live");
      await peer.publish("mine");
      assert.match((await peer.next("NetStream.Publish.BadName")).info.description, /needs the publish key/);
      await using _keyed = await Peer.publishing(stranger, "live", `mine?key=${origin.keys.publishKey}`);
      origin.write({ "listed/allowedHTMLdomains.txt": "example.com" });
      assert.match((await Peer.refusal(stranger, "listed")).description, /domain is not in/);
      await using _local = await Peer.connect(edge, "listed");
    });

    assert.ok(!(origin.log + edge.log + origin.text("logs/access.00.log")).includes(SECRET));
  });
}

Deno.test("the secret is not sent, and a proof is good for one connection", async () => {
  const limits = "<ResourceLimits><MaxSocketsPerAddress>2</MaxSocketsPerAddress></ResourceLimits>";
  const conf = { "Server.xml": serverXml(`${limits}<Security><PublishKey>true</PublishKey></Security>`) };
  await using origin = await TestServer.start({ env: WITH_SECRET, files: FILES, conf });
  await using tap = await Stranger.to(origin.port, "127.0.0.3");
  await using edge = await edgeOf([tap]);
  await using stranger = await Stranger.to(edge.port);
  await using first = await Peer.connect(stranger, "room");
  assert.equal(await first.call("whoAmI"), "127.0.0.2");
  assert.ok(!tap.heard.includes(SECRET));
  const introduction = { claim: /\{"version".*\}\}/.exec(tap.heard)![0], proof: /[0-9a-f]{64}/.exec(tap.heard)![0] };
  await using replay = await Peer.connect(tap, "room", { afterglow: introduction });
  assert.equal(await replay.call("whoAmI"), "127.0.0.3");

  // The edge's own machine is not the origin's. Its sockets do not count against its address.
  await using local = await Peer.connect(edge, "room");
  assert.equal(await local.call("whoAmI"), "127.0.0.3");
  await local.publish("cam");
  await local.next("NetStream.Publish.BadName");

  // A claim without a proof cannot skip the gates, or pass for this machine.
  const claim = { ...JSON.parse(introduction.claim), isLocal: true, isPlaced: true };
  const feed = JSON.stringify({ ...claim, feed: { id: "_definst_/cam", key: "cam" } });
  await using forger = await Peer.connect(tap, "room", { afterglow: { claim: feed, proof: "" } });
  await forger.play("cam");
  await forger.next("NetStream.Play.Failed");
  await forger.publish("cam");
  await forger.next("NetStream.Publish.BadName");
  await using garbled = await Peer.open(origin.port);
  assert.match((await garbled.offer("room", { afterglow: { claim: "[" } })).info.description, /must speak version 1/);
});

Deno.test("chains reach only listed origins, and loops are refused", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET });
  await using middle = await edgeOf([origin]);
  const routes = [`banned.example:*;null`, `*:*;127.0.0.1:${middle.port}`];
  const table = routes.map((route) => `<RouteEntry>${route}</RouteEntry>`).join("");
  const xml = `<VirtualHost><Proxy><Mode>remote</Mode><RouteTable>${table}</RouteTable></Proxy></VirtualHost>`;
  await using edge = await TestServer.start({ env: WITH_SECRET, conf: { [`${VHOST}/Vhost.xml`]: xml } });
  await assertCarries(edge, [edge, middle], "live/far", () => count(origin, / pulls /) === 1);

  const chain = `?${middle.url("")}?${origin.url("vod")}`;
  const sample = await download("ffmpeg", edge.url(""), `-rtmp_app ${chain} -rtmp_playpath sample`);
  await assertSameFrames(sample, origin.read("vod/media/sample.flv"));
  for (const app of [`?${origin.url("live")}`, `?${middle.url("")}?${edge.url("live")}`]) {
    assert.equal((await Peer.refusal(edge, app)).description, "This edge does not lead to that origin.");
  }
  await using banned = await Peer.open(edge.port);
  assert.equal((await banned.offer("live", { tcUrl: "rtmp://banned.example/live" })).info.level, "error");

  const port = freePort();
  await using looping = await edgeOf([{ port }], { port });
  assert.match((await Peer.refusal(looping, "live")).description, /loop/);

  using root = new Folder();
  root.write({ [`conf/${VHOST}/Vhost.xml`]: xml.replace(table, "<RouteEntry>*:*;*:1935</RouteEntry>") });
  const open = afterglow(["check", "--root", root.path]);
  assert.equal(await open.exited, 1);
  assert.match(open.stdout, /would let clients choose/);
});

Deno.test("streams of one name at two origins stay apart all along a chain", async () => {
  await using stack = new AsyncDisposableStack();
  const origins = [stack.use(await TestServer.start()), stack.use(await TestServer.start())];
  const middle = stack.use(await edgeOf(origins, {}));
  const edge = stack.use(await edgeOf([middle], {}));
  for (const [mark, origin] of origins.entries()) {
    stack.use(keepPublishing(stack.use(await Peer.publishing(origin, "live", "cam")), mark));
    await assertFlows(stack.use(await Peer.playing(edge, `?${middle.url("")}?${origin.url("live")}`, "cam")), mark);
  }
  // Edges with no proof share one series, which is still 0 or 1.
  const far = stack.use(await edgeOf([stack.use(await Stranger.to(middle.port))], {}));
  stack.use(await Peer.connect(far, "live"));
  assert.match((await new Admin(middle).fetch("metrics")).text, /^afterglow_server_up\{role="edge",server=""\} 1$/m);
});

Deno.test("an edge bridges its origin's restart, and fails over", async () => {
  const source = await clip({ seconds: 8, size: "640x360" });
  const eager = settings(
    "<Client><MsgQueue><Recorded><MinBufferTime>500</MinBufferTime></Recorded></MsgQueue></Client>",
  );
  const files = { ...FILES, "vod/media/long.flv": source };
  await using origin = await TestServer.start({ env: WITH_SECRET, files, port: freePort() });
  await using spare = await TestServer.start({ env: WITH_SECRET, files });
  await using edge = await edgeOf([origin, spare], { env: WITH_SECRET, conf: { [`${VHOST}/Application.xml`]: eager } });
  await using lone = await edgeOf([origin]);
  await using publisher = await Peer.publishing(edge, "live", "cam");
  using _frames = keepPublishing(publisher);
  await using viewer = await Peer.playing(edge, "live", "cam");
  await using film = players.ffmpeg(edge.url("vod/long"));
  await using member = await Peer.connect(lone, "room");
  member.sharedObject("board", [{ kind: "use" }], { isPersistent: true });
  await using encoder = await Peer.publishing(lone, "live", "other");
  using _more = keepPublishing(encoder, 1);
  await using waiting = await Peer.playing(lone, "live", "other");
  await Promise.all([assertFlows(viewer), assertFlows(waiting, 1), origin.logged(/plays "long"/)]);

  await origin.stop();
  await spare.logged(/publishes "cam"/);
  await spare.logged(/pulls "cam"/);
  await assertFlows(viewer);
  assert.match((await Peer.refusal(lone, "live")).description, /cannot be reached/);
  await origin.launch();
  await member.call("write", "again");
  await member.next("sharedObject", ({ info }) => info.events.at(-1).value === "again");
  await origin.logged(/publishes "other"/);
  await assertFlows(waiting, 1);
  await using joiner = await Peer.playing(origin, "live", "other");
  assert.equal((await joiner.next("video")).payload[1], 0, "the codec header is sent again");
  await assertSameFrames(await film.result(), source);
  assert.equal(count(spare, /plays "long"/), 1);
});
