/** Installing, packing, archiving, and use as a library. */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { tryOut } from "../scripts/try_out.ts";
import { Process } from "./support/processes.ts";
import { afterglow, EXECUTABLE, Folder, REPOSITORY } from "./support/server.ts";

const NOBODY = 65534;
const isRoot = Deno.uid() === 0;
const isPacked = (() => {
  using file = Deno.openSync(EXECUTABLE);
  const start = new Uint8Array(2);
  file.readSync(start);
  return new TextDecoder().decode(start) === "#!";
})();
const deno = (args: string[], options: Deno.CommandOptions = {}) =>
  new Process(Deno.execPath(), args, { cwd: REPOSITORY, ...options });

Deno.test("deno task install replaces the afterglow on the path, and leaves nothing beside it", async () => {
  using home = new Folder();
  home.write({ ".local/bin/afterglow": "An earlier version" });
  const { denoDir } = JSON.parse(await deno(["info", "--json"]).succeeds());
  const env = {
    HOME: home.path,
    XDG_CACHE_HOME: home.at("cache"),
    DENO_DIR: denoDir,
    PATH: `${home.at(".local/bin")}:${Deno.env.get("PATH")}`,
  };
  const printed = await deno(["task", "install", "--offline"], { env }).succeeds();
  assert.equal(printed, `Installed ${home.at(".local/bin/afterglow")}\n`);
  assert.deepEqual(readdirSync(home.at(".local/bin")), ["afterglow"]);
  assert.match(await new Process("sh", ["-c", "afterglow --version"], { env }).succeeds(), /^afterglow \d/);
});

Deno.test("an executable that does not serve fails its try-out, with what it said", async () => {
  using folder = new Folder();
  await Deno.writeTextFile(folder.at("broken"), "#!/bin/sh\necho 'No runtime' >&2\nexit 1\n", { mode: 0o755 });
  await assert.rejects(tryOut(folder.at("broken")), /does not work here: It has exited\nNo runtime/);
});

Deno.test({
  name: "it works for a user who has no privileges and no home",
  ignore: !isRoot,
  async fn() {
    using folder = new Folder();
    await Deno.chmod(folder.path, 0o1777);
    await Deno.copyFile(EXECUTABLE, folder.at("afterglow"));
    const options = { uid: NOBODY, gid: NOBODY, cwd: folder.path, env: { TMPDIR: folder.path, XDG_CACHE_HOME: "" } };
    const run = (...args: string[]) => afterglow(args, options, [folder.at("afterglow")]);
    await using server = run("--host", "127.0.0.1", "--port", "0");
    const port = /\d+$/.exec(await server.printed(/is listening/));
    const reply = await run("call", `rtmp://127.0.0.1:${port}/HelloWorld`, "serverHelloMsg", "you").succeeds();
    assert.equal(reply, "Hello, you!\n");
    server.kill("SIGTERM");
    await server.succeeds();
  },
});

Deno.test({
  name: "the packed form does not unpack where another user could change it",
  ignore: !isPacked,
  async fn() {
    const cases: Record<string, (folder: Folder) => void> = {
      "a folder that all may write": (folder) => Deno.chmodSync(folder.at("a/b/afterglow"), 0o1777),
      "a parent that the group may write": (folder) => Deno.chmodSync(folder.at("a/b"), 0o770),
      "an ancestor that all may write": (folder) => Deno.chmodSync(folder.at("a"), 0o707),
      "a link": (folder) => {
        Deno.removeSync(folder.at("a/b/afterglow"));
        Deno.symlinkSync(folder.at("a"), folder.at("a/b/afterglow"));
      },
      ...isRoot && {
        "another's folder": (folder: Folder) => Deno.chownSync(folder.at("a/b/afterglow"), NOBODY, null),
        "another's home": (folder: Folder) => Deno.chownSync(folder.at("a"), NOBODY, null),
      },
    };
    for (const [name, spoil] of Object.entries(cases)) {
      using folder = new Folder();
      await Deno.mkdir(folder.at("a/b/afterglow"), { recursive: true, mode: 0o700 });
      spoil(folder);
      const process = afterglow(["--version"], { env: { XDG_CACHE_HOME: folder.at("a/b"), TMPDIR: "/dev/null" } });
      assert.equal(await process.exited, 1, name);
      assert.match(process.stderr, /^afterglow: Cannot unpack itself: .*\n$/, name);
    }
  },
});

