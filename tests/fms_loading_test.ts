/** FMS scripts: where they are found, how they are packaged, and what is said of those that cannot run. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { zipSync } from "fflate/browser";
import { download } from "./support/clients.ts";
import { CONSOLE, engineSettings, ScriptConsole, serveScript } from "./support/fms.ts";
import { start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { afterglow, exposing, type Files, Folder, settings, TestServer } from "./support/server.ts";

const answering = (value: string) => `// A comment\nClient.prototype["名前"] = function () { return ${value}; };\n`;
const utf8 = (text: string) => new TextEncoder().encode(text);
const zip = (files: Record<string, string>) =>
  zipSync(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, utf8(text)])));
const BYTECODE = Uint8Array.of(0xde, 0xad, 0, 5, 1, 2);

async function answerOf(server: TestServer, app: string) {
  await using peer = await Peer.connect(server, app);
  return await peer.call("名前");
}

Deno.test("a main script is found under each of its names, as editors save it, and TypeScript comes first", async () => {
  const text = answering('"é"');
  const files: Files = {
    "a/main.asc": `\ufeff${text.replaceAll("\n", "\r")}\x1a`,
    "b/B.js": new Uint8Array(Uint16Array.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, (c) => c.charCodeAt(0)).buffer),
    "c/Scripts/c.ASC": Uint8Array.from(text.replace("名前", "\\u540d\\u524d"), (c) => c.charCodeAt(0)),
    "d/d.far": zip({ "main.js": 'load("lib/a.asc")', "lib\\a.asc": text }),
    "e/main.asc": answering("0"),
    "e/scripts/main.ts": exposing('名前: () => "é"'),
  };
  await using server = await TestServer.start({ files });
  for (const app of "abcde") assert.equal(await answerOf(server, app), "é", app);
  await server.logged(/c.ASC: it is not UTF-8/);
  await server.logged(/main.asc is not run, because .*main.ts comes first/);
});

Deno.test("secure.asc runs first, and load looks beside the script and then in the library", async () => {
  await using server = await serveScript(
    `order.push("main"); load("lib\\\\Tools.js"); load("both.asc"); load("shared"); load("/both.asc");
     application.onAppStart = function () { order.push("start"); };`,
    {
      files: {
        "app/secure.asc": `order = ["secure"];
          getGlobal().vault = protectObject({ pin: 7, check: function (pin) { return pin == this.pin; } });
          setAttributes(getGlobal(), "vault", false, true, true);`,
        "app/lib/tools.js": 'order.push("tools")',
        "app/both.asc": 'const ONCE = 1; order.push("beside")',
        "app/again.asc": 'load("again.asc")',
        "../one/both.asc": 'order.push("library")',
        "../one/shared.asc": 'order.push("one")',
        "../two/shared.asc": 'order.push("two")',
        "other/secret.asc": "",
      },
      conf: {
        "_defaultRoot_/_defaultVHost_/Application.xml": engineSettings("<ScriptLibPath>one;two</ScriptLibPath>"),
      },
    },
  );
  await using script = await ScriptConsole.open(server);
  await script.gives("order.join(' ')", "secure main tools beside one beside start");
  await script.gives("vault = null; [vault.check(7), vault.pin, typeof getGlobal]", [true, undefined, "undefined"]);
  for (
    const [name, problem] of [
      ["none.asc", /neither beside the main script nor in the script library/],
      ["../other/secret.asc", /outside the application's folder/],
      ["again.asc", /loaded by itself/],
      ["components.asc", /Adobe's component framework, which cannot be run; remove the load/],
    ] as const
  ) await assert.rejects(script.run(`load("${name}")`), problem);
});

Deno.test("a script that cannot be loaded refuses all clients with a log line, until it is mended", async () => {
  const cases: [file: string, content: string | Uint8Array, logged: RegExp][] = [
    ["a/main.asc", "\r\rvar i:int", /main.asc, line 3: syntax error/],
    ["b/main.asc", '\nload("framework.asc")', /framework.asc.*Adobe's component framework/],
    ["c/main.ase", BYTECODE, /main.ase: it is Adobe's bytecode.*put its .asc source in its place/],
    ["d/main.far", zip({ "main.asc": "", "../../escaped.asc": "" }), /"..\/..\/escaped.asc" leads outside it/],
    ["e/main.far", zip({ "main.asc": "", big: "0".repeat(17 * 2 ** 20) }), /unpacks to more than the limit/],
  ];
  await using server = await TestServer.start({ files: Object.fromEntries(cases) });
  for (const [file, , logged] of cases) {
    await Peer.refusal(server, file[0]);
    await server.logged(logged);
  }
  assert.ok(!server.root.has("escaped.asc"));
  server.write({ "a/main.asc": answering("1") });
  assert.equal(await answerOf(server, "a"), 1);
});

Deno.test("far packages and compiles, and the server runs what it wrote", async () => {
  using work = new Folder();
  work.write({
    "main.asc": `${CONSOLE} load("lib/sum.asc");`,
    "lib/sum.asc": "function sum(list) {\n var total = 0; for each (n in list) total += n.valueOf(); return total; }",
    "bad.asc": "\nif (",
  });
  const far = (words: string) => afterglow(["far", ...words.split(" ")], { cwd: work.path });
  await far("-compile -files lib/sum.asc").succeeds();
  const compiled = JSON.parse(new TextDecoder().decode(work.read("lib/sum.ase")));
  assert.equal(compiled.formatVersion, 1);
  await far("-package -archive app -files main.asc lib/sum.ase").succeeds();
  const lister = "import sys, zipfile; z = zipfile.ZipFile(sys.argv[1]); print(z.testzip(), *z.namelist())";
  assert.equal(await start("python3", ["-c", lister, work.at("app.far")]).succeeds(), "None main.asc lib/sum.ase\n");
  for (
    const [words, status, message] of [
      ["-compile -files main.asc bad.asc", 1, /bad.asc, line 2: syntax error/],
      ["-package -archive x -files ../main.asc", 1, /outside this folder/],
      ["-package -archive x -files none.asc", 1, /Cannot read none.asc/],
      ["-package -files main.asc", 2, /needs -archive/],
    ] as const
  ) {
    const process = far(words);
    assert.equal(await process.exited, status);
    assert.match(process.stderr, message);
  }
  assert.ok(!work.has("main.ase") && !work.has("x.far"));

  await using server = await TestServer.start({
    files: { "app/app.far": work.read("app.far"), "next/main.ase": JSON.stringify({ ...compiled, formatVersion: 2 }) },
  });
  await using script = await ScriptConsole.open(server);
  await script.gives("try { sum([null]) } catch (e) { [sum([1, 2]), e.fileName, e.lineNumber] }", [
    3,
    "app.far/lib/sum.ase",
    2,
  ]);
  await Peer.refusal(server, "next");
  await server.logged(/format version 2.*compile its source again/);
});

Deno.test("the signed archive of live or vod is no script, unless it has been edited or is elsewhere", async () => {
  const signed = (script: string, digested = script) =>
    zip({
      "main.asc": script,
      "Application.xml": "<Application/>",
      "META-INF\\main.MF": `Name: main.asc\nSHA1-Digest: ${createHash("sha1").update(digested).digest("base64")}\n`,
      "META-INF\\main.SF": "",
      "META-INF\\main.RSA": "",
    });
  const refusing = "application.onConnect = function () { return false; };";
  await using server = await TestServer.start({
    files: {
      "vod/main.far": signed(refusing),
      "vod/Application.xml": settings(
        "<StreamManager><VirtualDirectory><Streams>/;${VOD_COMMON_DIR}</Streams><Streams>/;${VOD_DIR}</Streams>" +
          "</VirtualDirectory></StreamManager>",
      ),
      "live/main.far": signed(refusing, ""),
      "own/main.far": signed(refusing),
    },
  });
  assert.ok((await download("rtmpdump", server.url("vod/sample"))).length > 10_000);
  for (const app of ["live", "own"]) await Peer.refusal(server, app);
});

Deno.test("check reports mistakes and missing features with file and line, and runs nothing", async () => {
  using root = new Folder();
  const check = async (files: Files) => {
    root.write(Object.fromEntries(Object.entries(files).map(([name, content]) => [`applications/${name}`, content])));
    const process = afterglow(["check", "--root", root.path]);
    return { status: await process.exited, output: process.output };
  };
  const sound = await check({
    "a/main.asc":
      'load("lib.asc"); new File("ran").open("text", "create"); helper();\nnew ByteArray();\nmisspelt();\nStream.get("f4f:" + 1);',
    "a/lib.asc": "function helper() {}\napplication.onConnectAccept = helper;\nNetServices.createGatewayConnection();",
  });
  assert.equal(sound.status, 0, sound.output);
  for (
    const finding of [
      /main.asc, line 2: ByteArray came after FMS 3.5/,
      /main.asc, line 3: misspelt is defined nowhere/,
      /main.asc, line 4: recording to f4f: came after/,
      /lib.asc, line 2: onConnectAccept is never called/,
      /lib.asc, line 3: NetServices needs load/,
    ]
  ) assert.match(sound.output, finding);
  assert.doesNotMatch(sound.output, /helper/);
  assert.ok(!root.has("applications/a/ran"));

  const broken = await check({
    "b/main.asc": 'load("bad.asc");\nload("components.asc");\nload("old.ase");',
    "b/bad.asc": "\n\nx = <a/>",
    "b/old.ase": BYTECODE,
  });
  assert.equal(broken.status, 1);
  for (
    const finding of [
      /bad.asc, line 3: .*E4X/,
      /main.asc, line 2: .*component framework/,
      /old.ase: .*Adobe's bytecode/,
    ]
  ) {
    assert.match(broken.output, finding);
  }
});

Deno.test("--watch reloads a script and keeps its clients, but not for the files that it writes", async () => {
  await using server = await serveScript("version = 1;", { flags: ["--watch"] });
  await using script = await ScriptConsole.open(server);
  await script.gives('new File("state.xml").open("text", "create") && version', 1);
  server.write({ "app/main.asc": `${CONSOLE} version = 2;` });
  await server.logged(/Reloaded/);
  await script.gives("[version, application.clients.length]", [2, 1]);
  assert.equal(server.log.match(/Reloaded/g)!.length, 1);

  server.write({ "app/main.asc": `${CONSOLE} version = 3; application.onConnect = function () { typo(); };` });
  await server.logged(/The edit does not start.*typo is not defined/);
  await script.gives("[version, application.clients.length]", [2, 1]);
});
