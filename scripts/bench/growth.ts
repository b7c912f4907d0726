/** What the server pays for something of a usual size, and for ten times as much, which is still under its limit. */

import { join } from "node:path";
import { concatBytes, encodeUtf8 } from "../../src/base/bytes.ts";
import { RtmpClient } from "../../src/protocols/rtmp/client/rtmp_client.ts";
import { parseRtmpUrl } from "../../src/protocols/rtmp/client/rtmp_url.ts";
import { commandMessage, notice } from "../../src/protocols/rtmp/wire/command.ts";
import { MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { sharedObjectMessage } from "../../src/protocols/rtmp/wire/shared_object.ts";
import { writeArchive } from "../../src/scripting/asc/files/archive.ts";
import { compare, type Figures } from "./measure.ts";
import { afterglow } from "./servers.ts";

interface Trial {
  readonly root: string;
  readonly port: number;
  /** Of the application `app`, which has no script. */
  readonly client: RtmpClient;
  connect(path: string): Promise<RtmpClient>;
}

const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));
const post = async (port: number, body: Uint8Array<ArrayBuffer>) => {
  const response = await fetch(`http://127.0.0.1:${port}/open/1`, { method: "POST", body });
  if (!response.ok) throw new Error(await response.text());
  await response.bytes();
};

const CASES: Record<string, [usualSize: number, work: (size: number, trial: Trial) => Promise<unknown> | void]> = {
  "Bytes in a message": [1_600_000, async (size, { client }) => {
    const streamId = await client.call("createStream") as number;
    client.send(commandMessage(streamId, notice("publish", "big")));
    const payload = new Uint8Array(size);
    payload.set([0x17, 1]);
    for (let timeMs = 0; timeMs < 10; timeMs++) {
      client.send({ type: MessageType.video, streamId, timeMs, payload });
      await client.call("releaseStream");
    }
  }],
  "Chunk streams": [24, (size, { client }) => {
    const acknowledgement = (at: number) => Uint8Array.of(0, at, 0, 0, 0, 0, 0, 4, 3, 0, 0, 0, 0, 0, 0, 0, 0);
    client.outbox.write(concatBytes(times(1000 * size, (at) => acknowledgement(at % size))));
  }],
  "AMF values": [22_000, async (size, { client }) => {
    for (let call = 0; call < 10; call++) await client.call("releaseStream", null, times(size, (at) => at));
  }],
  "AMF depth": [6, async (size, { client }) => {
    const value = times(size, () => 0).reduce<unknown>((inner) => ({ inner }), 0);
    for (let call = 0; call < 1000; call++) await client.call("releaseStream", null, value);
  }],
  "Streams of a connection": [12, async (size, { client }) => {
    for (let at = 0; at < size; at++) {
      client.send(commandMessage(await client.call("createStream") as number, notice("publish", `s${at}`)));
    }
  }],
  "Calls": [400, (size, { client }) =>
    Promise.all(times(size / 10, async () => {
      for (let call = 0; call < 10; call++) await client.call("releaseStream");
    }))],
  "Connections": [500, async (size, { connect }) => {
    for (let at = 0; at < size; at++) await connect("app");
  }],
  "Instances": [500, async (size, { connect }) => {
    for (let at = 0; at < size; at++) await connect(`app/room${at}`);
  }],
  "Keys of a shared object": [1900, (size, { client }) => {
    const changes = times(size, (at) => ({ kind: "request-change", key: `key${at}`, value: at } as const));
    for (const event of [{ kind: "use" } as const, ...changes]) {
      client.send(sharedObjectMessage({ name: "o", version: 0, isPersistent: false, events: [event] }, 0));
    }
  }],
  "Tunnels": [900, async (size, { port }) => {
    for (let at = 0; at < size; at++) await post(port, new Uint8Array(1));
  }],
  "Bytes in an HTTP body": [800_000, async (size, { port }) => {
    for (let request = 0; request < 10; request++) await post(port, new Uint8Array(size));
  }],
  "Elements of an XML file": [5000, async (size, { root, connect }) => {
    await Deno.mkdir(join(root, "applications/xml"));
    const elements = times(size, (at) => `<E${at}>1</E${at}>`).join("");
    await Deno.writeTextFile(join(root, "applications/xml/Application.xml"), `<Application>${elements}</Application>`);
    await connect("xml");
  }],
  "Files of an archive": [190, async (size, { root, connect }) => {
    await Deno.mkdir(join(root, "applications/far"));
    const files = times(
      size,
      (at) => [at === 0 ? "main.asc" : `${at}.asc`, encodeUtf8(`// ${"x".repeat(4000)}`)] as const,
    );
    await Deno.writeFile(join(root, "applications/far/main.far"), writeArchive(new Map(files), "main.far"));
    await connect("far");
  }],
};

export async function benchGrowth(scratch: string): Promise<void> {
  const cases = Object.entries(CASES).map(([name, [usualSize, work]]) => [name, async (): Promise<Figures> => {
    const [usualMs, tenfoldMs] = [await costMs(scratch, usualSize, work), await costMs(scratch, 10 * usualSize, work)];
    return { "size": usualSize, "CPU ms": usualMs, "ten times: CPU ms": tenfoldMs, "ratio": tenfoldMs / usualMs };
  }]);
  await compare("Ten times the size", Object.fromEntries(cases));
}

async function costMs(scratch: string, size: number, work: (typeof CASES)[string][1]): Promise<number> {
  const root = await Deno.makeTempDir({ dir: scratch });
  await Deno.mkdir(join(root, "applications/app"), { recursive: true });
  await using server = await afterglow(root);
  await using clients = new AsyncDisposableStack();
  const connect = async (path: string) =>
    clients.adopt(
      await RtmpClient.connect(parseRtmpUrl(`rtmp://127.0.0.1:${server.port}/${path}`)),
      (one) => one.close(),
    );
  const client = await connect("app");
  const beforeMs = cpuMsOf(String(server.pid));
  await work(size, { root, port: server.port, client, connect });
  await client.call("releaseStream");
  return cpuMsOf(String(server.pid)) - beforeMs;
}

/** Of a process and its children, by the scheduler's count, which is finer than the ticks of `usageOf`. */
function cpuMsOf(pid: string): number {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].reduce((sumMs, { name }) => {
    const wordsOf = (file: string) => Deno.readTextFileSync(`/proc/${pid}/task/${name}/${file}`).match(/\d+/g) ?? [];
    return wordsOf("children").reduce(
      (ms, child) => ms + cpuMsOf(child),
      sumMs + Number(wordsOf("schedstat")[0]) / 1e6,
    );
  }, 0);
}
