/** What handlers hear and see of streams. */
import assert from "node:assert/strict";
import { Admin } from "./support/admin.ts";
import { assertSameFrames, clip, players, publishers } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, count, keepPublishing } from "./support/scaling.ts";
import { handler, liveSettings, TestServer } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";
import { until } from "./support/waiting.ts";

const APP = "applications/app/instances/_definst_";
const LOOK = `
  app.onConnect((client) => client.expose({
    onAir: () => app.streams.map(({ name }) => name),
    look(name) {
      const { publisher, viewers, tracks, jobs } = app.stream(name);
      return { publisher: publisher?.agent, viewers: viewers.map((one) => one.protocol).sort(), tracks, jobs: jobs.map((job) => job.kind + " " + job.state) };
    },
  }));
`;
const TELL = `
  app.onLive((stream) => console.log("live", stream.name, stream.publisher?.ip));
  app.onOffline((stream) => console.log("offline", stream.name, stream.publisher?.ip));
`;
const told = (server: TestServer) => [...server.log.matchAll(/\] ((?:live|offline) .*)/g)].map(([, line]) => line);

Deno.test("a broadcast has one onLive and one onOffline, whoever feeds it, and a fallback is none", async () => {
  await using server = await TestServer.start({
    files: {
      "app/main.ts": handler(`${TELL}${LOOK}
        app.stream("show").fallback("slate");
        app.stream("tv").play([{ name: "slate", lengthSeconds: 0.2 }]);`),
      "app/Application.xml": liveSettings("<GracePeriod>60000</GracePeriod>"),
      "brief/main.ts": handler(TELL),
      "brief/Application.xml": liveSettings("<GracePeriod>100</GracePeriod>"),
      "app/streams/_definst_/slate.flv": await clip(),
    },
  });
  await using watcher = await Peer.connect(server, "app");
  await server.logged(/offline tv/);
  for (let lost = 1; lost <= 3; lost++) {
    await (await Peer.publishing(server, "app", "show")).close();
    await until(() => count(server, /lost its connection/) === lost);
  }
  await using last = await Peer.publishing(server, "app", "show");
  await last.unpublish();
  await server.logged(/offline show/);
  assert.deepEqual(await watcher.call("onAir"), ["show"]);
  await (await Peer.publishing(server, "brief", "cam")).close();
  await server.logged(/offline cam/);
  assert.deepEqual(told(server), [
    "live tv undefined",
    "offline tv undefined",
    "live show 127.0.0.1",
    "offline show undefined",
    "live cam 127.0.0.1",
    "offline cam undefined",
  ]);
});

Deno.test("a handler sees a stream's publisher, viewers, tracks and jobs, and what onLive records is whole", async () => {
  await using server = await TestServer.start({
    files: { "app/main.ts": handler(`${LOOK} app.onLive((stream) => stream.record());`) },
  });
  const source = await clip();
  await using peer = await Peer.playing(server, "app", "show");
  assert.deepEqual(await peer.call("look", "show"), { publisher: undefined, viewers: ["rtmp"], tracks: [], jobs: [] });
  await new Admin(server).call("POST", `${APP}/streams/show/relays`, {
    direction: "push",
    url: server.url("live/copy"),
  });
  await using encoder = publishers.ffmpeg(server.url("app/show"), source);
  await using _web = players.ffmpeg(httpUrl(server, "app/show.flv"));
  const seen = await until(async () => {
    const seen = await peer.call("look", "flv:show");
    return seen.viewers.length === 2 && seen.tracks.length === 2 &&
      seen.jobs.join() === "push running,record running" && seen;
  });
  assert.match(seen.publisher, /Lavf/);
  assert.deepEqual(seen.viewers, ["http", "rtmp"]);
  assert.deepEqual(seen.tracks, [
    { kind: "video", codec: "H.264", width: 320, height: 180 },
    { kind: "audio", codec: "AAC", sampleRate: 44100, channels: 1 },
  ]);
  await encoder.process.succeeds();
  await server.logged(/Finished recording/);
  await assertSameFrames(server.read("app/streams/_definst_/show.flv"), source);
  await until(async () => (await peer.call("look", "show")).viewers.length === 1);
  assert.deepEqual(await peer.call("look", "show"), {
    publisher: undefined,
    viewers: ["rtmp"],
    tracks: [],
    jobs: ["push waiting"],
  });
  assert.deepEqual(await peer.call("onAir"), []);
});

