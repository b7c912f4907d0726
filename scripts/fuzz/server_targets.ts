/** A running server, spoken to out of order. It must answer or hang up, and never log a fault of its own. */

import assert from "node:assert/strict";
import { concatBytes } from "../../src/base/bytes.ts";
import { Opcode } from "../../src/net/http/websocket.ts";
import { encodeChunks } from "../../src/protocols/rtmp/wire/chunk_writer.ts";
import { commandMessage, notice } from "../../src/protocols/rtmp/wire/command.ts";
import { HANDSHAKE_BYTES } from "../../src/protocols/rtmp/wire/handshake/handshake.ts";
import { INITIAL_CHUNK_BYTES, type Message } from "../../src/protocols/rtmp/wire/message.ts";
import { APPLICATIONS, FuzzedServer } from "./fuzzed_server.ts";
import { anyRequest, clientFrame, request, UPGRADE } from "./http_inputs.ts";
import { seedFiles, seedStreams } from "./media_seeds.ts";
import { mutate, rarelyMutate } from "./mutate.ts";
import { Probe } from "./probe.ts";
import type { Random } from "./random.ts";
import { RtmpInputs } from "./rtmp_inputs.ts";
import type { Target } from "./target.ts";

const NOTHING = new Uint8Array();
/** A live stream or half a request has no last answer, so a client leaves after this much silence. */
const QUIET_MS = 30;
const MAX_ANSWER_BYTES = 256 * 1024;

export const commands: Target = async (stack) => {
  const [server, streams] = [await FuzzedServer.start(stack), await seedStreams()];
  return async (random) => {
    await using open = new AsyncDisposableStack();
    const app = random.pick(APPLICATIONS);
    const clients = [];
    for (let count = 1 + random.below(3); count > 0; count--) {
      const client = { peer: open.use(await Probe.open(server.port)), inputs: new RtmpInputs(random, streams) };
      if (!random.oneIn(20)) client.peer.send(client.inputs.connect(app));
      clients.push(client);
    }
    for (let steps = random.below(30); steps > 0; steps--) {
      const { peer, inputs } = random.pick(clients);
      peer.send(...inputs.step());
      if (random.oneIn(4)) await peer.settled();
      else if (random.oneIn(40)) await peer[Symbol.asyncDispose]();
    }
    for (const { peer } of clients) await peer.settled();
    server.assertSound();
  };
};

/** Sends the bytes on a new connection, and gives what comes back. With `isEnough` it waits for that, however long. */
async function exchange(port: number, bytes: Uint8Array, isEnough?: (answer: string) => boolean): Promise<string> {
  const socket = await Deno.connect({ hostname: "127.0.0.1", port });
  const reader = socket.readable.getReader();
  const writing = socket.writable.getWriter().write(bytes).catch(() => {});
  let answer = "";
  while (answer.length < MAX_ANSWER_BYTES && !isEnough?.(answer)) {
    const timer = isEnough ? undefined : setTimeout(() => reader.cancel(), QUIET_MS);
    const { value } = await reader.read().catch(() => ({ value: undefined })).finally(() => clearTimeout(timer));
    if (value === undefined) break;
    answer += new TextDecoder().decode(value);
  }
  await reader.cancel().catch(() => {});
  await writing;
  assert.doesNotMatch(answer, /^HTTP\/1.1 500/);
  return answer;
}

/** A whole conversation that waits for no answer, from the handshake on. */
function monologue(inputs: RtmpInputs, random: Random): Uint8Array {
  const messages = [inputs.connect(random.pick(APPLICATIONS)), ...random.some(8, () => inputs.step()).flat()];
  return concatBytes([new Uint8Array(HANDSHAKE_BYTES).fill(3, 0, 1), encodeChunks(messages, INITIAL_CHUNK_BYTES)]);
}

