/** Each limit of docs/limits.md that a peer can reach, on a server whose memory and processor time are capped. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { encodeAmf0 } from "../src/base/amf/amf0_encoder.ts";
import { concatBytes } from "../src/base/bytes.ts";
import { controlMessage } from "../src/protocols/rtmp/wire/control.ts";
import { keyframe, madeUpClip } from "./support/flv.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, type ServerSetup, serverXml, settings, TestServer, VHOST } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";
import { until } from "./support/waiting.ts";

const serve = (setup: ServerSetup = {}) =>
  TestServer.start({ ...setup, files: { "app/": "", ...setup.files }, prelude: "ulimit -d 1200000; ulimit -t 30" });
const hex = (value: number, bytes: number) => value.toString(16).padStart(2 * bytes, "0");
const text = (words: string) => new TextEncoder().encode(words);

/** A full header, on a chunk stream from 64 up, with the first byte of its message. */
const opening = (index: number, lengthBytes: number) =>
  Uint8Array.fromHex(`01${hex(index & 255, 1)}${hex(index >> 8, 1)}000000${hex(lengthBytes, 3)}090100000017`);
const command = (...parts: Uint8Array[]) => ({
  type: 20,
  streamId: 0,
  timeMs: 0,
  payload: concatBytes([encodeAmf0(["call", 2, null]), ...parts]),
});
/** An AMF3 array of a long string and many references to it. */
const bomb = Uint8Array.fromHex(`1109${"87c101"}0106${"8fff7f"}${"61".repeat(131_071)}${"0600".repeat(61_503)}`);

const CUT_OFF: Record<string, [(peer: Peer) => unknown, RegExp]> = {
  "chunk streams": [
    (peer) => peer.write(concatBytes(Array.from({ length: 300 }, (_, at) => opening(at, 1)))),
    /the limit is 256 on one connection/,
  ],
  "half-received bytes": [(peer) => {
    peer.send({ ...controlMessage(1, 1), streamId: 0 });
    peer.write(concatBytes([0, 1, 2].map((at) => opening(at, 0xffffff))));
  }, /Half-received messages add up to \d+ bytes: the limit is 33554432/],
  "AMF depth": [
    (peer) => peer.send(command(Uint8Array.fromHex("0a00000001".repeat(100_000)))),
    /deeper than the limit of 64/,
  ],
  "AMF values": [
    (peer) => peer.send(command(Uint8Array.fromHex(`0a${hex(1e7, 4)}`), new Uint8Array(1e7).fill(5))),
    /limit of 250000/,
  ],
};

Deno.test("past a limit on its bytes a connection is cut, the log names the limit, and a stream goes on", async () => {
  await using server = await serve();
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  for (const [name, [exceed, reason]] of Object.entries(CUT_OFF)) {
    await using peer = await Peer.connect(server, "app");
    exceed(peer);
    assert.match(await server.logged(/Closed the connection/), reason, name);
    await peer.closed;
  }
  await using early = await Peer.open(server.port);
  early.write(opening(0, 256 * 1024 + 1));
  await server.logged(/262145-byte message .* the limit is 262144/);
  const largest = keyframe(0, 0xffffff - 5);
  publisher.send(largest);
  assert.deepEqual((await viewer.next("video")).payload, largest.payload);
});

Deno.test("a small message that references would make huge is not expanded", async () => {
  await using server = await serve({ files: { "echo/main.ts": exposing("call: (value) => value") } });
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  const payload = concatBytes([encodeAmf0(["@setDataFrame", "onMetaData"]), bomb]);
  publisher.send({ type: 18, timeMs: 0, payload }, keyframe(0));
  await server.logged(/metadata cannot be decoded, and is left out: .*more than \d+ bytes/);
  await viewer.next("video");
  await using caller = await Peer.connect(server, "echo");
  caller.send(command(bomb));
  await caller.next("NetConnection.Call.Failed");
  assert.equal(await caller.call("call", "small"), "small");
});

Deno.test("sockets are limited for an address and in all, and a place comes back", async () => {
  const limits = "<MaxSockets>5</MaxSockets><MaxSocketsPerAddress>2</MaxSocketsPerAddress>";
  await using server = await serve({ conf: { "Server.xml": serverXml(`<ResourceLimits>${limits}</ResourceLimits>`) } });
  const isRefused = (port: number) => Peer.open(port).then((peer) => peer.close().then(() => false), () => true);
  await using stranger = await Stranger.to(server.port);
  await using _first = await Peer.open(stranger.port);
  await using second = await Peer.open(stranger.port);
  assert.ok(await isRefused(stranger.port));
  await server.logged(/from 127\.0\.0\.2: that address has 2, which is MaxSocketsPerAddress/);
  await using local = new AsyncDisposableStack();
  for (let count = 0; count < 3; count++) local.use(await Peer.connect(server, "app"));
  assert.ok(await isRefused(server.port));
  await assert.rejects(fetch(`http://127.0.0.1:${server.httpPort}/`));
  await second.close();
  await until(async () => !await isRefused(stranger.port));
});

Deno.test("tunnels count as sockets of their address", async () => {
  const limits = "<ResourceLimits><MaxSocketsPerAddress>4</MaxSocketsPerAddress></ResourceLimits>";
  await using server = await serve({ conf: { "Server.xml": serverXml(limits) } });
  await using stranger = await Stranger.to(server.port);
  const socket = connect(stranger.port, "127.0.0.1").setEncoding("utf8");
  socket.write("POST /open/1 HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n".repeat(4));
  const answers = (await Array.fromAsync(socket)).join("").split("HTTP/1.1 ").slice(1);
  assert.deepEqual(answers.map((answer) => parseInt(answer)), [200, 200, 200, 503]);
  assert.match(answers[3], /MaxSocketsPerAddress/);
});

