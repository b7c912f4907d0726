/**
 * A whole protocol, to show what one needs. A client sends a line, `publish PATH` or `play PATH`, and is answered `ok` or
 * with the reason for a refusal. Each further line is a frame, as JSON. It knows nothing of FLV, keys, logs or files.
 */
import { encodeUtf8 } from "../../src/base/bytes.ts";
import { parseStreamPath, StreamSession } from "../../src/core/clients/stream_session.ts";
import { playSource } from "../../src/core/playback/play_source.ts";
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

function openSession(router, socket, socketInfo) {
  const link = new Link(socket);
  const gone = new AbortController();
  const peer = { traffic: { bytesIn: 0, bytesOut: 0 }, close: () => link.end() };
  let session, publication, rest = "";
  const say = (text: string) => {
    peer.traffic.bytesOut += text.length;
    link.outbox.write(encodeUtf8(text));
  };
  const start = async ([verb, path, query = ""]: string[]) => {
    session = await StreamSession.connect(router, parseStreamPath(path, query), socketInfo, peer);
    if (verb === "publish") return publication = await session.publish();
    const send = ({ frames }) => say(frames.map(lineOf).join(""));
    playSource(await session.play(), { send }, gone).then(peer.close, peer.close);
  };
  const receive = async (bytes: Uint8Array) => {
    peer.traffic.bytesIn += bytes.length;
    const lines = (rest + new TextDecoder().decode(bytes)).split("\n");
    rest = lines.pop()!;
    for (const line of lines) {
      if (line === "end") publication?.end("stopped");
      else if (session) publication?.write(frameOf(line));
      else await start(line.split(/[ ?]/)).then(() => say("ok\n"), ({ message }) => say(`${message}\n`));
    }
  };
  const run = () => link.read(receive).then(() => (gone.abort(), session?.close(), link.cut()));
  return { run, check: (nowMs) => link.check(nowMs), close: peer.close };
}

export const TOY: Protocol = {
  name: "toy",
  ports: ({ adaptors: [adaptor] }) => [{ protocol: "toy", host: "127.0.0.1", port: 0, adaptor }],
  serve: (router) => ({ openSession: (socket, socketInfo) => openSession(router, socket, socketInfo) }),
};
