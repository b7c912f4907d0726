/** The executable as a new user meets it. */
import assert from "node:assert/strict";
import { connect, startServer } from "../mod.ts";
import { assertSameFrames, download } from "./support/clients.ts";
import { childrenOf, isRunning, Process } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { afterglow, EXECUTABLE, exposing, Folder, REPOSITORY, TestServer } from "./support/server.ts";
import { until } from "./support/waiting.ts";

const portOf = async (server: Process) => Number((await server.printed(/is listening/)).match(/:(\d+)$/)![1]);

function hasIpv6() {
  try {
    Deno.listen({ hostname: "::1", port: 0 }).close();
    return true;
  } catch {
    return false;
  }
}

async function assertFails(process: Process, status: number, sentence: RegExp) {
  assert.equal(await process.exited, status, process.output);
  assert.match(process.stderr, /^afterglow: [^\n]*\n$/);
  assert.match(process.stderr, sentence);
}

for (const [name, root] of [["afterglow", "afterglow-root"], ["afterglow-linux", "afterglow"]]) {
  Deno.test(`copied alone to an empty folder as ${name}, it writes ${root} and serves it`, async () => {
    using folder = new Folder();
    await Deno.copyFile(EXECUTABLE, folder.at(name));
    const run = (...args: string[]) =>
      afterglow(args, { cwd: folder.path, env: { XDG_CACHE_HOME: folder.at("cache") } }, [folder.at(name)]);
    await using server = run("--host", "127.0.0.1", "--port", "0");
    const origin = `rtmp://127.0.0.1:${await portOf(server)}`;
    await server.printed(new RegExp(`Publish +${origin}/live/livestream`));
    assert.equal(await run("call", `${origin}/HelloWorld`, "serverHelloMsg", '"World"').succeeds(), "Hello, World!\n");
    await assertSameFrames(
      await download("rtmpdump", `${origin}/vod/sample`),
      folder.read(`${root}/applications/vod/media/sample.flv`),
    );
    server.kill("SIGINT");
    await server.succeeds();
  });
}

Deno.test("run from source, it serves the repository's own root", async () => {
  await using server = new Process(Deno.execPath(), ["run", "-A", "mod.ts", "--host", "127.0.0.1", "--port", "0"], {
    cwd: REPOSITORY,
  });
  await using connection = await connect(`rtmp://127.0.0.1:${await portOf(server)}/HelloWorld`);
  assert.equal(await connection.call("serverHelloMsg", "source"), "Hello, source!");
});

Deno.test("run from source, it runs FMS scripts too", async () => {
  using root = new Folder();
  root.write({ "applications/old/main.asc": "Client.prototype.last = function (a) { for each (v in a); return v; };" });
  await using server = new Process(
    Deno.execPath(),
    ["run", "-A", "mod.ts", "--root", root.path, "--host", "127.0.0.1", "--port", "0"],
    { cwd: REPOSITORY },
  );
  await using connection = await connect(`rtmp://127.0.0.1:${await portOf(server)}/old`);
  assert.equal(await connection.call("last", [1, 2]), 2);
});

Deno.test("run from source, a handler cannot import the packages that its sandbox uses", async () => {
  using root = new Folder();
  root.write({
    "applications/app/main.ts": exposing("load: (name) => import(name).then(() => 'loaded', (error) => error.message)"),
  });
  await using server = new Process(
    Deno.execPath(),
    ["run", "-A", "mod.ts", "--root", root.path, "--host", "127.0.0.1", "--port", "0"],
    { cwd: REPOSITORY },
  );
  await using connection = await connect(`rtmp://127.0.0.1:${await portOf(server)}/app`);
  for (const name of ["valibot", import.meta.resolve("valibot"), "acorn"]) {
    assert.match(String(await connection.call("load", name)), /^Cannot import/);
  }
});

Deno.test({
  name: "with no --host it answers on IPv4 and IPv6, and handlers see plain addresses",
  ignore: !hasIpv6(),
  async fn() {
    using root = new Folder();
    root.write({ "applications/who/main.ts": exposing("ip: () => client.ip") });
    await using server = afterglow(["serve"], { env: { AFTERGLOW_ROOT: root.path, AFTERGLOW_PORT: "0" } });
    const port = await portOf(server);
    assert.equal(await afterglow(["call", `rtmp://127.0.0.1:${port}/who`, "ip"]).succeeds(), "127.0.0.1\n");
    assert.equal(await afterglow(["call", `rtmp://[::1]:${port}/who`, "ip"]).succeeds(), "::1\n");
    assert.ok(!root.has("conf/Server.xml") && !root.has("applications/live"));
  },
});

Deno.test("init writes a root and overwrites nothing", async () => {
  using folder = new Folder();
  folder.write({ "conf/fms.ini": "MINE = 1" });
  await afterglow(["init", folder.path]).succeeds();
  assert.equal(await Deno.readTextFile(folder.at("conf/fms.ini")), "MINE = 1");
  assert.ok(folder.has("applications/HelloWorld/main.ts"));
  assert.match(await afterglow(["init"], { cwd: folder.path }).succeeds(), /has all its files/);
});

