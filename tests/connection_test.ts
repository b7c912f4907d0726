/** Handshakes, control messages, built-in commands, applications as folders, and bad input. */
import assert from "node:assert/strict";
import { controlMessage } from "../src/protocols/rtmp/wire/control.ts";
import { assertSameFrames, download } from "./support/clients.ts";
import { keyframe, madeUpClip, picture } from "./support/flv.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, settings, TestServer } from "./support/server.ts";

Deno.test("a C1 with no valid digest is echoed in S2, whatever version it claims", async () => {
  await using server = await TestServer.start();
  for (const version of [[0, 0, 0, 0], [9, 0, 124, 2]]) {
    const c1 = crypto.getRandomValues(new Uint8Array(1536));
    c1.set(version, 4);
    await using peer = await Peer.open(server.port, { c1 });
    assert.deepEqual([peer.handshake[0], peer.handshake.slice(5, 9), peer.handshake.slice(1537)], [
      3,
      new Uint8Array(4),
      c1,
    ]);
    assert.equal((await peer.offer("live")).label, "NetConnection.Connect.Success");
  }
});

Deno.test("rtmpdump verifies the digest handshake", async () => {
  await using server = await TestServer.start();
  // Given a SWF's hash it signs its C1, and gives up unless S1 and S2 are signed rightly.
  const copy = await download("rtmpdump", server.url("vod/sample"), `--swfhash ${"ab".repeat(32)} --swfsize 1`);
  await assertSameFrames(copy, server.read("vod/media/sample.flv"));
});

Deno.test("librtmp's ping, which opens its chunk stream with a type-1 header, is answered", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.open(server.port);
  peer.write(Uint8Array.fromHex("4200000000000604000600000d0f"));
  assert.deepEqual((await peer.next("Pong")).values, [0xd0f]);
});

Deno.test("bytes are acknowledged by the window that the client names", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.publishing(server, "live", "s");
  peer.send(controlMessage(5, 10_000));
  for (let at = 1; at <= 3; at++) {
    const before = peer.sentBytes;
    peer.send(picture(at, 20_000));
    await peer.next("Ack", ({ values }) => values[0] > before && values[0] <= peer.sentBytes);
  }
});

Deno.test("releaseStream, FCPublish and their kin are answered in full", async () => {
  await using server = await TestServer.start();
  for (const app of ["live", "HelloWorld"]) {
    await using peer = await Peer.connect(server, app);
    await peer.call("releaseStream", "s");
    for (
      const [method, code] of [["FCPublish", "Publish.Start"], ["FCUnpublish", "Unpublish.Success"], [
        "FCSubscribe",
        "Play.Start",
      ], ["FCUnsubscribe", "Play.Stop"]]
    ) {
      await peer.call(method, "s?key=secret");
      assert.deepEqual((await peer.next(`on${method}`)).values, [`on${method}`, 0, null, {
        level: "status",
        code: `NetStream.${code}`,
        description: "s",
      }]);
    }
    assert.deepEqual((await peer.ask("nothing")).info, {
      level: "error",
      code: "NetConnection.Call.Failed",
      description: "Method not found (nothing).",
    });
  }
});

Deno.test("a publish with no name to be found is told that the stream key is missing", async () => {
  await using server = await TestServer.start();
  for (const [app, name] of [["live", ""], ["live?k=v", "?k=v"], ["HelloWorld/cam?k=v", ""]]) {
    await using peer = await Peer.connect(server, app);
    await peer.publish(name);
    assert.match((await peer.next("NetStream.Publish.BadName")).info.description, /stream key is missing/);
  }
});

Deno.test("a folder that is added is an application, and one that is moved away is not", async () => {
  await using server = await TestServer.start();
  assert.match((await Peer.refusal(server, "news/room")).description, /Application \(news\) is not defined/);
  server.write({ "news/": "" });
  await using peer = await Peer.connect(server, "news/room");
  await Deno.rename(server.at("news"), server.root.at("news"));
  assert.match((await Peer.refusal(server, "news")).description, /Application \(news\) is not defined/);
  await peer.next("NetConnection.Connect.AppShutdown");
  await peer.closed;
  for (const app of ["..", "../conf", "", "live/../vod", "LIVE", "live\0"]) await Peer.refusal(server, app);
});

