/** What operators do to a running server, on purpose or by accident. */
import assert from "node:assert/strict";
import { request } from "node:http";
import { Admin, basic } from "./support/admin.ts";
import { keyframe, mediaOf } from "./support/flv.ts";
import { childrenOf, isRunning, Process, start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { assertFlows, keepPublishing } from "./support/scaling.ts";
import { ADMIN_PASSWORD, exposing, Folder, REPOSITORY, settings, TestServer, VHOST } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const [FIRST, SECOND] = [keyframe(0), keyframe(40)];

async function health(server: TestServer) {
  const { status, text } = await new Admin(server).fetch("healthz");
  return `${status} ${text.trim()}`;
}

async function droppedLines(server: TestServer, log: string) {
  const { text } = await new Admin(server).fetch("metrics");
  return Number(new RegExp(`log_dropped_lines_total{log="${log}"} (\\d+)`).exec(text)![1]);
}

/** Each play is logged, with the long name of its instance. One round of them fills a pipe several times. */
async function playUntil(server: TestServer, isDone: () => Promise<boolean>) {
  await using peer = await Peer.playing(server, `live/${"x".repeat(1000)}`, "first");
  await until(async () => {
    for (let at = 0; at < 200; at++) peer.tell(1, "play", '"'.repeat(200), -1000);
    for (let at = 0; at < 200; at++) await peer.next("NetStream.Play.Start");
    peer.forget();
    return await isDone();
  });
}

Deno.test("a log reader that stalls costs lines and nothing else", async (t) => {
  // Both outputs go through `cat`, which the test can stop.
  using folder = new Folder();
  const [pipe, pidFile] = [folder.at("pipe"), folder.at("pid")];
  const prelude = `mkfifo ${pipe}; (cat ${pipe} & echo $! >${pidFile}); exec >${pipe} 2>&1`;
  await using server = await TestServer.start({ prelude });
  const reader = Number(Deno.readTextFileSync(pidFile));
  await using stack = new AsyncDisposableStack();
  stack.defer(async () => void (await isRunning(reader) && Deno.kill(reader, "SIGCONT")));
  stack.use(keepPublishing(stack.use(await Peer.publishing(server, "live", "cam"))));
  const viewer = stack.use(await Peer.playing(server, "live", "cam"));

  await t.step("media and health checks go on, and the loss is counted and reported", async () => {
    Deno.kill(reader, "SIGSTOP");
    await playUntil(server, async () => await droppedLines(server, "stderr") > 0);
    await assertFlows(viewer);
    await new Admin(server).until("troubles?search=Lines were lost", ({ total }) => total === 1);
    assert.equal(await health(server), "200 ok");
    await until(() => /standard error are being dropped/.test(server.text("logs/core.00.log")));
    Deno.kill(reader, "SIGCONT");
    const [, count] = /Dropped (\d+)/.exec(await server.logged(/Dropped \d+ lines? of standard error/))!;
    assert.equal(await droppedLines(server, "stderr"), Number(count));
    assert.equal(await droppedLines(server, "application"), 0);
  });

  await t.step("SIGTERM ends the server", async () => {
    Deno.kill(reader, "SIGSTOP");
    await playUntil(server, () => Promise.resolve(true));
    server.process.kill("SIGTERM");
    await viewer.next("NetConnection.Connect.AppShutdown");
    assert.equal((await server.process.child.status).code, 0);
  });
});

Deno.test("log files that hang hold up neither other files nor the end of the server", async () => {
  // Opening a pipe that has no reader hangs, as a lost network disk does. There are more than the runtime has threads.
  const rooms = Array.from({ length: 40 }, (_, at) => `room${at}`);
  await using server = await TestServer.start({ files: { "app/": "" } });
  const folders = rooms.map((room) => `logs/_defaultVHost_/live/${room}/`);
  server.root.write(Object.fromEntries(folders.map((folder) => [folder, ""])));
  await start("mkfifo", folders.map((folder) => server.root.at(`${folder}application.00.log`))).succeeds();
  for (const room of rooms) await (await Peer.playing(server, `live/${room}`, "cam")).close();
  await until(() => server.root.has("logs/access.00.log") && server.text("logs/access.00.log").includes(rooms.at(-1)!));
  await using publisher = await Peer.publishing(server, "app", "kept", "record");
  publisher.send(FIRST);
  await publisher.unpublish();
  assert.deepEqual(mediaOf(server.read("app/streams/_definst_/kept.flv")), [FIRST]);
  await server.stop();
  assert.match(server.log, /Gave up on \d+ lines of the application log/);
});

Deno.test("SIGHUP reopens the logs and rereads settings, and ends nothing", async () => {
  const files = { "app/": "", "room/main.ts": exposing("one: () => 1") };
  await using server = await TestServer.start({ files, flags: ["--workers=2"] });
  await using caller = await Peer.connect(server, "room");
  await using publisher = await Peer.publishing(server, "app", "kept", "record");
  publisher.send(FIRST);
  const family = [server.process.child.pid, ...await childrenOf(server.process.child.pid)];
  assert.equal(family.length, 4);
  server.root.write({
    "conf/Logger.xml": "<Logger><Access><Directory>moved</Directory></Access></Logger>",
    "conf/Server.xml": "<Root><Server></Server></Root>",
    "applications/broken/Application.xml": settings("<Unclosed>"),
  });
  // A terminal that closes signals them all.
  for (const pid of family) Deno.kill(pid, "SIGHUP");
  await server.logged(/Reopened the logs/);
  assert.deepEqual(server.log.match(/[\w.]+(?= has changed: restart)/g), ["Server.xml"]);
  assert.match(server.log, /\[broken\] The application refuses all clients/);

  server.root.write({ "conf/Logger.xml": "<Logger>" });
  server.process.kill("SIGHUP");
  await server.logged(/settings in use are kept.*Logger\.xml/);
  assert.equal(await caller.call("one"), 1);
  for (const pid of family) assert.ok(await isRunning(pid));
  publisher.send(SECOND);
  await publisher.unpublish();
  assert.deepEqual(mediaOf(server.read("app/streams/_definst_/kept.flv")), [FIRST, SECOND]);
  server.process.kill("SIGQUIT");
  await server.process.succeeds();
  assert.match(server.text("moved/access.00.log"), /^#Version.*\tunpublish\t|^#Version.*\nunpublish\t/s);
});

Deno.test("workers that fail", async (t) => {
  await using server = await TestServer.start({ flags: ["--workers=2"] });
  const workers = () => childrenOf(server.process.child.pid);
  const admin = new Admin(server);
  const states = async () => (await admin.items("servers")).map(({ state }) => state).sort().join();

  await t.step("one that hangs is shown, and replaced", async () => {
    const [hung] = await workers();
    Deno.kill(hung, "SIGSTOP");
    await until(async () => await health(server) === "503 A worker does not answer.");
    assert.equal(await states(), "down,up");
    assert.match((await admin.items("troubles"))[0].message, /^The worker \d does not answer/);
    await server.logged(/worker \d has ended, and is started again: it did not answer/);
    assert.ok(!await isRunning(hung));
    await until(async () => await states() === "up,up");
    assert.equal(await health(server), "200 ok");
  });

  await t.step(
    "with none listening the server is not healthy, and new ones have the settings of the start",
    async () => {
      server.root.write({ "conf/Server.xml": "<Root><Half", [`conf/${VHOST}/Vhost.xml`]: "<Half" });
      for (const pid of await workers()) Deno.kill(pid, "SIGKILL");
      await until(async () => await health(server) === "503 No worker is listening.", undefined, 1);
      await until(async () => await states() === "up,up");
      await using _viewer = await Peer.playing(server, "vod", "sample");
    },
  );

  await t.step("nor is it healthy while it waits for its workers to stop", async () => {
    const [slow] = await workers();
    Deno.kill(slow, "SIGSTOP");
    server.process.kill("SIGTERM");
    await until(async () => await health(server) === "503 The server is stopping.");
    Deno.kill(slow, "SIGCONT");
  });
});

Deno.test("sandboxes and workers still start after an upgrade has replaced the running program", async () => {
  // The compiled form runs from this copy, and the packed form from its cache.
  using cache = new Folder();
  const prelude = `cp "$0" ${cache.at("copy")}; exec ${cache.at("copy")} "$@"`;
  await using server = await TestServer.start({ flags: ["--workers=2"], env: { XDG_CACHE_HOME: cache.path }, prelude });
  const { pid } = server.process.child;
  const program = Deno.readLinkSync(`/proc/${pid}/exe`);
  assert.ok(program.startsWith(cache.path));
  Deno.writeTextFileSync(`${program}.new`, "#!/bin/sh\nexit 1\n", { mode: 0o755 });
  Deno.renameSync(`${program}.new`, program);
  for (const worker of await childrenOf(pid)) Deno.kill(worker, "SIGKILL");
  for (const _worker of [1, 2]) await server.logged(/is started again/);
  await until(async () => await health(server) === "200 ok");
  await using peer = await Peer.connect(server, "HelloWorld");
  assert.equal(await peer.call("serverHelloMsg", "you"), "Hello, you!");
});

Deno.test("raiseDescriptorLimit() lifts the soft limit to the hard one", async () => {
  // Deno has raised it already, so it is lowered again from outside.
  const script = `
    import { raiseDescriptorLimit } from "./src/cli/descriptor_limit.ts";
    const show = () => console.log(/open files +(\\d+)/.exec(Deno.readTextFileSync("/proc/self/limits"))[1]);
    await new Deno.Command("prlimit", { args: ["--pid=" + Deno.pid, "--nofile=256:900"] }).output();
    show();
    raiseDescriptorLimit(console.log);
    show();`;
  assert.equal(await new Process(Deno.execPath(), ["eval", script], { cwd: REPOSITORY }).succeeds(), "256\n900\n");
});

Deno.test("a request's body may be chunked, and may wait for 100 Continue", async () => {
  await using server = await TestServer.start();
  const path = "/api/applications/live/instances/_definst_/streams/cam/relays";
  const body = JSON.stringify({ direction: "push", url: server.url("live/copy") });
  const curl = (port: number, ...flags: string[]) =>
    start("curl", "-sv --noproxy * --expect100-timeout 100 -H", [
      "Expect: 100-continue",
      "-H",
      "Transfer-Encoding: chunked",
    ], [
      ...flags,
      `http://127.0.0.1:${port}${path}`,
    ]);
  const statuses = async (
    process: Process,
  ) => (await process.succeeds(), process.stderr.match(/(?<=< HTTP\/1.1 )\d+/g));
  assert.deepEqual(await statuses(curl(server.adminPort, "-u", `admin:${ADMIN_PASSWORD}`, "--json", body)), [
    "100",
    "201",
  ]);
  assert.deepEqual(await statuses(curl(server.httpPort, "--json", body)), ["100", "405"]);
  const status = await new Promise((resolve, reject) => {
    const headers = { ...basic("admin", ADMIN_PASSWORD), "content-type": "application/json" };
    const sending = request({ host: "127.0.0.1", port: server.adminPort, path, method: "POST", headers, agent: false });
    sending.on("response", (response) => resolve(response.resume().statusCode)).on("error", reject);
    for (const character of body.replace("copy", "other")) sending.write(character);
    sending.end();
  });
  assert.equal(status, 201);
});
