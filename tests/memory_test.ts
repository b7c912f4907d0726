/** The memory budget, made small. What it does to the resident size is measured by `deno task soak`. */
import assert from "node:assert/strict";
import { clip } from "./support/clients.ts";
import { isFrame, keyframe, mediaOf, picture, type Tag, videoHeader } from "./support/flv.ts";
import { Admin } from "./support/admin.ts";
import { halfMessage, metricsOf } from "./support/memory.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { afterglow, exposing, handler, serverXml, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const MB = 2 ** 20;
const serve = (files = {}, megabytes = 32, ...flags: string[]) =>
  TestServer.start({ files: { "app/": "", ...files }, flags: [`--max-memory=${megabytes}`, ...flags] });
const SHED = /Closed the connection from 127\.0\.0\.1: The memory budget of [\d.]+ MB is used up, and it held/;

function assertSame(got: Tag[], sent: Tag[]) {
  assert.equal(got.length, sent.length);
  for (const [at, { payload }] of sent.entries()) assert.deepEqual(got[at].payload, payload);
}

Deno.test("the budget comes from a flag, a variable or a setting, and workers share it", async () => {
  const conf = { "Server.xml": serverXml("<ResourceLimits><MaxMemory>90</MaxMemory></ResourceLimits>") };
  await using server = await TestServer.start({ conf });
  const budgetMb = async () => (await metricsOf(server)).memory_budget_bytes / MB;
  assert.equal(await budgetMb(), 90);
  Object.assign(server.setup, { env: { AFTERGLOW_MAX_MEMORY: "60" }, flags: ["--workers=2"] });
  await server.restart();
  assert.equal(await budgetMb(), 20);
  await using hog = await Peer.connect(server, "live");
  hog.write(halfMessage(20, 0xffffff, 100, 4));
  hog.write(halfMessage(20, 0xffffff, 100, 5));
  await server.logged(/worker \d.*The memory budget of 20 MB is used up/);
  await hog.closed;
  await new Admin(server).until("troubles?search=memory budget", ({ total }) => total === 1);
  const shedAt = async (worker: string) => (await metricsOf(server, worker)).memory_shed_total;
  await until(async () => await shedAt("worker 1") + await shedAt("worker 2") === 1, "the worker's report", 200);
  await afterglow(["check", "--root", server.root.path, "--max-memory=1"]).printed(/megabytes from 16 to/);
});

Deno.test("half-sent messages and stalled viewers are shed, and a viewer and a recording lose nothing", async () => {
  await using server = await serve();
  await using stack = new AsyncDisposableStack();
  const viewer = stack.use(await Peer.playing(server, "app", "s"));
  const publisher = stack.use(await Peer.publishing(server, "app", "s", "record"));
  const sent: Tag[] = [];
  const sendGop = async () => {
    for (let count = 0; count < 8; count++) {
      const frame = (count === 0 ? keyframe : picture)(40 * sent.length, 250_000);
      sent.push(frame);
      publisher.send(frame);
      await viewer.next("video", isFrame);
    }
  };
  publisher.send(videoHeader());
  // Each asks for the stream on another message stream, so that they cannot share their bytes.
  const stalled = [];
  for (let streamId = 2; streamId < 8; streamId++) {
    const peer = stack.use(await Peer.connect(server, "app"));
    peer.tell(streamId, "play", "s");
    await peer.next("NetStream.Play.Start");
    peer.stopReading();
    stalled.push(peer);
  }
  await until(async () => (await sendGop(), SHED.test(server.log)), "a stalled viewer to be shed", 250);
  for (const peer of stalled) await peer.close();

  const hogs = await Promise.all([1, 2, 3].map(async () => stack.use(await Peer.connect(server, "app"))));
  for (const hog of hogs) hog.write(halfMessage(20, 0xffffff, 100_000));
  await Promise.race(hogs.map(({ closed }) => closed));
  await sendGop();
  await publisher.unpublish();
  assertSame(viewer.media.filter(isFrame), sent);
  assertSame(mediaOf(server.read("app/streams/_definst_/s.flv")).filter(isFrame), sent);
  assert.match(server.log, /over the memory budget of 32 MB \(--max-memory\)/);
  assert.ok((await new Admin(server).items("troubles")).some(({ kind }) => kind === "memory"));
  const metrics = await metricsOf(server);
  assert.ok(metrics.memory_shed_total >= 2 && metrics['memory_held_bytes{kind="connections"}'] <= 32 * MB);
});

Deno.test("GOP caches are trimmed before anyone is closed, and a new viewer starts at the next keyframe", async () => {
  await using server = await serve({}, 16);
  await using stack = new AsyncDisposableStack();
  const publishers = [];
  for (const name of "abc") {
    const publisher = stack.use(await Peer.publishing(server, "app", name));
    publisher.send(videoHeader(), keyframe(0), ...Array.from({ length: 7 }, (_, at) => picture(40 + 40 * at, MB)));
    await publisher.sync();
    publishers.push(publisher);
  }
  await server.logged(/over the memory budget/);
  const viewers = await Promise.all([..."abc"].map(async (name) => stack.use(await Peer.playing(server, "app", name))));
  for (const publisher of publishers) publisher.send(picture(400), keyframe(440));
  const firsts = await Promise.all(viewers.map(async (viewer) => (await viewer.next("video", isFrame)).timeMs));
  assert.deepEqual(new Set(firsts), new Set([0, 440]));
  const metrics = await metricsOf(server);
  assert.deepEqual([metrics.memory_shed_total, metrics.memory_trimmed_bytes_total >= 7 * MB], [0, true]);
});