Deno.test("an application whose gate cannot be run is closed, not open", async () => {
  await using server = await TestServer.start({
    files: {
      "old/main.asc": "application.onConnect = function () { return false;",
      "bad/Application.xml": "<Application>\n<Oops></Application>",
      "late/": "",
    },
  });
  await Peer.refusal(server, "old");
  await server.logged(/main\.asc, line 1: /);
  await Peer.refusal(server, "bad");
  await server.logged(/Application\.xml, line 2: /);
  server.write({ "bad/Application.xml": settings("") });
  await using _mended = await Peer.connect(server, "bad");

  await using before = await Peer.connect(server, "late");
  server.write({ "late/scripts/Late.ts": "export default (app) => app.onConnect(() => false);" });
  await Peer.refusal(server, "late");
  await before.next("NetConnection.Connect.AppShutdown");
});

Deno.test("with a script, instances keep their streams apart", async () => {
  await using server = await TestServer.start({ files: { "rooms/main.ts": exposing("") } });
  await using here = await Peer.playing(server, "rooms/one", "cam");
  await using others = await Peer.connect(server, "rooms");
  for (const name of ["cam", "one/cam"]) await others.play(name);
  await using publisher = await Peer.publishing(server, "rooms/one", "cam");
  publisher.send(keyframe(0));
  await here.next("video");
  await others.sync();
  assert.deepEqual(others.media, []);
});

const command = (hex: string) => `03000000${(hex.length / 2).toString(16).padStart(6, "0")}1400000000${hex}`;
const MALFORMED: [string, RegExp][] = [
  ["85000000", /opens with a type-2 header/],
  ["c5", /opens with a type-3 header/],
  ["020000000000040100000000" + "00000000", /chunk size of 0/],
  ["020000000000010100000000" + "00", /control message of type 1 is cut short/],
  [command("0200ff6162"), /AMF value is cut short/],
  [command("3f"), /0x3f is not an AMF0 type/],
  [command("0100"), /does not start with its name/],
  [command(`020401${"61".repeat(1025)}`), /limit of 1024 characters/],
  [command("0200016100000000000000000005" + "0a00000001".repeat(100)), /nest deeper than the limit of 64/],
  ["040000000000051600000000" + "0900ffff00", /aggregate message is cut short/],
  ["040000000000031300000000" + "00ff00", /shared-object message is cut short/],
];

Deno.test("malformed input closes its own connection, with a logged reason, and nothing else notices", async () => {
  await using server = await TestServer.start();
  await using viewer = await Peer.playing(server, "live", "s");
  await using publisher = await Peer.publishing(server, "live", "s");
  const tags = madeUpClip(1);
  publisher.send(...tags.slice(0, 10));
  for (const [hex, reason] of MALFORMED) {
    await using peer = await Peer.connect(server, "live");
    peer.write(Uint8Array.fromHex(hex));
    await peer.closed;
    assert.match(await server.logged(/Closed the connection from 127\.0\.0\.1/), reason);
  }
  for (
    const [hex, reason] of [["03000000ffffff1400000000", /16777215-byte message .* the limit is/], [
      command("020004706c6179"),
      /"play" came before connect/,
    ]] as const
  ) {
    await using peer = await Peer.open(server.port);
    peer.write(Uint8Array.fromHex(hex));
    await peer.closed;
    await server.logged(reason);
  }
  const browser = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
  await browser.write(new TextEncoder().encode("GET / HTTP/1.1\r\n\r\n"));
  assert.match(await new Response(browser.readable).text(), /^HTTP\/1.1 404 .*This port speaks RTMP/s);
  using other = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
  await other.write(new TextEncoder().encode("hello"));
  await server.logged(/does not speak RTMP/);

  publisher.send(...tags.slice(10));
  await publisher.unpublish();
  await viewer.next("NetStream.Play.UnpublishNotify");
  assert.deepEqual(viewer.media, tags);
});

Deno.test("a client's text cannot forge a line of the log", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.connect(server, "live");
  await peer.ask("a\n2030-01-01T00:00:00.000Z error   [server] {source} %c\u001b[2J");
  assert.match(await server.logged(/which does not exist/), /"a\\n2030.*\{source\} %c\\u001b\[2J"/);
  server.process.stderr = "";
});

Deno.test("a connection may have only so many streams", async () => {
  await using server = await TestServer.start();
  await using peer = await Peer.connect(server, "live");
  await Promise.all(Array.from({ length: 128 }, () => peer.createStream()));
  assert.match((await peer.ask("createStream")).info.description, /at most 128 streams/);
});
