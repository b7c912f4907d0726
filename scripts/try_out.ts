/** Checks that an executable works on this system. It needs no other program, so it runs wherever Deno does. */

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { connect } from "../mod.ts";
import { withDeadline } from "../src/base/timers.ts";

const PATIENCE_MS = 60_000;

/** Rejects with what failed. It covers all that differs between the forms: embedded files, and both walls of the sandbox. */
export async function tryOut(executable: string): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const root = await Deno.realPath(await Deno.makeTempDir({ prefix: "afterglow-try-" }));
  // Windows keeps a folder until the last process that worked in it has gone.
  stack.defer(() => rm(root, { recursive: true, maxRetries: 10 }));
  const server = spawn(resolve(executable), ["--root", root, "--host", "127.0.0.1", "--port", "0"]);
  await once(server, "spawn");
  const exited = once(server, "exit");
  stack.defer(async () => void (server.kill() && await exited));
  let output = "";
  const listening = Promise.withResolvers<void>();
  server.stderr.on("data", (text) => output += text);
  let banner = "";
  server.stdout.on("data", (text) => /rtmp:.*http:.*\n/s.test(banner += text) && listening.resolve());
  exited.then(() => listening.reject(new Error("It has exited")));
  const work = listening.promise.then(() => {
    const [rtmp, http] = ["rtmp", "http"].map((scheme) => new RegExp(`${scheme}://[\\d.:]+`).exec(banner)![0]);
    return exercise(root, rtmp, http);
  });
  try {
    await withDeadline(work, PATIENCE_MS, () => new Error(`It has not answered within ${PATIENCE_MS / 1000} s`));
  } catch (cause) {
    throw new Error(`${executable} does not work here: ${(cause as Error).message}\n${output}`, { cause });
  }
}

async function exercise(root: string, rtmp: string, http: string): Promise<void> {
  const outside = JSON.stringify(pathToFileURL(join(root, "outside.js")));
  const files = {
    "outside.js": "export default 1;",
    "applications/old/main.asc": "Client.prototype.add = function (a, b) { return a + b; };",
    "applications/walls/main.ts": `
      const fate = (attempt: Promise<unknown>) => attempt.then(() => "allowed", () => "denied");
      export default (app) => app.onConnect((client) => client.expose({
        read: () => fate(Deno.readFile(new URL(${outside}))),
        load: (name: string = ${outside}) => fate(import(name)),
      }));`,
  };
  for (const [name, text] of Object.entries(files)) {
    await mkdir(dirname(join(root, name)), { recursive: true });
    await writeFile(join(root, name), text);
  }
  for (
    const [wanted, application, method, ...args] of [
      ["Hello, World!", "HelloWorld", "serverHelloMsg", "World"],
      [5, "old", "add", 2, 3],
      ["allowed", "walls", "load", "node:path"],
      ["denied", "walls", "load", "node:vm"],
      ["denied", "walls", "load"],
      ["denied", "walls", "read"],
    ] as const
  ) {
    await using connection = await connect(`${rtmp}/${application}`);
    assert.equal(
      await connection.call(method, ...args),
      wanted,
      `${application}: ${method}(${args}) must be ${wanted}`,
    );
  }
  for (const [path, start] of [["", "<!DOCTYPE"], ["vod/sample.flv", "FLV"], ["vod/sample.m3u8", "#EXTM3U"]]) {
    assert.ok((await (await fetch(`${http}/${path}`)).text()).startsWith(start), `/${path} must start with ${start}`);
  }
}

if (import.meta.main) {
  await tryOut(Deno.args[0]);
  console.log(`${Deno.args[0]} works`);
}
