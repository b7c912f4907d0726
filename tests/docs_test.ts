/** The manual's examples, taken from its pages and run. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { Findings } from "../src/config/findings.ts";
import { NO_GRANTS } from "../src/config/grants.ts";
import { readRootSettings } from "../src/config/settings/root_settings.ts";
import { Chromium } from "./support/browser.ts";
import { assertSameFrames, players } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { Process } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { EXECUTABLE, exposing, Folder, REPOSITORY, serverXml, TestServer, VHOST } from "./support/server.ts";
import { Stranger } from "./support/stranger.ts";

const PAGES = ["README.md", ...[...Deno.readDirSync(join(REPOSITORY, "docs"))].map(({ name }) => `docs/${name}`)]
  .filter((name) => name.endsWith(".md"));
const read = (path: string) => Deno.readTextFileSync(join(REPOSITORY, path));
const blocks = (language: string) =>
  PAGES.flatMap((page) =>
    [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, "gms"))].map(([, text]) => text)
  );
const commands = (program: string) =>
  blocks("sh").flatMap((block) => block.split("\n")).filter((line) => line.startsWith(`${program} `));
const HANDLERS = Object.fromEntries(
  [...blocks("ts"), ...blocks("js")].flatMap((text) =>
    /^\/\/ applications\/(\S+)/.exec(text)?.slice(1).map((path) => [path, text]) ?? []
  ),
);

function shell(server: TestServer, script: string, cwd = server.root.path) {
  const prelude = `afterglow() { "${EXECUTABLE}" "$@"; }; deno() { "${Deno.execPath()}" "$@"; }; set -e`;
  const env: Record<string, string> = script.startsWith("afterglow")
    ? { XDG_CACHE_HOME: Deno.env.get("AFTERGLOW_TEST_CACHE") ?? "" }
    : {};
  return new Process("sh", ["-c", `${prelude}\n${script.replaceAll("rtmp://localhost/", server.url(""))}`], {
    cwd,
    env,
  }).succeeds();
}

Deno.test("the TypeScript examples have the right types, and the library's runs", async () => {
  using folder = new Folder();
  const examples = blocks("ts");
  folder.write(Object.fromEntries(examples.map((text, at) => [`${at}.ts`, text])));
  const deno = (...args: string[]) =>
    new Process(Deno.execPath(), [args[0], "--config", join(REPOSITORY, "deno.json"), ...args.slice(1)], {
      cwd: folder.path,
      env: { TMPDIR: folder.path },
    });
  await deno("check", ...examples.map((_, at) => `${at}.ts`)).succeeds();
  assert.equal(
    await deno("run", "-A", `${examples.findIndex((text) => text.includes("startServer"))}.ts`).succeeds(),
    "Hello, World!\n",
  );
});

Deno.test("the call examples print what they say", async () => {
  await using server = await TestServer.start({ files: HANDLERS });
  assert.ok(commands("afterglow").length >= 4);
  for (const line of commands("afterglow")) assert.equal((await shell(server, line)).trim(), line.split("# ")[1]);
});

Deno.test("the examples of the admin port are answered", async () => {
  await using server = await TestServer.start({ env: { AFTERGLOW_ADMIN_PASSWORD: "example" } });
  const [list, reload, stats] = await Promise.all(
    commands("curl").filter((line) => line.includes(":1111")).map((line) =>
      shell(server, `PASSWORD=example; ${line.replace("localhost:1111", `127.0.0.1:${server.adminPort}`)}`)
    ),
  );
  assert.equal(JSON.parse(list).items[0].name, "live");
  assert.equal(reload, "");
  assert.match(stats, /<connected>0<\/connected>/);
});

Deno.test("the browsers' examples do what they say", async () => {
  await using server = await TestServer.start();
  const here = (text: string) => text.replaceAll("http://localhost:8080/", httpUrl(server, ""));
  assert.equal(commands("ffprobe").length, 2);
  for (const line of commands("ffprobe")) assert.match(await shell(server, here(line)), /^(h264\s+)+$/);
  await using browser = await Chromium.start();
  const page = await browser.open(httpUrl(server, "samples/HelloWorld.html"));
  const content = here(blocks("js").find((text) => text.includes("/afterglow.js") && !text.includes("getUserMedia"))!);
  const said = page.waitForEvent("console", (message) => message.text() === "Ann: Hello to all 1 of us");
  await page.route("**/example.js", (route) => route.fulfill({ body: content, contentType: "text/javascript" }));
  await Promise.all([said, page.evaluate(`import("/example.js").then(() => {})`)]);
});

Deno.test("the README's publish line reaches the addresses that it says to play", async () => {
  await using server = await TestServer.start();
  const [live, vod] = commands("ffplay").map((line) =>
    players.ffmpeg(line.replace("ffplay rtmp://localhost/", server.url("")))
  );
  for (let count = 0; count < 2; count++) await server.logged(/ plays /);
  await shell(server, commands("ffmpeg")[0]);
  for (await using player of [live, vod]) {
    await assertSameFrames(await player.result(), server.read("vod/media/sample.flv"));
  }
});

// No network is granted, so the examples' relays fail without reaching for their hosts.
Deno.test("the handler examples do what they say", async () => {
  await using server = await TestServer.start({ files: HANDLERS });
  const sample = server.read("vod/media/sample.flv");
  server.write({ "studio/streams/_definst_/slate.flv": sample, "tv/streams/_definst_/intro.flv": sample });
  await (await Peer.publishing(server, "studio", "show")).unpublish();
  await server.logged(/--allow-net=ingest.example.com:443 would grant it/);
  await server.logged(/Recording "show"/);
  await (await Peer.publishing(server, "archive", "talk")).unpublish();
  await server.logged(/talk is live from 127.0.0.1/);
  await server.logged(/talk is over, and 0 are on air/);
  await using _member = await Peer.publishing(server, "members", "s3cret");
  await using viewer = await Peer.playing(server, "members", "show?ticket=paid");
  await viewer.play("show");
  await viewer.next("NetStream.Play.Failed");
  await Peer.refusal(server, "tv/other");
  for (const [app, name] of [["studio", "show"], ["tv", "channel"], ["tv", "camera"]]) {
    await using peer = await Peer.playing(server, app, name);
    await peer.next("video");
  }
});

