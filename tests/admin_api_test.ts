// deno-lint-ignore-file no-explicit-any
import { Validator } from "@seriousme/openapi-schema-validator";
import assert from "node:assert/strict";
import { Admin, LIVE } from "./support/admin.ts";
import { clip, publishers } from "./support/clients.ts";
import { keyframe, mediaOf, videoHeader } from "./support/flv.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { exposing, handler, settings, TestServer } from "./support/server.ts";
import { WITH_FFMPEG } from "./support/transcoding.ts";
import { until } from "./support/waiting.ts";

const ROOM = "applications/room/instances/a";
const debugging = (more = "") => settings(`<Debug><AllowDebugDefault>true</AllowDebugDefault>${more}</Debug>`);

/** One test, because its last step asks whether the steps before it have called every operation. */
Deno.test("the JSON API", async ({ step }) => {
  await using server = await TestServer.start({
    ...WITH_FFMPEG,
    files: {
      "open/Application.xml": debugging("<MaxPendingDebugConnections>1</MaxPendingDebugConnections>"),
      "broken/Application.xml": "<Application>",
      "version/main.ts": exposing("version: () => 1"),
      "room/main.ts": handler(`const board = await app.sharedObject("board");
        const loop: unknown[] = [1]; loop.push(loop);
        board.set("plain", { list: [1, "two", null], when: new Date(0) });
        board.set("long", "x".repeat(100_000));
        board.set("loop", loop);
        app.onConnect((client) => client.expose({
          allow: (isAllowed: boolean) => void (app.allowDebug = isAllowed),
          fail: () => { throw new Error("It broke"); },
          peek: () => Deno.readTextFileSync(${JSON.stringify(import.meta.filename)}),
          print: (text: string) => console.log(text),
        }));`),
    },
  });
  const admin = new Admin(server);

  await step("lists the applications in pages, and finds a new one", async () => {
    const states = Object.fromEntries((await admin.items("applications")).map(({ name, state }) => [name, state]));
    assert.deepEqual([states.live, states.broken], ["idle", "failed"]);
    const { items, ...page } = await admin.get("applications?search=O&offset=1&limit=2");
    assert.deepEqual([items.map(({ name }: any) => name), page], [["broken", "open"], {
      total: 6,
      offset: 1,
      limit: 2,
    }]);
    server.write({ "later/": "" });
    assert.equal((await admin.get("applications/later")).hasScript, false);
    assert.deepEqual((await admin.items("virtual-hosts")).map(({ name }) => name), ["_defaultRoot_/_defaultVHost_"]);
  });

  await step("says what is wrong with a request", async () => {
    for (
      const [method, path, body, words] of [
        ["GET", "applications?limit=0", undefined, /^bad-request: The parameter "limit" should be >=1/],
        ["GET", "applications?limit=many", undefined, /"limit" should be number/],
        ["GET", "applications?colour=red", undefined, /"colour" is not known/],
        ["GET", "history?after=today", undefined, /"after" should be of the form iso timestamp/],
        ["GET", "applications/%E0", undefined, /^bad-request: .*percent/],
        ["GET", "applications/..%2Fconf", undefined, /^bad-request/],
        ["GET", "applications/live%2Fx", undefined, /^not-found/],
        ["GET", "applications/live?virtualHost=other", undefined, /^not-found: There is no virtual host/],
        ["GET", `${LIVE}/streams/none`, undefined, /^not-found/],
        ["GET", "nothing", undefined, /^not-found/],
        ["GET", "applications/live/stop", undefined, /^method-not-allowed: This path takes POST/],
        ["POST", "applications/live/reload", "text", /^bad-request: The body should be a JSON object/],
        ["POST", "applications/live/reload", { keepClients: true }, /^conflict: .*no script/],
        ["POST", "applications/broken/instances/a/load", undefined, /^conflict: .*cannot be loaded/],
        ["POST", `${LIVE}/streams/x/relays`, { direction: "push" }, /"url" is missing/],
        ["POST", `${LIVE}/streams/x/relays`, { direction: "push", url: "ftp://x" }, /^bad-request: The URL should/],
        ["PUT", `${LIVE}/streams/x/recording`, {}, /^forbidden: .*does not allow recording/],
      ] as const
    ) assert.match(await admin.refusal(method, path, body), words);
  });

  await step("describes, previews and records a stream from ffmpeg", async () => {
    const open = "applications/open/instances/_definst_";
    await using events = await admin.follow("types=activity,sample");
    await using _encoder = publishers.ffmpeg(
      server.url("open/cam?key=hidden-key"),
      await clip(),
      "-re -stream_loop -1",
    );
    const published = await events.take(({ event }) => event === "publish");
    await using viewer = await Peer.playing(server, "open?token=hidden-token", "cam");
    const stream = await admin.until(`${open}/streams/cam`, ({ bitsPerSecond }) => bitsPerSecond > 50_000);
    const { framesPerSecond, ...video } = stream.video;
    assert.deepEqual(video, { codec: "H.264", width: 320, height: 180 });
    assert.ok(Math.abs(framesPerSecond - 25) < 2, framesPerSecond);
    assert.deepEqual(stream.audio, { codec: "AAC", sampleRateHz: 44100, channels: 1 });
    assert.deepEqual([stream.viewers, stream.publisher.client], [1, published.client]);
    assert.deepEqual((await admin.items("streams")).map(({ application, name }) => `${application}/${name}`), [
      "open/cam",
    ]);
    const clients = await admin.items(`${open}/clients`);
    assert.deepEqual(clients.map(({ streams: [{ role, name }] }) => `${role} ${name}`), ["publish cam", "play cam"]);
    assert.doesNotMatch(JSON.stringify([clients, events.all, await admin.items("log")]), /hidden-/);
    await events.take(({ connections, outBitsPerSecond }) => connections === 2 && outBitsPerSecond > 50_000);
    const history = await admin.get("history");
    assert.ok(history.at(-1).memoryBytes > 1e7);
    assert.deepEqual((await admin.get(`history?after=${history[0].time}`))[0], history[1]);
    assert.equal((await admin.get(`${open}/history`)).at(-1).connections, 2);

    await admin.call("PUT", `${open}/streams/cam/recording`, { mode: "record" });
    const { id } = await admin.call("POST", `${open}/debug-sessions`);
    assert.match(await admin.refusal("POST", `${open}/debug-sessions`), /^limit: .*MaxPendingDebugConnections/);
    assert.match(await admin.refusal("GET", `${open}/streams/cam/preview?debugSession=guess`), /^not-found/);
    const preview = (await admin.open(`${open}/streams/cam/preview?debugSession=${id}`)).bytes();
    viewer.forget();
    for (let count = 0; count < 40; count++) await viewer.next("video");
    const watched = await admin.get(`${open}/streams/cam`);
    assert.deepEqual([watched.viewers, watched.recording], [1, { state: "running", error: null }]);
    await admin.call("DELETE", `${open}/debug-sessions/${id}`);
    await admin.call("DELETE", `${open}/streams/cam/recording`);
    for (const file of [await preview, server.read("open/streams/_definst_/cam.flv")]) {
      assert.ok((await decodedHashes(file, "v:0")).length >= 10);
    }

    const thumbnail = await admin.open(`${open}/streams/cam/thumbnail?refresh=1`);
    assert.equal(thumbnail.headers.get("content-type"), "image/jpeg");
    assert.equal((await decodedHashes(await thumbnail.bytes(), "v:0")).length, 1);

    assert.equal((await admin.get(`${open}/clients/${clients[1].id}`)).protocol, "rtmp");
    await admin.call("DELETE", `${open}/clients/${clients[1].id}`);
    await viewer.closed;
    await admin.call("POST", "applications/open/stop");
    await admin.until("applications/open", ({ counters }) => counters.connections === 0 && counters.bytesIn > 50_000);
  });

  await step("tells a stalled publisher from a lost one", async () => {
    const path = "applications/live/instances/floor/streams/cam";
    await using encoder = await Peer.publishing(server, "live/floor", "cam");
    await admin.until(path, ({ health }) => health === "stalled");
    const listed = (await admin.items("streams?search=live/")).map(({ instance, name }) => [instance, name]);
    assert.deepEqual(listed, [["floor", "cam"]]);
    assert.deepEqual((await admin.items(`${LIVE}/streams`)).map(({ name }) => name), ["floor/cam"]);
    assert.ok((await admin.get("server")).troubledStreams >= 1);
    await encoder.send(videoHeader(), keyframe(0));
    await admin.until(path, ({ health }) => health === "good");
    await admin.call("POST", "applications/live/instances/floor/stop");
    await admin.until(path, ({ health }) => health === "reconnecting");
  });

  await step("counts what a slow viewer misses", async () => {
    await using encoder = await Peer.publishing(server, "live", "heavy");
    await using slow = await Peer.playing(server, "live", "heavy");
    slow.stopReading();
    let timeMs = 0;
    const { droppedMessages } = await until(async () => {
      await encoder.send(keyframe(timeMs += 1000, 500_000));
      const stream = await admin.get(`${LIVE}/streams/heavy`);
      return stream.health === "dropping" && stream;
    });
    assert.ok(droppedMessages > 0);
    await admin.until("server", ({ counters }) => counters.droppedMessages >= droppedMessages);
    slow.resumeReading();
  });

  await step("pushes and pulls", async () => {
    await using encoder = await Peer.publishing(server, "live", "first");
    await using viewer = await Peer.playing(server, "live", "third");
    const start = (name: string, direction: string) =>
      admin.call("POST", `${LIVE}/streams/${name}/relays`, { direction, url: server.url("live/second?key=hidden") });
    assert.match(
      await admin.refusal("POST", `${LIVE}/streams/first/relays`, { direction: "pull", url: server.url("live/x") }),
      /^conflict/,
    );
    const [push, pull] = [await start("first", "push"), await start("third", "pull")];
    assert.equal(push.remote, server.url("").slice(0, -1));
    await encoder.send(videoHeader(), keyframe(0));
    await viewer.next("video");
    await admin.call("DELETE", `${LIVE}/streams/third/relays/${pull.id}`);
    await viewer.next("NetStream.Play.UnpublishNotify");
    await admin.call("DELETE", `${LIVE}/streams/first/relays/${push.id}`);
    assert.deepEqual((await admin.get(`${LIVE}/streams/first`)).relays, []);
  });

  await step("lists and previews a file while it is played", async () => {
    const vod = "applications/vod/instances/_definst_";
    await using _viewer = await Peer.playing(server, "vod", "sample");
    const { items: [file] } = await admin.until(`${vod}/streams`, ({ total }) => total === 1);
    assert.deepEqual([file.name, file.kind, file.video.codec, file.viewers], ["sample", "recorded", "H.264", 1]);
    const { id } = await admin.call("POST", `${vod}/debug-sessions`);
    const preview = await (await admin.open(`${vod}/streams/sample/preview?kind=recorded&debugSession=${id}`)).bytes();
    assert.equal(mediaOf(preview).length, mediaOf(server.read("vod/media/sample.flv")).length);
  });

  await step("shows the values of shared objects only while the script allows it", async () => {
    await using peer = await Peer.connect(server, "room/a");
    assert.deepEqual((await admin.items(`${ROOM}/shared-objects`)).map(({ name, slots }) => [name, slots]), [[
      "board",
      3,
    ]]);
    assert.match(await admin.refusal("POST", `${ROOM}/debug-sessions`), /^debug-not-allowed: .*AllowDebugDefault/);
    await peer.call("allow", true);
    const { id } = await admin.call("POST", `${ROOM}/debug-sessions`);
    const slots = `${ROOM}/shared-objects/board/slots?debugSession=${id}`;
    const [long, loop, plain] = await admin.items(slots);
    assert.deepEqual([long.type, long.isCut, long.value.length], ["String", true, 8193]);
    assert.deepEqual([loop.type, loop.isCut, loop.value], ["Array", true, [1, "…"]]);
    assert.deepEqual([plain.isCut, plain.value], [false, { list: [1, "two", null], when: "1970-01-01T00:00:00.000Z" }]);
    await admin.get(`${ROOM}/debug-sessions/${id}`);
    assert.match(await admin.refusal("GET", `${LIVE}/debug-sessions/${id}`), /^not-found/);
    await peer.call("allow", false);
    assert.match(await admin.refusal("GET", slots), /^debug-not-allowed/);
    await server.logged(/\[room\/a\] A debug session has ended/);
  });

  await step("marks errors and denials with file and line, and keeps a forged event as text", async () => {
    await using peer = await Peer.connect(server, "room/a");
    await assert.rejects(peer.call("fail"));
    await using events = await admin.follow("types=log&application=room&instance=a&after=0");
    const failure = await events.take(({ message }) => /It broke/.test(message));
    assert.deepEqual([failure.level, failure.isDenial, failure.source], ["error", false, {
      file: "main.ts",
      line: 10,
    }]);
    await assert.rejects(peer.call("peek"));
    assert.deepEqual((await events.take(({ isDenial }) => isDenial)).source, { file: "main.ts", line: 11 });
    const forged = 'x\n\nevent: log\ndata: {"id":1}\n\n';
    await peer.call("print", forged);
    await events.take(({ message }) => message === forged);
    assert.equal((await admin.get(ROOM)).recentErrors, 2);
    assert.deepEqual((await admin.items("log?level=error&application=room")).map(({ isDenial }) => isDenial), [
      true,
      false,
    ]);
    await using resumed = await admin.follow(`types=log&level=error&application=room&after=${failure.id}`);
    assert.ok((await resumed.take(() => true)).isDenial);
  });

  await step("loads, reloads and stops, with or without the clients", async () => {
    const [application, instance] = ["applications/version", "applications/version/instances/a%2Fb"];
    const edit = (body: string) => server.write({ "version/main.ts": exposing(body) });
    await admin.call("POST", `${instance}/load`);
    assert.deepEqual((await admin.items(`${application}/instances`)).map(({ name }) => name), ["a/b"]);
    await using kept = await Peer.connect(server, "version/a/b");
    edit("version: () => 2");
    await admin.call("POST", `${application}/reload`, { keepClients: true });
    assert.equal(await kept.call("version"), 2);
    edit("version: (");
    assert.match(await admin.refusal("POST", `${application}/reload`, { keepClients: true }), /^conflict: .*runs on/);
    assert.equal(await kept.call("version"), 2);
    let peer = kept;
    for (const [version, path] of [[3, instance], [4, application]] as const) {
      edit(`version: () => ${version}`);
      await admin.call("POST", `${path}/reload`);
      await peer.closed;
      await peer.close();
      assert.notEqual((await admin.get(instance)).startedAt, null);
      peer = await Peer.connect(server, "version/a/b");
      assert.equal(await peer.call("version"), version);
    }
    await admin.call("POST", `${instance}/stop`);
    await peer.closed;
    await peer.close();
    assert.equal((await admin.get(application)).state, "idle");
  });

  await step("lists what is wrong", async () => {
    const [{ level, kind, application, message }] = await admin.items("troubles?search=cannot be loaded");
    assert.deepEqual([level, kind, application], ["error", "application", "broken"]);
    assert.match(message, /refuses all clients\. Application\.xml/);
  });

  await step("knows of no other server", async () => {
    assert.deepEqual([await admin.items("servers"), await admin.items("owners")], [[], []]);
  });

  await step("has a valid OpenAPI document, every operation of which has been called and checked", async () => {
    const document = await admin.get("openapi.json");
    assert.deepEqual(await new Validator().validate(document), { valid: true });
    const ids = Object.values<any>(document.paths).flatMap(Object.values).map(({ operationId }: any) => operationId);
    assert.deepEqual([...Admin.called].sort(), ids.sort());
  });
});
