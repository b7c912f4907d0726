/** Clients of every kind come and go, politely or not. Between spells all leave, and the server must be as it was. */

import { clip, players, publishers } from "../../tests/support/clients.ts";
import { isFrame } from "../../tests/support/flv.ts";
import { metricsOf } from "../../tests/support/memory.ts";
import { childrenOf, Process } from "../../tests/support/processes.ts";
import { Peer } from "../../tests/support/rtmp_peer.ts";
import { handler, settings, TestServer } from "../../tests/support/server.ts";
import { type Figures, printTable, sleep, usageOf } from "../bench/measure.ts";

const SPELLS = 6;
const ROOMS_AT_ONCE = 3;
const CALLERS_AT_ONCE = 4;
const RELOAD_EVERY_MS = 15_000;
/** Longer than it takes for HLS viewers and idle instances to time out, and then for the server to collect its garbage. */
const REST_MS = 40_000;
/** The allocators alone move a resident size by about this much, so it shows only a gross leak. */
const MAX_GROWTH = 1.25;
/** What is in use after a full collection. It is far steadier, and shows a small one. */
const RETAINED = "retained kB";
/** The engine's own tables and the console's log and history, which are all bounded, account for up to this much. */
const MAX_RETAINED_GROWTH_KB = 1500;

const IDLE_SETTINGS = settings(
  "<MaxAppIdleTime>2</MaxAppIdleTime><StreamManager><Live><GracePeriod>2000</GracePeriod></Live></StreamManager>",
);

const roomHandler = (version: number) =>
  handler(`const room = await app.sharedObject("room", { persistent: true });
  app.onConnect((client) => client.expose({ note: (text: string) => (room.set("note", text), ${version}) }));
  app.onPublish((_, stream) => void stream.record());`);

export async function churn(minutes: number): Promise<string[]> {
  Process.runLimitMs = 60_000 * (minutes + 10);
  await using server = await TestServer.start({
    files: { "rooms/main.ts": roomHandler(0), "rooms/Application.xml": IDLE_SETTINGS },
    flags: ["--watch"],
  });
  // It keeps the handler's process running, so that a leak there shows too.
  await using _resident = await Peer.connect(server, "rooms/lobby");
  const media = await clip({ seconds: 12, size: "640x360" });
  const [done, problems, rows] = [new Map<string, number>(), new Set<string>(), new Map<string, Figures>()];
  let serial = 0;
  for (let spell = 1; spell <= SPELLS; spell++) {
    const endMs = performance.now() + 60_000 * minutes / SPELLS - REST_MS;
    const repeat = (what: string, atOnce: number, visit: (serial: number) => Promise<void>) =>
      Array.from({ length: atOnce }, async () => {
        do {
          await visit(++serial).catch((error) => problems.add(`${what}: ${String(error).split("\n")[0]}`));
          done.set(what, (done.get(what) ?? 0) + 1);
        } while (performance.now() < endMs);
      });
    await Promise.all([
      ...repeat("broadcasts", ROOMS_AT_ONCE, (room) => broadcast(server, media, room)),
      ...repeat("callers", CALLERS_AT_ONCE, (room) => call(server, room)),
      ...repeat("file viewers", 2, () => watchFile(server)),
      ...repeat("reloads", 1, async (version) => {
        server.write({ "rooms/main.ts": roomHandler(version) });
        await sleep(RELOAD_EVERY_MS);
      }),
    ].flat());
    await sleep(REST_MS);
    rows.set(`Spell ${spell}`, await holdingsOf(server));
    await Deno.remove(server.at("rooms/streams"), { recursive: true });
  }
  printTable(`At rest, between ${[...done].map(([what, count]) => `${count} ${what}`).join(", ")}`, rows);
  // The first spell fills the caches and sizes the heap.
  const [, second, ...later] = [...rows.values()];
  for (const [key, value] of Object.entries(later.at(-1)!)) {
    const most = key === RETAINED
      ? second[key] + MAX_RETAINED_GROWTH_KB
      : second[key] * (key.includes("MB") ? MAX_GROWTH : 1);
    if (value > most) problems.add(`${key} grew to ${value}`);
    if (key === RETAINED && value === later.at(-2)![key]) {
      problems.add("The server did not collect its garbage at rest");
    }
  }
  return [...problems];
}

/** A recorded publisher with viewers of every kind. Half the time it is killed before the end. */
async function broadcast(server: TestServer, media: Uint8Array, room: number): Promise<void> {
  const [app, web] = [`rooms/${room}`, `http://127.0.0.1:${server.httpPort}/rooms/${room}/s`];
  await using witness = await Peer.playing(server, app, "s", -1000);
  await using stalled = await Peer.playing(server, app, "s", -1000);
  stalled.stopReading();
  await using publisher = publishers.ffmpeg(server.url(`${app}/s`), media);
  await witness.next("video", isFrame);
  await using _rtmp = players.rtmpdump(server.url(`${app}/s`), "--live");
  await using _hls = players.ffmpeg(`${web}.m3u8`);
  const flv = (await fetch(`${web}.flv`)).body!.getReader();
  await flv.read();
  await (room % 2 === 0 ? sleep(Math.random() * 8000) : publisher.process.succeeds());
  await flv.cancel();
}

async function call(server: TestServer, room: number): Promise<void> {
  await using peer = await Peer.connect(server, `rooms/talk${room % 2 === 0 ? "" : room}`);
  peer.sharedObject("room", [{ kind: "use" }], { isPersistent: true });
  for (let count = 0; count < 5; count++, await sleep(100)) {
    // A call that is under way when the handler is reloaded fails.
    await peer.ask("note", `${room}/${count}`);
  }
}

async function watchFile(server: TestServer): Promise<void> {
  await using viewer = await Peer.playing(server, "vod", "sample");
  await viewer.next("video", isFrame);
  viewer.tell(1, "seek", Math.random() * 3000);
  await sleep(Math.random() * 1500);
}

async function holdingsOf(server: TestServer): Promise<Figures> {
  const { pid } = server.process.child;
  const metrics = await metricsOf(server);
  const children = await childrenOf(pid);
  const usages = await Promise.all(children.map(usageOf));
  return {
    "server MB": (await usageOf(pid)).megabytes,
    [RETAINED]: metrics.memory_retained_bytes / 1000,
    "budget's holders": metrics.memory_holders,
    "children MB": usages.reduce((sum, { megabytes }) => sum + megabytes, 0),
    "descriptors": (await Array.fromAsync(Deno.readDir(`/proc/${pid}/fd`))).length,
    "children": children.length,
  };
}
