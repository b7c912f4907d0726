/** The server as a client: it pulls from, pushes to and calls another server on loopback, which answers strangely. */

import { encodeAmf0 } from "../../src/base/amf/amf0_encoder.ts";
import { type Command, commandMessage, decodeCommand, notice } from "../../src/protocols/rtmp/wire/command.ts";
import { serverHandshake } from "../../src/protocols/rtmp/wire/handshake/server_handshake.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../src/protocols/rtmp/wire/protocol.ts";
import { handler } from "../../tests/support/server.ts";
import { FuzzedServer } from "./fuzzed_server.ts";
import { seedStreams } from "./media_seeds.ts";
import { rarelyMutate } from "./mutate.ts";
import { Probe } from "./probe.ts";
import type { Random } from "./random.ts";
import { RtmpInputs } from "./rtmp_inputs.ts";
import type { Target } from "./target.ts";
import { anyValue } from "./values.ts";

const QUIET_MS = 30;
/** A client that was refused starts no relay. */
const ARRIVAL_MS = 1000;
const USUAL_CODES: Readonly<Record<string, string>> = {
  connect: "NetConnection.Connect.Success",
  play: "NetStream.Play.Start",
  publish: "NetStream.Publish.Start",
};
const OTHER_CODES =
  "Play.Stop Play.Complete Play.UnpublishNotify Play.PublishNotify Play.StreamNotFound Publish.BadName"
    .split(" ").map((code) => `NetStream.${code}`);

function applications(url: string): Record<string, string> {
  return {
    "applications/puller/main.ts": handler(`app.onConnect((client) => {
      const job = app.stream("b").pullFrom("${url}/a");
      client.expose({ stop: () => job.stop() });
    });`),
    "applications/pusher/main.ts": handler(`app.onPublish((_, stream) => void stream.pushTo("${url}/a"));`),
    "applications/caller/main.asc": `
      application.onConnect = function (client) {
        var nc = client.nc = new NetConnection();
        nc.echo = function (value) { return value; };
        nc.onStatus = function (info) {
          if (!nc.isConnected || nc.out) return;
          nc.call("echo", { onResult: function () {} });
          Stream.get("b").play("a", -2, -1, true, nc);
          nc.proxy = SharedObject.get("a", false, nc);
          nc.out = new NetStream(nc);
          nc.out.attach(Stream.get("a"));
          nc.out.publish("a");
        };
        nc.connect("${url}");
        return true;
      };
      application.onDisconnect = function (client) { if (client.nc.proxy) client.nc.proxy.close(); client.nc.close(); };`,
  };
}

function answersTo({ name, transactionId }: Command, inputs: RtmpInputs, random: Random): Message[] {
  const odd = (usual: unknown) => random.oneIn(12) ? anyValue(random) : usual;
  const status = (code: string) =>
    odd({ level: odd(random.oneIn(12) ? "error" : "status"), code: odd(code), description: odd(""), ex: odd(null) });
  const onStatus = (code: string) => commandMessage(1, notice("onStatus", status(code)));
  if (name === "play" || name === "publish") {
    const ending = random.pick(OTHER_CODES);
    const playStatus = encodeAmf0(["onPlayStatus", status(ending)]);
    return [
      onStatus(USUAL_CODES[name]),
      ...inputs.media(1),
      ...random.some(5, () => inputs.step()).flat(),
      random.oneIn(2) ? onStatus(ending) : { type: MessageType.data, streamId: 1, timeMs: 0, payload: playStatus },
    ];
  }
  const args = [name === "connect" ? status(USUAL_CODES.connect) : odd(1)];
  return [commandMessage(0, { name: random.oneIn(20) ? "_error" : "_result", transactionId, object: odd({}), args })];
}

async function converse(socket: Deno.Conn, inputs: RtmpInputs, random: Random): Promise<void> {
  const [reader, writer] = [socket.readable.getReader(), socket.writable.getWriter()];
  const protocol: RtmpProtocol = new RtmpProtocol(serverHandshake(), {
    write: (bytes) => void writer.write(rarelyMutate(bytes, random, 30)).catch(() => {}),
    message(message) {
      if (message.type !== MessageType.command) return;
      const command = decodeCommand(message);
      if (!/^_(result|error)$/.test(command.name)) protocol.send(...answersTo(command, inputs, random));
    },
  });
  for (;;) {
    const timer = setTimeout(() => reader.cancel(), QUIET_MS);
    const { value } = await reader.read().catch(() => ({ value: undefined })).finally(() => clearTimeout(timer));
    if (value === undefined) return await reader.cancel().catch(() => {});
    protocol.receive(value);
  }
}

export const relays: Target = async (stack) => {
  const listener = stack.use(Deno.listen({ hostname: "127.0.0.1", port: 0 }));
  const host = `127.0.0.1:${listener.addr.port}`;
  const server = await FuzzedServer.start(stack, applications(`rtmp://${host}/far`), [host]);
  const streams = await seedStreams();
  const accept = () => listener.accept().catch(() => undefined);
  let arrival = accept();
  return async (random) => {
    const inputs = new RtmpInputs(random, streams);
    await using client = await Probe.open(server.port);
    client.send(inputs.connect(random.pick(["puller", "pusher", "caller"])));
    client.send(commandMessage(1, notice("publish", "a")), ...inputs.media(1), commandMessage(2, notice("play", "b")));
    await client.settled();
    const late = Promise.withResolvers<undefined>();
    const timer = setTimeout(() => late.resolve(undefined), ARRIVAL_MS);
    const socket = await Promise.race([arrival, late.promise]).finally(() => clearTimeout(timer));
    if (socket !== undefined) {
      arrival = accept();
      await converse(socket, inputs, random);
    }
    client.send(commandMessage(0, notice("stop")), commandMessage(1, notice("closeStream")));
    await client.settled();
    server.assertSound();
  };
};
