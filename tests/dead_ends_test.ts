/** Nobody is left streaming into nothing: a publisher that has been displaced, or a relay to a server that has frozen. */
import assert from "node:assert/strict";
import { CONSOLE, ScriptConsole } from "./support/fms.ts";
import { Nginx } from "./support/nginx.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, edgeOf, keepPublishing, WITH_SECRET } from "./support/scaling.ts";
import { handler, liveSettings, TestServer } from "./support/server.ts";

const TAKEN = "NetStream.Publish.BadName";

Deno.test("a displaced publisher is closed, unless its connection has another use", async () => {
  const files = { "app/Application.xml": liveSettings("<PublishTimeout>100</PublishTimeout>") };
  await using stack = new AsyncDisposableStack();
  const origin = stack.use(await TestServer.start({ files, env: WITH_SECRET }));
  const others = await Promise.all([edgeOf([origin]), TestServer.start({ files, flags: ["--workers=2"] })]);
  await Promise.all([origin, ...others.map((server) => stack.use(server))].map(async (server, at) => {
    await using peers = new AsyncDisposableStack();
    const publish = async (name: string) => peers.use(await Peer.publishing(server, `app/${at}`, name));
    const names = ["a", "b", "c", "d"];
    const [playing, publishing, heeding, alone] = await Promise.all(names.map(publish));
    await playing.play("e");
    await playing.next("NetStream.Play.Start");
    await publishing.publish("e");
    await publishing.next("NetStream.Publish.Start");
    heeding.next(TAKEN).then(() => heeding.tell(1, "closeStream"));
    for (const name of names) await publish(name);
    for (const peer of [playing, publishing, alone]) await peer.next(TAKEN);

    // As OBS does, it takes no notice.
    using _ignored = keepPublishing(alone);
    await alone.closed;
    for (const peer of [playing, publishing, heeding]) await peer.sync();
    publishing.tell(2, "closeStream");
    await publishing.closed;
    await playing.sync();
  }));
});

Deno.test("relays and scripts' streams give up a frozen server at a low bit rate, and relays come back", async () => {
  await using far = await TestServer.start({ files: { "live/": "" } });
  await using nginx = await Nginx.start();
  const relays = handler(`const report = (name) => ({ state, error }) => console.log("job", name, state, error ?? "");
    app.stream("s").pushTo("${far.url("live/pushed")}").onChange(report("push"));
    app.stream("s").pushTo("${nginx.url("pushed")}").onChange(report("nginx"));
    app.stream("pulled").pullFrom("${far.url("live/idle")}").onChange(report("pull"));`);
  await using near = await TestServer.start({
    files: { "app/main.ts": relays, "old/main.asc": CONSOLE },
    flags: ["--allow-net=127.0.0.1"],
  });
  await using publisher = await Peer.publishing(near, "app", "s");
  using _frames = keepPublishing(publisher);
  await using script = await ScriptConsole.open(near, "old");
  await script.run(`function link(name) {
      var nc = new NetConnection();
      nc.onStatus = function (info) { say(name, info.code) };
      nc.connect("${far.url("live")}");
      return nc;
    }
    out = link("out"); into = link("in");`);
  for (const name of ["out", "in"]) await script.heard(name);
  await script.run(`ns = new NetStream(out); ns.attach(Stream.get("a")); ns.publish("scripted");
    b = Stream.get("b"); b.play("awaited", -1, -1, true, into)`);
  await far.logged(/publishes "scripted"/);
  await far.logged(/plays "awaited"/);
  const jobs = ["push", "nginx", "pull"];
  const allAre = (state: string) => Promise.all(jobs.map((name) => near.logged(RegExp(`job ${name} ${state}`))));
  await allAre("running");

  for (const { process } of [far, nginx]) process.kill("SIGSTOP");
  try {
    await allAre("retrying The server has been silent for 15 s");
    for (const name of ["out", "in"]) assert.deepEqual(await script.heard(name), ["NetConnection.Connect.Closed"]);
  } finally {
    for (const { process } of [far, nginx]) process.kill("SIGCONT");
  }
  await allAre("running");
  await using viewer = await Peer.playing(far, "live", "pushed");
  await assertFlows(viewer);
});