Deno.test("after a reload onLive runs again: a job asked for again goes on and reports, and one that is not stops", async () => {
  const version = (name: string, jobs: string) =>
    handler(`${LOOK}
      console.log("${name} starts with", app.streams.length);
      app.onLive(async (stream) => {
        await new Promise((resolve) => setTimeout(resolve));
        const job = stream.record();
        job.onChange(({ state }) => console.log("${name}", state, stream.publisher?.ip, stream.viewers.length));
        ${jobs}
      });`);
  await using server = await TestServer.start({
    files: { "app/main.ts": version("first", `stream.fallback({ name: "other", live: true });`) },
  });
  const admin = new Admin(server);
  await using encoder = await Peer.publishing(server, "app", "show");
  using _frames = keepPublishing(encoder);
  await using viewer = await Peer.playing(server, "app", "show");
  await server.logged(/first running/);
  const reload = async (code: string) => {
    server.write({ "app/main.ts": code });
    await admin.call("POST", "applications/app/reload", { keepClients: true });
  };

  await reload(handler(`${LOOK} app.onLive(() => { throw new Error("A typo"); });`));
  await server.logged(/onLive failed.*A typo/);
  assert.deepEqual((await viewer.call("look", "show")).jobs, ["record running", "fallback waiting"]);

  await reload(version("second", ""));
  await server.logged(/second running 127.0.0.1 1/);
  assert.match(server.log, /second starts with 1/);
  await until(async () => (await viewer.call("look", "show")).jobs.join() === "record running");
  await assertFlows(viewer);
  await encoder.unpublish();
  await server.logged(/second stopped/);
  assert.equal(count(server, /\] Recording "show"/), 1);
});

Deno.test("the jobs of a gate, on any stream, start only once the publisher has its name", async () => {
  await using server = await TestServer.start({
    files: {
      "app/main.ts": handler(`${LOOK}
        const outer = app.stream("outer");
        app.onPublish(async (_client, stream) => {
          const tag = stream.query.get("tag");
          await new Promise((resolve) => setTimeout(resolve));
          const source = { name: "source-" + tag, live: true };
          for (const target of [stream, outer, app.stream(tag)]) target.fallback(source).onChange((job) => console.log(tag, target.name, job.state));
          return tag !== "refused";
        });`),
    },
  });
  await using first = await Peer.publishing(server, "app", "show?tag=first");
  using _frames = keepPublishing(first);
  await using second = await Peer.connect(server, "app");
  await second.publish("show?tag=second");
  await second.next("NetStream.Publish.BadName");
  await until(() => count(server, /\] second \w+ stopped/) === 3);
  assert.deepEqual(await first.call("onAir").then((names) => names.sort()), ["first", "outer", "show"]);
  assert.equal(count(server, /\] (first \w+ stopped|second \w+ running)/), 0);

  // A gate that refuses knows that it does, so what it starts on other streams is meant.
  await second.publish("show?tag=refused");
  await server.logged(/refused refused running/);
  await server.logged(/refused show stopped/);
});

Deno.test("onLive leaves the publish key in force, and the log, check and the API say where onPublish replaces it", async () => {
  await using server = await TestServer.start({
    files: {
      "keyed/main.ts": handler(`${TELL} // app.onPublish(() => true);`),
      "open/main.ts": `export { default } from "./gate.ts";`,
      "open/gate.ts": handler(`const url = "rtmp://a"; app.onPublish(() => url);`),
      "hidden/main.ts": handler(`app["on" + "Publish"](() => true);`),
    },
  });
  const noted = (text: string) =>
    [...text.matchAll(/(\w+)[\]:] The publish key is not asked for/g)].map(([, name]) => name);
  await server.logged(/publish key is not asked for/);
  assert.deepEqual([noted(server.log), noted(await server.run(["check"]))], [["open"], ["open"]]);
  await using stranger = await Stranger.to(server.port);
  await using refused = await Peer.connect(stranger, "keyed");
  await refused.publish("show");
  assert.match((await refused.next("NetStream.Publish.BadName")).info.description, /needs the publish key/);
  await using _admitted = await Peer.publishing(stranger, "hidden", "show");
  await until(() => noted(server.log).join() === "open,hidden");
  const applications = await new Admin(server).items("applications");
  assert.deepEqual(applications.filter((one) => one.gateReplacesKey).map(({ name }) => name), ["hidden", "open"]);
  assert.deepEqual(told(server), []);
});
