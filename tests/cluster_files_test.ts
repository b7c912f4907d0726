/** Recordings that are on another node's disk. */
import assert from "node:assert/strict";
import { Admin } from "./support/admin.ts";
import { assertSameFrames, clip, download } from "./support/clients.ts";
import { madeUpClip, mediaOf } from "./support/flv.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, count, keepPublishing } from "./support/scaling.ts";
import { handler, type TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const FILES = {
  "plain/": "",
  "room/main.ts": handler(`app.onPlay((_, stream) => (console.log("gate:", stream.name), stream.name !== "private"));`),
};
const http = (server: TestServer, path: string) => `http://127.0.0.1:${server.httpPort}/${path}`;

Deno.test("a file on another node", async (t) => {
  await using nats = await Nats.start();
  await using plain = await nats.node(FILES);
  await using busy = await nats.node(FILES, [`--cluster=nats://127.0.0.1:${nats.port}`, "--workers=2"]);
  await until(() => [plain, busy].every((node) => count(node, /is in the cluster/) === 2));
  const film = await clip();

  await t.step("passes a script's gate once, starts no script where it lies, and leaves no connection", async () => {
    busy.write({ "room/streams/a/public.flv": film, "room/streams/a/private.flv": film });
    await assertSameFrames(await (await fetch(http(plain, "room/a/public.flv"))).bytes(), film);
    const refused = await fetch(http(plain, "room/a/private.flv"));
    await refused.body!.cancel();
    assert.equal(refused.status, 403);
    await plain.logged(/gate: private/);
    assert.deepEqual([plain, busy].map((node) => count(node, /gate: public/)), [1, 0]);
    assert.deepEqual((await new Admin(busy).items("owners")).map(({ name }) => name), ["a"]);
    await new Admin(busy).until("servers", ({ items }) => items.every(({ pulls }) => pulls === 0));
  });

  await t.step("plays by RTMP, HTTP-FLV and HLS, with workers on either side", async () => {
    for (const [holder, asked, name] of [[plain, busy, "one"], [busy, plain, "two"]] as const) {
      holder.write({ [`plain/streams/hall/${name}.flv`]: film });
      const path = `plain/hall/${name}`;
      await assertSameFrames(await download("ffmpeg", asked.url(path)), film);
      await assertSameFrames(await (await fetch(http(asked, `${path}.flv`))).bytes(), film);
      await assertSameFrames(await download("ffmpeg", http(asked, `${path}.m3u8`)), film, ["v:0"]);
      await using peer = await Peer.connect(asked, "plain/hall");
      assert.ok(await peer.call("getStreamLength", name) > 1);
    }
  });

  await t.step("is found as soon as it has been recorded, though it was looked for just before", async () => {
    await using early = await Peer.connect(plain, "plain");
    assert.equal(await early.call("getStreamLength", "show"), 0);
    await using publisher = await Peer.publishing(busy, "plain", "show", "record");
    const tags = madeUpClip(1);
    publisher.send(...tags);
    await publisher.unpublish();
    await new Admin(plain).until("owners", ({ items }) => items.every(({ kind }) => kind !== "stream"));
    assert.deepEqual(mediaOf(await (await fetch(http(plain, "plain/show.flv"))).bytes()), tags);
  });

  await t.step("that no node has is waited for as a live stream, or is not found", async () => {
    await using viewer = await Peer.playing(plain, "plain", "later");
    await using publisher = await Peer.publishing(busy, "plain", "later");
    using _frames = keepPublishing(publisher);
    await assertFlows(viewer);
    await using seeker = await Peer.connect(busy, "vod");
    await seeker.play("missing");
    await seeker.next("NetStream.Play.StreamNotFound");
    for (const node of [plain, busy]) assert.doesNotMatch(node.log, /Cannot ask/);
  });

  await t.step("plays while NATS is down, when a publisher is told of a failure and not of a bad name", async () => {
    await nats.process[Symbol.asyncDispose]();
    await busy.logged(/store is down/);
    plain.write({ "vod/media/other.flv": film });
    await assertSameFrames(await (await fetch(http(busy, "vod/other.flv"))).bytes(), film);
    await using publisher = await Peer.connect(busy, "live");
    await publisher.publish("new");
    assert.match((await publisher.next("NetStream.Failed")).info.description, /store cannot be reached/);
  });

  await t.step("is not waited for at a node that hangs", async () => {
    busy.process.kill("SIGSTOP");
    const response = await fetch(http(plain, "vod/nowhere.flv")).finally(() => busy.process.kill("SIGCONT"));
    await response.body!.cancel();
    assert.equal(response.status, 404);
    await plain.logged(/Cannot ask .* for the file of "nowhere"/);
  });
});
