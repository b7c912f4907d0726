/**
 * What a release promises to every later one. A line of `fixtures/promised.txt` and a file of `fixtures/stored` may be
 * added, and after a release never changed or removed.
 */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { assertRelays, assertSameFrames, download, publishers } from "./support/clients.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { ADMIN_PASSWORD, afterglow, REPOSITORY, TestServer } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";

const FIXTURES = join(REPOSITORY, "tests/fixtures");
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]);
const basic = (user: string, password: string) => ({
  headers: { Authorization: `Basic ${btoa(`${user}:${password}`)}` },
});

async function exportsOf(module: string) {
  const { nodes } = JSON.parse(await start(Deno.execPath(), "doc --json", [join(REPOSITORY, module)]).succeeds());
  return Object.values(nodes)[0].symbols.flatMap(({ name, declarations: [{ def }] }) => [
    name,
    ...[...def?.properties ?? [], ...def?.methods ?? []].map((member) => `${name}.${member.name}`),
  ]);
}

/** The first column of its tables, which another test holds to what the server reads. */
function settingNames() {
  return Deno.readTextFileSync(join(REPOSITORY, "docs/settings.md")).split(/^## /m).flatMap((section) =>
    found(section, /^\|([^|]*)\|/gm).flatMap((cell) => found(cell, /`([^`]+)`/g))
      .map((name) => `${section.split("\n")[0]}: ${name}`)
  );
}

Deno.test("the public API, commands, flags, settings, routes and metrics are those that are promised", async () => {
  await using server = await TestServer.start();
  const admin = (path: string) => fetch(`http://127.0.0.1:${server.adminPort}${path}`, basic("admin", ADMIN_PASSWORD));
  const help = await afterglow(["--help"]).succeeds();
  const promised = Deno.readTextFileSync(join(FIXTURES, "promised.txt"));
  const pages = [];
  for (const path of found(promised, /^page (.*)/gm)) {
    const response = await fetch(`http://127.0.0.1:${server.httpPort}${path}`);
    await response.body?.cancel();
    if (response.ok) pages.push(path);
  }
  const offered = {
    library: await exportsOf("mod.ts"),
    browser: await exportsOf("src/web/browser/afterglow.d.ts"),
    command: found(help, /^ {2}afterglow \[?(\w+)/gm),
    flag: found(help, / \[?(--?[a-z][a-z-]+)/g),
    variable: found(help, /(AFTERGLOW_\w+)/g),
    setting: settingNames(),
    page: pages,
    api: Object.entries((await (await admin("/api/openapi.json")).json()).paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`)
    ),
    metric: found(await (await admin("/metrics")).text(), /^# TYPE (.*)/gm),
  };
  const lines = Object.entries(offered).flatMap(([kind, names]) =>
    [...new Set(names)].sort().map((name) => `${kind} ${name}`)
  );
  const listed = promised.trim().split("\n");
  assert.deepEqual(listed.filter((line) => !lines.includes(line)), [], "These are promised, and have gone");
  const added = lines.filter((line) => !listed.includes(line));
  assert.equal(added.length, 0, `To promise these, add them to promised.txt:\n${added.join("\n")}`);
});

Deno.test("a root stored with the first formats opens, whole", async () => {
  const root = join(FIXTURES, "stored/1");
  await using server = await TestServer.start({ env: { AFTERGLOW_ADMIN_PASSWORD: "" } });
  await server.stop();
  for (const name of ["conf", "applications"]) Deno.removeSync(server.root.at(name), { recursive: true });
  for (const entry of readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())) {
    const path = join(entry.parentPath, entry.name);
    server.root.write({ [path.slice(root.length + 1)]: Deno.readFileSync(path) });
  }
  assert.doesNotMatch(await server.run(["check"]), /warning|error|no effect/i);
  await server.launch();

  const recording = server.read("store/streams/_definst_/show.flv");
  await assertSameFrames(await download("ffmpeg", server.url("store/show")), recording);
  await using appender = publishers.ffmpeg(server.url("store/show"), recording, "");
  await appender.process.succeeds();
  await server.logged(/Finished recording/);
  const pictures = await decodedHashes(recording, "v:0");
  assert.deepEqual(await decodedHashes(server.read("store/streams/_definst_/show.flv"), "v:0"), [
    ...pictures,
    ...pictures,
  ]);

  await using peer = await Peer.connect(server, "store");
  assert.deepEqual(await peer.call("room"), { topic: "Ünïcode", since: new Date(1e12), seats: [1, null, { a: true }] });
  await using scripted = await Peer.connect(server, "packed");
  assert.equal(await scripted.call("sum", [1, 2, 3]), 6);

  await using stranger = await Stranger.to(server.port);
  await assertRelays(server, stranger.url("keyed/s?key=the-stored-publish-key"), server.url("keyed/s"));
  await assertRelays(server, server.url("login/s").replace("//", "//studio:stored@"), server.url("login/s"));
  const answer = await fetch(`http://127.0.0.1:${server.adminPort}/api/server`, basic("admin", "stored-password"));
  assert.equal(answer.status, 200, await answer.text());
});