export const tunnel: Target = async (stack) => {
  const [server, streams] = [await FuzzedServer.start(stack), await seedStreams()];
  const opened = /\r\n\r\n(\w+)\n/;
  const open = () => exchange(server.port, request("POST", "/open/1", NOTHING), (text) => opened.test(text));
  return async (random) => {
    // On a starved machine the server's ten seconds for a first byte can run out.
    const answer = await open() || await open();
    const [, id] = opened.exec(answer) ?? assert.fail(`No tunnel opens: ${answer}`);
    const post = (command: string, body: Uint8Array = Uint8Array.of(0)) => {
      const target = `/${command}/${id}/${random.below(9)}`;
      return rarelyMutate(
        random.oneIn(15) ? anyRequest(random, target, body) : request("POST", target, body),
        random,
        30,
      );
    };
    const requests = random.pieces(rarelyMutate(monologue(new RtmpInputs(random, streams), random), random))
      .flatMap((
        piece,
      ) => [post("send", piece), ...random.oneIn(6) ? [post(random.pick(["idle", "close", "fcs"]))] : []]);
    // One tunnel may be used from several connections at once.
    const halves = [requests.splice(0, random.below(2 * requests.length)), requests];
    await Promise.all(halves.map((half) => exchange(server.port, concatBytes(half))));
    await exchange(server.port, request("POST", `/close/${id}/0`, NOTHING), Boolean);
    server.assertSound();
  };
};

/** Asks for a path, and then for some of the playlists and segments that the answer names. */
async function browse(port: number, url: URL, random: Random, depth = 2): Promise<void> {
  const answer = await exchange(port, anyRequest(random, url.pathname + url.search));
  const links = answer.match(/(?<=^|URI="|Location: )[^\s"#]+\.(m3u8|mp4|m4s)[^\s"]*/gm) ?? [];
  for (let count = depth > 0 && links.length > 0 ? depth === 1 ? 3 : 1 : 0; count > 0; count--) {
    const link = URL.parse(random.pick(links), url);
    if (link !== null) await browse(port, link, random, depth - 1);
  }
}

export const web: Target = async (stack) => {
  const [server, streams] = [await FuzzedServer.start(stack), await seedStreams()];
  const visit = (path: string, random: Random) => {
    const query = random.pick(["", "", "?start=1", "?tracks=all", "?_HLS_msn=1&_HLS_part=1"]);
    return browse(server.httpPort, new URL(path + query, "http://localhost"), random);
  };

  async function damagedFile(random: Random): Promise<void> {
    const container = random.pick(["flv", "mp4", "mp4", "mp3"] as const);
    const name = `f${random.below(2 ** 30)}.${container}`;
    server.root.write({ [`applications/vod/media/${name}`]: mutate(random.pick(await seedFiles(container)), random) });
    await visit(`/vod/${name}.${random.pick(["m3u8", "m3u8", "flv"])}`, random);
    await Deno.remove(server.root.at(`applications/vod/media/${name}`));
  }

  async function damagedLiveStream(random: Random): Promise<void> {
    const name = `s${random.below(2 ** 30)}`;
    const inputs = new RtmpInputs(random, streams);
    const media = (): Message[] => random.some(4, () => inputs.media(1)).flat();
    await using publisher = await Probe.open(server.port);
    publisher.send(inputs.connect("plain"), commandMessage(1, notice("publish", name)), ...media());
    await publisher.settled();
    const [before, after] = [media(), media()];
    const path = `/plain/${name}.${random.pick(["m3u8", "m3u8", "flv"])}`;
    await exchange(server.httpPort, request("GET", path, NOTHING));
    publisher.send(...before);
    const visiting = visit(path, random);
    await publisher.settled();
    publisher.send(...after);
    await visiting;
  }

  async function rtmpOverWebSocket(random: Random): Promise<void> {
    const frames = random.pieces(monologue(new RtmpInputs(random, streams), random)).map((piece) =>
      rarelyMutate(clientFrame(random.oneIn(30) ? random.below(16) : Opcode.binary, piece, random), random, 30)
    );
    await exchange(server.httpPort, concatBytes([request("GET", "/", NOTHING, [UPGRADE]), ...frames]));
  }

  const page = (random: Random) => visit(random.pick(["/", "/samples/", "/afterglow.js", "/typed/file.flv"]), random);
  return async (random) => {
    await random.pick([damagedFile, damagedFile, damagedLiveStream, rtmpOverWebSocket, page])(random);
    server.assertSound();
  };
};