Deno.test("a package that is bundled as the guide says can be imported", async () => {
  await using server = await TestServer.start({
    files: {
      "app/main.ts": exposing(
        "pick: async () => (await sample(constant(7)))[0]",
        'import { constant, sample } from "./deps.js";\n',
      ),
    },
  });
  await shell(server, blocks("sh").find((text) => text.includes("deno bundle"))!, server.at("app"));
  await using peer = await Peer.connect(server, "app");
  assert.equal(await peer.call("pick"), 7);
});

Deno.test("the configuration and shared-object examples are read", async () => {
  const [application, virtualHost] = ["<Application>", "<VirtualHost>"].map((root) =>
    blocks("xml").find((text) => text.startsWith(root))!
  );
  await using server = await TestServer.start({
    files: {
      "app/Application.xml": application,
      "../conf/_defaultRoot_/_defaultVHost_/Vhost.xml": virtualHost,
      "app/sharedobjects/_definst_/o.json": blocks("json")[0],
    },
  });
  await using peer = await Peer.connect(server, "app");
  assert.equal(Math.round(await peer.call("getStreamLength", "films/sample")), 5);
  peer.sharedObject("o", [{ kind: "use" }], { isPersistent: true });
  assert.equal((await peer.next("sharedObject")).info.events.at(-1).value, "hello");
});

Deno.test("the examples of access and of plug-ins do what they say", async () => {
  const example = (start: string) => blocks("ts").find((text) => text.startsWith(start))!;
  const lists = blocks("xml").find((text) => text.startsWith("<Security>"))!;
  await using server = await TestServer.start({
    conf: {
      "Server.xml": serverXml(lists.replace("<Deny>", "<SignedPlay>true</SignedPlay><Deny>")),
      "plugins/authorization.ts": example("// conf/plugins/"),
      "../sign.ts": example("// sign.ts"),
    },
  });
  await server.run(["sign", server.url("vod/sample")]);
  const { signedQuery } = await import(pathToFileURL(server.root.at("sign.ts")).href);
  const signed = (name: string) => name + signedQuery(server.keys.signingKey, `vod/${name}`, 600);
  await using viewer = await Peer.playing(server, "vod", signed("sample"));
  await viewer.play(signed("drafts/a"));
  assert.equal((await viewer.next("NetStream.Play.Failed")).info.description, "Not released yet");
  await using _local = await Peer.publishing(server, "live", "a");
  await using stranger = await Stranger.to(server.port);
  await using other = await Peer.connect(stranger, "live");
  await other.publish("b");
  await other.events.take(({ info }) => info?.description === "This address may not publish.");
});

Deno.test("the page of settings lists every one that is read", async () => {
  using root = new Folder();
  root.write({
    "conf/Server.xml": serverXml("<Plugins><Sandbox/></Plugins>"),
    "conf/Logger.xml": "<Logger/>",
    "conf/Users.xml": '<Root><UserList><User name="a"/></UserList></Root>',
    "conf/_defaultRoot_/Adaptor.xml": "<Adaptor/>",
    [`conf/${VHOST}/Vhost.xml`]: "<VirtualHost/>",
    [`conf/${VHOST}/Application.xml`]: "<Application/>",
  });
  const findings = new Findings();
  await readRootSettings({ root: root.path, grants: NO_GRANTS, edition: "interactive" }, findings);
  assert.deepEqual([...findings.errors], []);
  // In a row's first cell, a bare name is the sibling of the path before it.
  const listed = [...read("docs/settings.md").matchAll(/^\| (`.*?) \|/gm)].flatMap(([, cell]) => {
    const paths = [...cell.matchAll(/`(.*?)`/g)].map(([, path]) => path);
    return paths.map((path) => path.includes("/") ? path : paths[0].replace(/\w+$/, path));
  });
  const isListed = (asked: string) =>
    listed.some((path) => new RegExp(`(^|/)${path.replace("*", "\\w+")}$`).test(asked) || path.startsWith(`${asked}/`));
  const asked = findings.files.flatMap(({ file }) => [...file.asked]).map((path) => path.replace(/^Server\//, ""));
  assert.ok(asked.length > 100);
  assert.deepEqual(asked.filter((path) => !isListed(path)), []);
});

Deno.test("the reference names every member of the handler API, and every link leads somewhere", () => {
  const reference = read("docs/handler-reference.md");
  for (
    const [, member] of (read("src/scripting/api.ts") + read("src/protocols/rtmp/client/connection.ts")).matchAll(
      /^ {2}(?:readonly )?(\w+)[?:(]/gm,
    )
  ) {
    assert.match(reference, new RegExp(`\`[^\`]*\\b${member}\\b`));
  }
  for (const page of PAGES) {
    for (const [, target, anchor] of read(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)/g)) {
      const path = target === "" ? page : join(dirname(page), target);
      assert.ok(existsSync(join(REPOSITORY, path)), `${page}: ${target}`);
      if (anchor === "") continue;
      const anchors = read(path).match(/(?<=^#+ ).*/gm)!.map((title) =>
        title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert.ok(anchors.includes(anchor), `${page}: ${target}#${anchor}`);
    }
  }
});