Deno.test("a peer that does not get as far as connecting, or that then does nothing, is closed", async () => {
  const idle = '<AutoCloseIdleClients enable="true"><MaxIdleTime>1</MaxIdleTime></AutoCloseIdleClients>';
  await using server = await serve({ conf: { "Server.xml": serverXml(idle) } });
  const silent = [server.port, server.httpPort].map((port) => once(connect(port, "127.0.0.1").resume(), "close"));
  await using shaken = await Peer.open(server.port);
  await using idler = await Peer.connect(server, "app");
  await idler.next("NetConnection.Connect.IdleTimeOut");
  await server.logged(/did not finish the handshake within 15 s/);
  await server.logged(/did not connect within 15 s/);
  await Promise.all([...silent, shaken.closed, idler.closed]);
});

Deno.test("calls past their rate, their size or the number in progress fail, and the connection stays", async () => {
  await using server = await serve({
    files: {
      "app/Application.xml": settings("<Client><MaxCallRate>5</MaxCallRate></Client>"),
      "slow/main.ts": exposing("wait: () => new Promise(() => {})"),
    },
  });
  await using eager = await Peer.connect(server, "app");
  const answers = await Promise.all(Array.from({ length: 200 }, () => eager.ask("releaseStream")));
  assert.deepEqual(answers.slice(0, 5).map(({ label }) => label), Array(5).fill("_result"));
  assert.ok(answers.some(({ info }) => /at most 5 calls a second/.test(info?.description)));
  await until(async () => (await eager.ask("releaseStream")).label === "_result", "a new second", 250);

  await using patient = await Peer.connect(server, "slow");
  assert.match((await patient.ask("wait", "x".repeat(2 ** 21))).info.description, /at most 2097152 bytes/);
  for (let count = 0; count < 1000; count++) patient.tell(0, "wait");
  assert.match((await patient.ask("wait")).info.description, /1000 calls are in progress/);
});

Deno.test("a virtual host has only so many instances, streams and shared objects", async () => {
  const limits = ["MaxAppInstances", "MaxStreams", "MaxSharedObjects"].map((name) => `<${name}>2</${name}>`).join("");
  await using server = await serve({
    conf: { [`${VHOST}/Vhost.xml`]: `<VirtualHost><ResourceLimits>${limits}</ResourceLimits></VirtualHost>` },
  });
  await using first = await Peer.publishing(server, "app/one", "a");
  await using _second = await Peer.publishing(server, "app/two", "b");
  assert.match((await Peer.refusal(server, "app/three")).description, /2 instances/);
  await first.publish("c");
  assert.match((await first.next("NetStream.Publish.BadName")).info.description, /2 (live )?streams/);
  for (const name of ["x", "y", "z"]) first.sharedObject(name, [{ kind: "use" }]);
  await first.next("sharedObject", ({ info }) => info.name === "z" && info.events[0].kind === "status");
  await server.logged(/2 shared objects/);
});

Deno.test("a shared object refuses a value, and then a total, that is too large", async () => {
  await using server = await serve();
  await using peer = await Peer.connect(server, "app");
  const set = async (key: string, length: number) => {
    peer.sharedObject("o", [{ kind: "request-change", key, value: "x".repeat(length) }]);
    return (await peer.next("sharedObject")).info.events.some(({ kind }: { kind: string }) => kind === "success");
  };
  peer.sharedObject("o", [{ kind: "use" }]);
  await peer.next("sharedObject");
  assert.ok(!await set("large", 2 ** 20 + 1));
  await server.logged(/1048576/);
  for (let count = 0; count < 8; count++) assert.ok(await set(`key${count}`, 1e6));
  await until(async () => (assert.ok(!await set("ninth", 1e6)), /at most 8388608/.test(server.log)), "a reason", 250);
});

Deno.test("an HTTP request's head and body are limited on every port, before they are read", async () => {
  await using server = await serve();
  const answerTo = async (port: number, request: string) => {
    const socket = await Deno.connect({ hostname: "127.0.0.1", port });
    await socket.write(text(request));
    return await new Response(socket.readable).text();
  };
  for (const port of [server.port, server.httpPort]) {
    const head = "POST /open/1 HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/x-fcs\r\n";
    assert.match(
      await answerTo(port, `${head}Content-Length: 9000000000\r\n\r\n`),
      /^HTTP\/1.1 413 .*at most \d+ bytes/s,
    );
    assert.match(await answerTo(port, `${head}X: ${"x".repeat(40_000)}`), /^HTTP\/1.1 431 .*32768/s);
    assert.match(await answerTo(port, `${head}${"X: x\r\n".repeat(200)}\r\n`), /^HTTP\/1.1 431 .*100/s);
  }
});

Deno.test("a file of settings that is too large or too deep closes its application, and no other", async () => {
  await using server = await serve({
    files: {
      "large/Application.xml": settings(" ".repeat(2 ** 20)),
      "deep/Application.xml": settings("<a>".repeat(100_000) + "</a>".repeat(100_000)),
    },
  });
  await Peer.refusal(server, "large");
  await server.logged(/large.Application\.xml.*at most 1048576 bytes/);
  await Peer.refusal(server, "deep");
  await server.logged(/deep.Application\.xml.*deep/);
  await using viewer = await Peer.playing(server, "app", "s");
  await using publisher = await Peer.publishing(server, "app", "s");
  publisher.send(...madeUpClip(1));
  await viewer.next("video");
});
