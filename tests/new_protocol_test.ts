/** The test of the architecture: a protocol that the core has never heard of gets all that RTMP has. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { launch, writeRoot } from "../src/server.ts";
import { PROTOCOLS } from "../src/serving.ts";
import { accessRows } from "./support/access_log.ts";
import { Admin } from "./support/admin.ts";
import { bareFrames } from "./support/bare_frames.ts";
import { assertSameFrames, clip, players, publishers } from "./support/clients.ts";
import { decodedHashes } from "./support/media_readers.ts";
import { ADMIN_PASSWORD, Folder, handler } from "./support/server.ts";
import { lineOf, TOY } from "./support/toy_protocol.ts";
import { until } from "./support/waiting.ts";

const KEY = "the-key-of-the-toy-test";
const STUDIO = handler(`
  app.onPlay((client, stream) => client.protocol !== "toy" || stream.query.get("ticket") === "paid");
  app.onLive((stream) => stream.publisher?.protocol === "toy" && stream.record());
`);

/** It comes from another address of loopback, which the server takes for another machine's. */
async function toyClient(port: number, request: string) {
  const socket = connect({ host: "127.0.0.1", port, localAddress: "127.0.0.2" });
  const lines: string[] = [];
  const reader = createInterface(socket).on("line", (line) => lines.push(line));
  socket.write(`${request}\n`);
  await once(reader, "line");
  return { socket, answer: lines.shift(), lines, [Symbol.dispose]: () => socket.destroy() };
}

Deno.test("a new protocol gets keys, gates, counts, logs, recording and HLS", async () => {
  using root = new Folder();
  await writeRoot(root.path);
  root.write({ "applications/studio/main.ts": STUDIO });
  const options = { root: root.path, host: "127.0.0.1", port: 0, publishKey: KEY, adminPassword: ADMIN_PASSWORD };
  const { server, portOf } = await launch(options, [...PROTOCOLS, TOY]);
  await using _server = server;
  const [port, admin] = [portOf("toy")!, new Admin(server as never)];
  const SHOW = "applications/studio/instances/_definst_/streams/show";
  const source = await clip();
  const frames = (await bareFrames(source)).map(lineOf);

  using keyless = await toyClient(port, "publish /studio/show");
  assert.match(keyless.answer, /needs the publish key/);
  using unpaid = await toyClient(port, "play /studio/show");
  assert.match(unpaid.answer, /refuses to play/);

  using encoder = await toyClient(port, `publish /studio/show?key=${KEY}`);
  using viewer = await toyClient(port, "play /studio/show?ticket=paid");
  assert.deepEqual([encoder.answer, viewer.answer], ["ok", "ok"]);
  await using rtmp = players.ffmpeg(`rtmp://127.0.0.1:${server.port}/studio/show`);
  await using flv = players.ffmpeg(`http://127.0.0.1:${server.httpPort}/studio/show.flv`);
  await using hls = players.ffmpeg(`http://127.0.0.1:${server.httpPort}/studio/show.m3u8`, "-live_start_index 0");
  const stream = await admin.until(SHOW, ({ viewers, recording }) => viewers === 4 && recording?.state === "running");
  assert.equal(stream.publisher.ip, "127.0.0.2");
  encoder.socket.write(frames.join(""));
  await until(() => viewer.lines.length === frames.length);
  assert.equal((await admin.get(SHOW)).video.width, 320);
  encoder.socket.write("end\n");

  assert.deepEqual(viewer.lines.map((line) => `${line}\n`), frames);
  for (const player of [rtmp, flv]) await assertSameFrames(await player.result(), source);
  assert.deepEqual(await decodedHashes(await hls.result(), "v:0"), await decodedHashes(source, "v:0"));

  // The other way round: from RTMP to the new protocol.
  using late = await toyClient(port, "play /studio/other?ticket=paid");
  await using ffmpeg = publishers.ffmpeg(`rtmp://127.0.0.1:${server.port}/studio/other`, source, "");
  await ffmpeg.process.succeeds();
  await until(() => late.lines.length === frames.length);
  const videoOf = (lines: string[]) =>
    lines.map((line) => JSON.parse(line)).filter(({ kind }) => kind === "video").map(({ data }) => data);
  assert.deepEqual(videoOf(late.lines), videoOf(frames));

  await admin.until(
    "applications/studio",
    ({ counters }) => counters.admitted === 9 && counters.bytesIn > frames.join("").length,
  );
  await server.close();
  await assertSameFrames(root.read("applications/studio/streams/_definst_/show.flv"), source);
  const log = new TextDecoder().decode(root.read("logs/access.00.log"));
  const rows = accessRows(log).filter((row) => row["c-proto"] === "toy" && row["x-category"] === "stream");
  assert.deepEqual(rows.map((row) => `${row["x-event"]} ${row["x-status"]}`).slice(0, 5), [
    "publish 403",
    "play 401",
    "publish 200",
    "play 200",
    "unpublish 200",
  ]);
  assert.ok(!log.includes(KEY));
});