Deno.test("what waits behind a gate is in the budget, and is let go with its connection", async () => {
  await using server = await serve({ "slow/main.ts": handler("app.onConnect(() => new Promise(() => {}));") }, 16);
  await using peer = await Peer.open(server.port);
  peer.offer("slow").catch(() => {});
  for (let count = 0; count < 25; count++) peer.send(picture(count, MB));
  await server.logged(SHED);
  await peer.closed;
  assert.ok((await metricsOf(server))['memory_held_bytes{kind="connections"}'] < MB);
});

Deno.test("large calls that wait for a handler are in the budget", async () => {
  await using server = await serve({ "slow/main.ts": exposing("wait: () => new Promise(() => {}), sync() {}") }, 16);
  await using peer = await Peer.connect(server, "slow");
  // One at a time, since the sandbox refuses calls while it has many bytes to read.
  for (let count = 0; count < 20; count++) {
    peer.tell(0, "wait", "x".repeat(MB));
    await peer.ask("sync").catch(() => {});
  }
  await server.logged(SHED);
  await peer.closed;
});

Deno.test("HLS gives up its oldest segments first, and ends only if the rest is too much", async () => {
  const codecs = "-an -c:v libx264 -preset ultrafast -pix_fmt yuv420p -b:v 16M -minrate 16M -maxrate 16M -bufsize 1M";
  const [header, ...rest] = mediaOf(await clip({ seconds: 1, codecs: `${codecs} -x264-params nal-hrd=cbr` }));
  await using server = await serve({}, 20);
  await using stack = new AsyncDisposableStack();
  const broadcast = async (name: string, seconds: number) => {
    const publisher = stack.use(await Peer.publishing(server, "app", name));
    const send = async (second: number) => {
      publisher.send(...rest.filter(isFrame).map((frame) => ({ ...frame, timeMs: frame.timeMs + 1000 * second })));
      await publisher.sync();
    };
    publisher.send(header);
    await send(0);
    const url = `http://127.0.0.1:${server.httpPort}/app/${name}.m3u8`;
    const answer = fetch(url).then((response) => response.text());
    await server.logged(RegExp(`plays "${name}"`));
    for (let second = 1; second < seconds; second++) await send(second);
    return new URL((await answer).trim().split("\n").at(-1)!, url);
  };
  const playlistUrl = await broadcast("a", 12);
  await server.logged(/over the memory budget/);
  const segments = (await (await fetch(playlistUrl)).text()).split("\n").filter((line) => /^[^#]/.test(line));
  assert.ok(segments.length >= 4, String(segments.length));
  for (const line of segments) assert.ok((await (await fetch(new URL(line, playlistUrl))).bytes()).length > MB);
  const metrics = await metricsOf(server);
  assert.deepEqual([metrics.memory_shed_total, metrics['memory_held_bytes{kind="segments"}'] < 20 * MB], [0, true]);

  await Promise.all(["b", "c", "d"].map((name) => broadcast(name, 6).catch(() => {})));
  await server.logged(/Ended the HLS of "\w": The memory budget of 20 MB is used up/);
});

for (const flags of [[], ["--workers=2"]]) {
  Deno.test(`large media is kept only for who may publish, and need not wait for the answer ${flags}`, async () => {
    const gate = handler(`app.onPublish(async (_, stream) => {
      await new Promise((resolve) => setTimeout(resolve, 200));
      if (stream.name === "barred") throw new Error("No");
    });`);
    await using server = await serve({ "gated/main.ts": gate }, 256, ...flags);
    await using viewer = await Peer.playing(server, "gated", "s", -1000);
    viewer.send(keyframe(0, 5 * MB));
    await server.logged(/is not publishing, so its media message of \d+ bytes is left out/);
    await viewer.sync();

    await using refused = await Peer.connect(server, "gated");
    await refused.publish("barred");
    refused.write(halfMessage(9, 15 * MB, 100_000));
    await refused.next("NetStream.Publish.BadName");
    await server.logged(/its media message of 15728640 bytes is left out/);
    const heldAt = async (process: string) =>
      (await metricsOf(server, process))['memory_held_bytes{kind="connections"}'] ?? 0;
    for (const process of ["main", "worker 1", "worker 2"]) {
      await until(async () => await heldAt(process) < MB, process, 200);
    }

    await using eager = await Peer.open(server.port);
    const frame = keyframe(0, 5 * MB);
    eager.offer("gated");
    eager.tell(1, "publish", "s");
    eager.send(videoHeader(), frame);
    assertSame([await viewer.next("video", isFrame)], [frame]);
  });
}