Deno.test("new writes an application that runs, with types that check it", async () => {
  await using server = await TestServer.start();
  await afterglow(["new", "mine", "--root", server.root.path]).succeeds();
  assert.equal(
    await afterglow(["call", server.url("mine"), "greet", "you"]).succeeds(),
    "Hello, you! Clients here: 1.\n",
  );
  const check = () => new Process(Deno.execPath(), ["check", "main.ts"], { cwd: server.at("mine") });
  await check().succeeds();
  await Deno.writeTextFile(server.at("mine/main.ts"), "export const wrong = (app: Application) => app.nothing;", {
    append: true,
  });
  const wrong = check();
  assert.equal(await wrong.exited, 1);
  assert.match(wrong.stderr, /'nothing' does not exist on type 'Application'/);
  await assertFails(afterglow(["new", "mine", "--root", server.root.path]), 1, /exists already/);
});

Deno.test("call takes JSON, prints JSON, and fails in one sentence", async () => {
  await using server = await TestServer.start({ files: { "echo/main.ts": exposing("echo: (...args) => args") } });
  const printed = await afterglow(["call", server.url("echo"), "echo", "-1", '{"a":[true,null]}', "--help"]).succeeds();
  assert.deepEqual(JSON.parse(printed), [-1, { a: [true, null] }, "--help"]);
  await assertFails(afterglow(["call", server.url("echo"), "nothing"]), 1, /Method not found \(nothing\)/);
  await assertFails(afterglow(["call", server.url("nothing"), "echo"]), 1, /Application \(nothing\) is not defined/);
  await server.stop();
  await assertFails(
    afterglow(["call", server.url("echo"), "echo"]),
    1,
    /Cannot reach rtmp:\/\/127.0.0.1:\d+ \(connection refused\)/,
  );
});

Deno.test("a port in use, or a root that cannot be written, is one sentence", async () => {
  using folder = new Folder();
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const serve = (...args: string[]) => afterglow(["--host", "127.0.0.1", ...args], { cwd: folder.path });
  await assertFails(serve("--port", String(taken.addr.port)), 1, /Port \d+ is in use: .*--port/);
  // The key is shown at the start that makes it, so a start that fails must not make it.
  assert.ok(!folder.has("afterglow/conf/secrets"));
  folder.write({ file: "", "bad/conf/fms.ini": "\nnonsense" });
  await assertFails(serve("--port", "0", "--root", "file/root"), 1, /Cannot write to the server root .*--root/);
  await assertFails(serve("--port", "0", "--root", "bad"), 1, /fms\.ini, line 2: /);
});

Deno.test("help, version and wrong usage", async () => {
  assert.match(await afterglow(["--help"]).succeeds(), /afterglow call URL METHOD/);
  assert.match(await afterglow(["--version"]).succeeds(), /^afterglow \d+\.\d+\.\d+\n$/);
  const wrong = [
    ["--prot", "1"],
    ["--port"],
    ["--port", "70000"],
    ["--watch=yes"],
    ["dance"],
    ["serve", "extra"],
    ["call", "http://x/y", "z"],
    ["call", "rtmp://localhost/a", "b", "{"],
    ["new", "../x"],
  ];
  for (const args of wrong) await assertFails(afterglow(args), 2, /see afterglow --help/);
});

Deno.test("SIGTERM tells the clients and leaves no child; a killed server's child ends by itself", async () => {
  await using server = await TestServer.start({
    files: { "spin/main.ts": exposing("spin() { console.log('spinning'); setTimeout(() => { for (;;); }); }") },
  });
  await using peer = await Peer.connect(server, "spin");
  const [first] = await childrenOf(server.process.child.pid);
  await server.stop();
  await peer.next("NetConnection.Connect.AppShutdown");
  assert.ok(first > 0 && !await isRunning(first));

  await server.launch();
  await using spinner = await Peer.connect(server, "spin");
  await spinner.call("spin");
  const [second] = await childrenOf(server.process.child.pid);
  await server.crash();
  await until(async () => !await isRunning(second));
  await server.launch();
});

Deno.test({
  name: "the library starts a server, calls it, and leaves nothing running",
  sanitizeOps: true,
  sanitizeResources: true,
  async fn() {
    using folder = new Folder();
    await using server = await startServer({ root: folder.path, host: "127.0.0.1", port: 0 });
    await using connection = await connect(`rtmp://127.0.0.1:${server.port}/HelloWorld`);
    assert.equal(await connection.call("serverHelloMsg", "World"), "Hello, World!");
    await assert.rejects(connect(`rtmp://127.0.0.1:${server.port}/nothing`), {
      code: "NetConnection.Connect.Rejected",
    });
  },
});
