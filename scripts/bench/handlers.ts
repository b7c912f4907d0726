import { join } from "node:path";
import { equalBytes } from "../../src/base/bytes.ts";
import { RtmpClient } from "../../src/protocols/rtmp/client/rtmp_client.ts";
import { parseRtmpUrl } from "../../src/protocols/rtmp/client/rtmp_url.ts";
import { encodeChunks } from "../../src/protocols/rtmp/wire/chunk_writer.ts";
import { commandMessage } from "../../src/protocols/rtmp/wire/command.ts";
import { clientHandshake } from "../../src/protocols/rtmp/wire/handshake/handshake.ts";
import { INITIAL_CHUNK_BYTES } from "../../src/protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../src/protocols/rtmp/wire/protocol.ts";
import { sharedObjectMessage } from "../../src/protocols/rtmp/wire/shared_object.ts";
import { compare, elapsedMs, type Figures, percentile, sleep, usageOf } from "./measure.ts";
import { afterglow } from "./servers.ts";

const CALLERS = 100;
const SUBSCRIBERS = 1000;
const INSTANCES = 1000;
const WARM_UP_MS = 2000;
const WINDOW_MS = 5000;

const HANDLER = `export default async function (app) {
  const room = await app.sharedObject("room");
  app.onConnect((client) => client.expose({ echo: (value) => value, set: (value) => room.set("value", value), pid: () => Deno.pid }));
}`;

/** The server and its sandbox are two processes, so here they may use both cores, which they share with the load. */
export async function benchHandlers(scratch: string): Promise<void> {
  const root = join(scratch, "handlers-root");
  await Deno.mkdir(join(root, "applications/app"), { recursive: true });
  await compare("Handlers", { "Afterglow": () => measure(root) });
}

async function measure(root: string): Promise<Figures> {
  // A new text each time, so that no compiled copy of it is found.
  await Deno.writeTextFile(join(root, "applications/app/main.ts"), `${HANDLER} // ${crypto.randomUUID()}`);
  await using server = await afterglow(root, "0,1");
  const clients: RtmpClient[] = [];
  const connect = async (instance = "") => {
    clients.push(await RtmpClient.connect(parseRtmpUrl(`rtmp://127.0.0.1:${server.port}/app/${instance}`)));
    return clients.at(-1)!;
  };
  const coldMs = await elapsedMs(connect);
  const [first] = clients;

  for (let index = 1; index < INSTANCES; index++) await connect(`room${index}`);
  const [sandbox, whole] = [await usageOf(await first.call("pid") as number), await usageOf(server.pid)];
  await Promise.all(clients.splice(1).map((client) => client.close()));

  const roundTripsMs: number[] = [];
  for (let count = 0; count < 1000; count++, await sleep(1)) {
    roundTripsMs.push(await elapsedMs(() => first.call("echo", "hello")));
  }

  const rate = await callsPerSecond(server.port);

  while (clients.length < SUBSCRIBERS) await connect();
  const allHear = (cause: () => unknown) =>
    elapsedMs(async () => {
      const heard = clients.map((client) => new Promise((resolve) => client.onMedia = resolve));
      await Promise.all([cause(), ...heard]);
    });
  const use = sharedObjectMessage({ name: "room", version: 0, isPersistent: false, events: [{ kind: "use" }] }, 0);
  await allHear(() => clients.forEach((client) => client.send(use)));
  const changesMs: number[] = [];
  for (let count = 0; count < 50; count++, await sleep(20)) {
    changesMs.push(await allHear(() => first.call("set", count)));
  }
  await Promise.all(clients.map((client) => client.close()));

  return {
    "cold connect ms": coldMs,
    "idle round trip ms": percentile(roundTripsMs, 0.5),
    [`calls/s, ${CALLERS} connections`]: Math.round(rate),
    [`change to ${SUBSCRIBERS} subscribers ms`]: percentile(changesMs, 0.5),
    [`${INSTANCES} instances: sandbox MB`]: sandbox.megabytes,
    "server MB": whole.megabytes,
  };
}

/**
 * Each connection waits for an answer before its next call. The load shares two cores with the server, so it does as
 * little as it can: it repeats one call's bytes, and compares the answer's.
 */
async function callsPerSecond(port: number): Promise<number> {
  const chunks = (name: string, object: unknown, ...args: unknown[]) =>
    encodeChunks([commandMessage(0, { name, transactionId: 1, object, args })], INITIAL_CHUNK_BYTES);
  const [call, answer] = [chunks("echo", null, "hello"), chunks("_result", null, "hello")];
  const sockets = await Promise.all(Array.from({ length: CALLERS }, async () => {
    const socket = await Deno.connect({ hostname: "127.0.0.1", port });
    socket.setNoDelay(true);
    let isAdmitted = false;
    const protocol = new RtmpProtocol(clientHandshake(), {
      write: (bytes) => socket.write(bytes),
      message: () => isAdmitted = true,
    });
    const buffer = new Uint8Array(4096);
    while (!protocol.isOpen) protocol.receive(buffer.slice(0, await socket.read(buffer) ?? 0));
    await socket.write(chunks("connect", { app: "app" }));
    while (!isAdmitted) protocol.receive(buffer.slice(0, await socket.read(buffer) ?? 0));
    return socket;
  }));
  const callFor = async (windowMs: number) => {
    const endMs = performance.now() + windowMs;
    let calls = 0;
    const tookMs = await elapsedMs(() =>
      Promise.all(sockets.map(async (socket) => {
        for (const buffer = new Uint8Array(answer.length); performance.now() < endMs; calls++) {
          await socket.write(call);
          if (await socket.read(buffer) !== answer.length || !equalBytes(buffer, answer)) {
            throw new Error("A call got a wrong answer");
          }
        }
      }))
    );
    return 1000 * calls / tookMs;
  };
  await callFor(WARM_UP_MS);
  return await callFor(WINDOW_MS).finally(() => sockets.forEach((socket) => socket.close()));
}
