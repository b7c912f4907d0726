/**
 * Which of the two paths for sockets a server takes, and that real clients are served on each. The rest of the suite
 * runs on the tuned path, or on the portable one with `AFTERGLOW_SOCKET_IO=portable`.
 */
import assert from "node:assert/strict";
import { assertRelays, assertSameFrames, download } from "./support/clients.ts";
import { httpUrl } from "./support/http.ts";
import { childrenOf, start } from "./support/processes.ts";
import { Peer } from "./support/rtmp_peer.ts";
import { afterglow, Folder, REPOSITORY, serverXml, TestServer } from "./support/server.ts";

const AUTO = { AFTERGLOW_SOCKET_IO: "" };
const PORTABLE_CONF = { "Server.xml": serverXml("<Network><SocketIO>portable</SocketIO></Network>") };

function descriptorsOf(pid: number) {
  return [...Deno.readDirSync(`/proc/${pid}/fd`)].flatMap(({ name }) => {
    try {
      return [Deno.readLinkSync(`/proc/${pid}/fd/${name}`)];
    } catch {
      return [];
    }
  });
}

/** The runtime has up to three epoll instances of its own, and the tuned path adds one for each of its lanes. */
const isTuned = (pid: number) => descriptorsOf(pid).filter((target) => target.includes("eventpoll")).length >= 6;

Deno.test("the flag, the variable and the setting each turn the tuned path off, in that rank", async () => {
  for (
    const [setup, expected] of [
      [{ env: AUTO }, true],
      [{ env: AUTO, conf: PORTABLE_CONF }, false],
      [{ env: { AFTERGLOW_SOCKET_IO: "auto" }, conf: PORTABLE_CONF }, true],
      [{ env: { AFTERGLOW_SOCKET_IO: "portable" } }, false],
      [{ env: { AFTERGLOW_SOCKET_IO: "auto" }, flags: ["--socket-io=portable"] }, false],
    ]
  ) {
    await using server = await TestServer.start(setup);
    assert.equal(isTuned(server.process.child.pid), expected, JSON.stringify(setup));
  }
  await using refused = afterglow(["--socket-io", "fast"]);
  await refused.exited;
  assert.match(refused.stderr, /--socket-io must be one of auto, portable/);
});

for (const socketIo of ["auto", "portable"]) {
  Deno.test(`with --socket-io ${socketIo}, workers follow the main process, and serve every protocol`, async () => {
    await using server = await TestServer.start({ flags: ["--workers=2", `--socket-io=${socketIo}`] });
    const { pid } = server.process.child;
    const engineFlags = (pid: number) => /--v8-flags=[^\0]*/.exec(Deno.readTextFileSync(`/proc/${pid}/cmdline`))?.[0];
    const workers = await childrenOf(pid);
    assert.deepEqual(workers.map(isTuned), [socketIo === "auto", socketIo === "auto"]);
    assert.deepEqual(workers.map(engineFlags), [engineFlags(pid), engineFlags(pid)]);
    await assertRelays(server, server.url("live/s"), server.url("live/s"));
    const file = server.read("vod/media/sample.flv");
    await Promise.all(
      [httpUrl(server, "vod/sample.flv"), httpUrl(server, "vod/sample.m3u8")]
        .map(async (url) => assertSameFrames(await download("ffmpeg", url), file, ["v:0"])),
    );
  });
}

Deno.test("a handler's process inherits none of the server's sockets", async () => {
  await using server = await TestServer.start({ env: AUTO });
  await using caller = await Peer.connect(server, "HelloWorld");
  assert.equal(await caller.call("serverHelloMsg", "you"), "Hello, you!");
  const { pid } = server.process.child;
  const [sandbox] = await childrenOf(pid);
  const ours = descriptorsOf(pid).filter((target) => target.startsWith("socket:"));
  assert.deepEqual(descriptorsOf(sandbox).filter((target) => ours.includes(target)), []);
});

for (
  const [name, flags, prelude, reason] of [
    ["no leave to call libc", "--deny-ffi", "", /needs --allow-ffi/],
    [
      "a libc that does not load",
      "",
      `Deno.dlopen = () => { throw new Error("no such library"); };`,
      /no such library/,
    ],
    [
      "a libc that misbehaves",
      "",
      `const { dlopen } = Deno;
      Deno.dlopen = (...args) => ({ symbols: { ...dlopen(...args).symbols, epoll_wait: () => 0 }, close() {} });`,
      /epoll_wait does not behave as expected/,
    ],
  ]
) {
  Deno.test(`with ${name}, sockets take the portable path, and the log says why`, async () => {
    using folder = new Folder();
    folder.write({
      "main.js": `${prelude}
        const { logToTerminal } = await import("${REPOSITORY}src/log/terminal.ts");
        const { bindTcp } = await import("${REPOSITORY}src/net/ports.ts");
        logToTerminal("text");
        const port = bindTcp("127.0.0.1", 0, false, false);
        port.accept((socket) => socket.write(Uint8Array.of(socket.direct ? 1 : 2)).then(() => socket.close()), () => {});
        const peer = await Deno.connect({ hostname: "127.0.0.1", port: port.number });
        console.log((await new Response(peer.readable).bytes()).join());
        port.close();`,
    });
    await using program = start(Deno.execPath(), `run -A --no-check ${flags}`.trim(), [
      `--config=${REPOSITORY}deno.json`,
      folder.at("main.js"),
    ]);
    assert.equal((await program.succeeds()).trim(), "2");
    assert.match(program.stderr, reason);
  });
}