Deno.test({
  name: "the bundles hold no path of the machine that built them",
  ignore: !isPacked,
  async fn() {
    using cache = new Folder();
    await afterglow(["--version"], { env: { XDG_CACHE_HOME: cache.path } }).succeeds();
    const bundles = readdirSync(cache.path, { recursive: true, encoding: "utf8" })
      .filter((name) => /\.js(\.embedded)?$/.test(name));
    assert.ok(bundles.length > 10);
    const { npmCache } = JSON.parse(await deno(["info", "--json"]).succeeds());
    const registries = readdirSync(npmCache).map((name) => `/npm/${name}/`);
    for (const name of bundles) {
      const code = Deno.readTextFileSync(cache.at(name));
      for (const path of [npmCache, ...registries, join(REPOSITORY, "src")]) {
        assert.ok(!code.includes(path), `${name}: ${path}`);
      }
    }
  },
});

Deno.test("a release has a checksum, and the licences of what is bundled and of nothing else", async () => {
  using folder = new Folder();
  folder.write({ built: "#!/bin/sh\necho It runs\n" });
  const release = ["run", "-A", "scripts/release.ts", "--executable", folder.at("built"), "--output", folder.path];
  assert.equal(await deno(release).exited, 1);
  await deno([...release, "--packed"]).succeeds();
  const unpack = "sha256sum --quiet --check *.sha256 && tar -xzf afterglow-*.tar.gz && ./afterglow";
  assert.equal(await new Process("sh", ["-c", unpack], { cwd: folder.path }).succeeds(), "It runs\n");
  assert.deepEqual(folder.read("LICENSE"), Deno.readFileSync(join(REPOSITORY, "LICENSE")));
  const licences = Deno.readTextFileSync(folder.at("THIRD-PARTY-LICENSES.txt"));
  const names = licences.match(/(?<=^={79}\n)\S+(?= \d.*\n=)/gm)!;
  for (const name of ["Deno", "acorn", "hls.js", "mpegts.js", "es6-promise"]) assert.ok(names.includes(name), name);
  for (const name of ["fast-check", "node-av", "playwright-core"]) assert.ok(!names.includes(name), name);
  assert.match(licences, /Apache License/);
});

Deno.test("a project that links the checkout, as the manual says, has handlers, scripts and pages", async () => {
  using project = new Folder();
  const manual = Deno.readTextFileSync(join(REPOSITORY, "docs/deploy.md"));
  const [config, example] = ["jsonc", "ts"].map((language) => manual.split(`\`\`\`${language}\n`)[1].split("```")[0]);
  project.write({
    "deno.json": config.replace("../afterglow", REPOSITORY),
    "main.ts": `${example}
      await Deno.mkdir(server.root + "/applications/old");
      await Deno.writeTextFile(server.root + "/applications/old/main.asc", "Client.prototype.name = function () { return 'FMS'; };");
      await using old = await connect("rtmp://127.0.0.1:" + server.port + "/old");
      console.log(await old.call("name"));
      const module = await fetch("http://127.0.0.1:" + server.httpPort + "/afterglow.js");
      console.log(module.status, (await module.text()).includes("WebSocket"));`,
  });
  const process = deno(["run", "-A", "main.ts"], { cwd: project.path, env: { TMPDIR: project.path, NO_COLOR: "1" } });
  assert.equal(await process.succeeds(), "Hello, World!\nFMS\n200 true\n");
});
