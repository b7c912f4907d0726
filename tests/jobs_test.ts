/** Jobs that operators start, on one server, at an edge and in a cluster. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { Admin, LIVE } from "./support/admin.ts";
import { assertSameFrames, clip, players } from "./support/clients.ts";
import { isFrame, mediaOf } from "./support/flv.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { Nats } from "./support/nats.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, count, edgeOf, keepPublishing, WITH_SECRET } from "./support/scaling.ts";
import { handler, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const FILES = { "plain/": "", "room/main.ts": handler("") };
const STREAMS = "applications/plain/instances/_definst_/streams";
const recordingOf = (name: string) => `plain/streams/_definst_/${name}`;

Deno.test("an MP4 recording is listed beside an FLV one, and each can be stopped", async () => {
  await using server = await TestServer.start({ files: FILES });
  const [admin, source] = [new Admin(server), await clip()];
  await using encoder = await Peer.publishing(server, "plain", "show");
  for (const name of ["mp4:show", "show"]) await admin.call("PUT", `${STREAMS}/${name}/recording`, {});
  const formats = async () => (await admin.get(`${STREAMS}/mp4:show`)).recordings.map(({ format }) => format);
  assert.deepEqual(await formats(), ["flv", "mp4"]);
  encoder.send(...mediaOf(source));
  await encoder.sync();
  await admin.call("DELETE", `${STREAMS}/mp4:show/recording`);
  assert.deepEqual(
    await decodedHashes(server.read(recordingOf("show.mp4")), "v:0"),
    await decodedHashes(source, "v:0"),
  );
  assert.deepEqual(await formats(), ["flv"]);
  assert.match(await admin.refusal("DELETE", `${STREAMS}/mp4:show/recording`), /not being recorded/);
  await admin.call("DELETE", `${STREAMS}/show/recording`);

  await admin.call("PUT", `${STREAMS}/show.mp4/recording`, { mode: "record" });
  assert.deepEqual(await formats(), ["mp4"]);
  await admin.call("DELETE", `${STREAMS}/show/recording`);
  assert.deepEqual(await formats(), []);
});

Deno.test("one URL is pushed to once, whoever asks, and the bytes of relays count as traffic", async () => {
  await using far = await TestServer.start();
  await using server = await TestServer.start({
    files: { ...FILES, "room/main.ts": handler(`app.onLive((stream) => stream.pushTo("${far.url("live/copy")}"));`) },
    flags: ["--allow-net=127.0.0.1"],
  });
  const [admin, source] = [new Admin(server), await clip()];
  const SHOW = "applications/room/instances/_definst_/streams/show";
  await admin.call("POST", `${STREAMS}/back/relays`, { direction: "pull", url: far.url("live/copy") });
  await far.logged(/ plays "copy"/);
  await using encoder = await Peer.publishing(server, "room", "show");
  const { relays: [relay] } = await admin.until(SHOW, ({ relays }) => relays[0]?.state === "running");
  for (const url of [far.url("live/copy"), ` ${far.url("live/copy").replace("rtmp", "RTMP")}`]) {
    assert.deepEqual(await admin.call("POST", `${SHOW}/relays`, { direction: "push", url }), relay);
  }
  assert.deepEqual((await admin.get(SHOW)).relays, [relay]);
  encoder.send(...mediaOf(source));
  const mediaBytes = mediaOf(source).reduce((sum, { payload }) => sum + payload.length, 0);
  await admin.until("applications/room", ({ counters }) => counters.bytesOut > mediaBytes);
  await admin.until("applications/plain", ({ counters }) => counters.bytesIn > mediaBytes);
  await admin.call("DELETE", `${SHOW}/relays/${relay.id}`);
  await admin.until("server", ({ counters }) => counters.bytesOut > mediaBytes && counters.bytesIn > 2 * mediaBytes);
  assert.equal(count(far, / publishes /), 1);
});

Deno.test("an edge records and pulls nothing, names the remedy, and pushes only what it has", async () => {
  await using origin = await TestServer.start({ env: WITH_SECRET });
  await using edge = await edgeOf([origin]);
  const admin = new Admin(edge);
  await using encoder = await Peer.publishing(origin, "live", "show");
  using _frames = keepPublishing(encoder);
  await using viewer = await Peer.playing(edge, "live", "show");
  await assertFlows(viewer);
  const url = origin.url("live/copy");
  for (
    const [method, path, body] of [
      ["PUT", "show/recording", {}],
      ["POST", "new/relays", { direction: "pull", url }],
      ["POST", "unwatched/relays", { direction: "push", url }],
    ] as const
  ) assert.match(await admin.refusal(method, `${LIVE}/streams/${path}`, body), /^conflict: .* at the origin/);
  assert.deepEqual(readdirSync(edge.root.at("conf"), { recursive: true }).filter((name) => /streams/.test(name)), []);
  assert.deepEqual((await admin.items(`${LIVE}/streams`)).map(({ name }) => name), ["show"]);
  await admin.call("POST", `${LIVE}/streams/show/relays`, { direction: "push", url });
  await using copy = await Peer.playing(origin, "live", "copy");
  await assertFlows(copy);
});

Deno.test("jobs in a cluster", async (t) => {
  await using nats = await Nats.start();
  await using far = await TestServer.start();
  // Behind workers, so that another node's requests have to pass through one.
  await using a = await nats.node(FILES, [`--cluster=nats://127.0.0.1:${nats.port}`, "--workers=2"]);
  await using b = await nats.node(FILES);
  await until(() => [a, b].every((node) => count(node, /is in the cluster/) === 2));
  const [adminA, adminB] = [new Admin(a), new Admin(b)];

  await t.step("a pull on one node plays on the others, which admit no second publisher or pull", async () => {
    await using camera = await Peer.publishing(far, "live", "camera");
    using _frames = keepPublishing(camera);
    const pull = { direction: "pull", url: far.url("live/camera") };
    const { id } = await adminA.call("POST", `${STREAMS}/door/relays`, pull);
    await using viewer = await Peer.playing(b, "plain", "door");
    await assertFlows(viewer);
    await using second = await Peer.connect(b, "plain");
    await second.publish("door");
    await second.next("NetStream.Publish.BadName");
    assert.match(await adminB.refusal("POST", `${STREAMS}/door/relays`, pull), /already being published/);
    await adminA.call("DELETE", `${STREAMS}/door/relays/${id}`);
    await viewer.next("NetStream.Play.UnpublishNotify");
    await (await Peer.publishing(b, "plain", "door")).close();
  });

  await t.step("a recording and a push run once, on the publisher's node, wherever they are asked for", async () => {
    const source = await clip();
    const push = { direction: "push", url: far.url("live/copy") };
    assert.equal((await adminB.call("PUT", `${STREAMS}/show/recording`, {})).state, "waiting");
    for (const admin of [adminA, adminB]) await admin.call("POST", `${STREAMS}/show/relays`, push);
    await using copy = players.ffmpeg(far.url("live/copy"));
    await far.logged(/ plays "copy"/);
    await using encoder = await Peer.publishing(a, "plain", "show");
    for (const admin of [adminA, adminB]) {
      await admin.until(
        `${STREAMS}/show`,
        ({ recording, relays }) => recording?.state === "running" && relays[0].state === "running",
      );
    }
    encoder.send(...mediaOf(source));
    await encoder.sync();
    await adminB.call("DELETE", `${STREAMS}/show/recording`);
    await assertSameFrames(a.read(recordingOf("show.flv")), source);
    assert.ok(!b.has(recordingOf("show.flv")));
    await encoder.unpublish();
    await assertSameFrames(await copy.result(), source);
    assert.equal(count(far, / publishes "copy"/), 1);

    // The push follows the publisher to another node, and stopping it there ends it for both.
    await using moved = await Peer.publishing(b, "plain", "show");
    using _frames = keepPublishing(moved);
    await using viewer = await Peer.playing(far, "live", "copy");
    await assertFlows(viewer);
    await adminA.call("DELETE", `${STREAMS}/show/relays/${(await adminA.get(`${STREAMS}/show`)).relays[0].id}`);
    await adminB.until(`${STREAMS}/show`, ({ relays }) => relays.length === 0);
  });

  await t.step("a recording that fails on the other node says so here", async () => {
    await using _encoder = await Peer.publishing(a, "plain", "bad");
    await using _viewer = await Peer.playing(b, "plain", "bad");
    a.write({ [`${recordingOf("bad.flv")}/`]: "" });
    await adminB.call("PUT", `${STREAMS}/bad/recording`, {});
    await adminB.until(
      `${STREAMS}/bad`,
      ({ recording }) => recording?.state === "failed" && /director/i.test(recording.error),
    );
  });

  await t.step("a job for a script's room is refused with the address of the node that has it", async () => {
    await using _client = await Peer.connect(a, "room");
    const refusal = await adminB.refusal("PUT", "applications/room/instances/_definst_/streams/show/recording", {});
    assert.match(refusal, new RegExp(`^conflict: .*:${a.port}`));
  });

  await t.step("no client can start a job as a node does", async () => {
    for (const node of [a, b]) {
      await using peer = await Peer.connect(node, "plain");
      assert.equal(
        (await peer.ask("afterglow:startJob", "show", { kind: "record", mode: "record" })).values[0],
        "_error",
      );
    }
  });

  await t.step("when the node of a recording dies, it goes on where the publisher comes back", async () => {
    await using encoder = await Peer.publishing(a, "plain", "match");
    await adminB.call("PUT", `${STREAMS}/match/recording`, {});
    await adminB.until(`${STREAMS}/match`, ({ recording }) => recording.state === "running");
    await a.crash();
    await adminB.until(`${STREAMS}/match`, ({ recording }) => recording.state === "retrying");
    await encoder.close();
    await using back = await Peer.publishing(b, "plain", "match");
    using _frames = keepPublishing(back);
    await until(() => b.has(recordingOf("match.flv")) && mediaOf(b.read(recordingOf("match.flv"))).some(isFrame));
    await a.launch();
  });
});
