/**
 * A whole protocol, to show what one needs. A client sends a line, `publish PATH` or `play PATH`, and is answered `ok` or
 * with the reason for a refusal. Each further line is a frame, as JSON. It knows nothing of FLV, keys, logs or files.
 */
import { encodeUtf8 } from "../../src/base/bytes.ts";
import { parseStreamPath, StreamSession } from "../../src/core/clients/stream_session.ts";
import { Player } from "../../src/core/playback/player.ts";
import { Capabilities } from "../../src/media/flv/capabilities.ts";
import { makeFrame, makeTrack, type Packet } from "../../src/media/packet.ts";
import { Link } from "../../src/net/link.ts";
import type { Protocol } from "../../src/protocols/common/protocol.ts";

export function lineOf({ track: { kind, codec, config }, data, dtsUs, ptsUs, isKeyframe }: Packet) {
  return `${
    JSON.stringify({ kind, codec, config: config?.toBase64(), data: data.toBase64(), dtsUs, ptsUs, isKeyframe })
  }\n`;
}

function frameOf(line: string) {
  const { kind, codec, config, data, ...times } = JSON.parse(line);
  return makeFrame(makeTrack(kind, codec, Uint8Array.fromBase64(config)), Uint8Array.fromBase64(data), times);
}

export const TOY: Protocol = {
  name: "toy",
  ports: ({ adaptors: [adaptor] }) => [
    {
      protocol: "toy",
      host: "127.0.0.1",
      port: 0,
      adaptor,
      chosenBy: "the test",
      certificate: undefined,
      isOptional: false,
    },
  ],
  serve: (router) => ({
    openSession(socket, { ip, localIp }) {
      const link = new Link(socket);
      const say = (text: string) => link.outbox.write(encodeUtf8(text));
      const peer = {
        traffic: {
          bytesIn: 0,
          get bytesOut() {
            return link.outbox.sentBytes;
          },
        },
        close: () => link.end(),
      };
      let session, publication, player, rest = "";
      const start = async ([verb, path, query = ""]: string[]) => {
        const info = {
          ip,
          localIp,
          protocol: "toy",
          url: `toy://localhost${path}`,
          agent: "",
          pageUrl: "",
          swfUrl: "",
        };
        session = await StreamSession.connect(router, parseStreamPath(path, query), info, peer);
        if (verb === "publish") return publication = await session.publish();
        const source = await session.play();
        const send = ({ frames }) => say(frames.map(lineOf).join(""));
        const viewer = {
          capabilities: Capabilities.ASSUMED,
          backlogBytes: 0,
          send,
          notify() {},
          drained: () => link.outbox.drained(),
        };
        player = new Player({
          viewer,
          pacing: { minBufferMs: 1000, stepMs: 500 },
          resolve: () => source,
          settled() {},
        });
        await player.play({ name: path, from: "any", lengthMs: Infinity }, true);
      };
      const receive = async (bytes: Uint8Array) => {
        peer.traffic.bytesIn += bytes.length;
        const lines = (rest + new TextDecoder().decode(bytes)).split("\n");
        rest = lines.pop()!;
        for (const line of lines) {
          if (session === undefined) {
            await start(line.split(/[ ?]/)).then(() => say("ok\n"), ({ message }) => say(`${message}\n`));
          } else if (line === "end") publication?.end("stopped");
          else publication?.write(frameOf(line));
        }
      };
      const run = () => link.read(receive).then(() => (player?.close(), session?.close(), link.cut()));
      return { run, check: (nowMs) => link.check(nowMs), close: peer.close };
    },
  }),
};
