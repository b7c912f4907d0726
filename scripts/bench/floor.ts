/**
 * The floor: a bare loop that writes one shared buffer to every viewer's socket, with no checks, no cache and no care for a
 * slow viewer. It shows what the runtime allows. Arguments: a port, and how many video frames share a write.
 */

import { encodeChunks } from "../../src/protocols/rtmp/wire/chunk_writer.ts";
import { commandMessage, decodeCommand, notice, statusObject } from "../../src/protocols/rtmp/wire/command.ts";
import { controlMessage } from "../../src/protocols/rtmp/wire/control.ts";
import { serverHandshake } from "../../src/protocols/rtmp/wire/handshake/server_handshake.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../src/protocols/rtmp/wire/protocol.ts";

const CHUNK_BYTES = 4096;
const [port, framesPerWrite] = Deno.args.map(Number);
const viewers: Viewer[] = [];
let held: Message[] = [];
let frames = 0;

class Viewer {
  #written = Promise.resolve();

  constructor(readonly socket: Deno.Conn) {}

  write(bytes: Uint8Array): void {
    this.#written = this.#written.then(async () => {
      for (let at = 0; at < bytes.length;) at += await this.socket.write(at === 0 ? bytes : bytes.subarray(at));
    }).catch(() => {});
  }
}

function relay(message: Message): void {
  held.push(message);
  if (message.type !== MessageType.video || ++frames % framesPerWrite !== 0) return;
  const bytes = encodeChunks(held, CHUNK_BYTES);
  held = [];
  for (const viewer of viewers) viewer.write(bytes);
}

async function serve(socket: Deno.TcpConn): Promise<void> {
  socket.setNoDelay(true);
  const peer = new Viewer(socket);
  const send = (message: Message) => peer.write(encodeChunks([message], CHUNK_BYTES));
  const protocol = new RtmpProtocol(serverHandshake(), {
    write: (bytes) => peer.write(bytes),
    message(message) {
      if (message.type !== MessageType.command) return relay(message);
      const { name, transactionId } = decodeCommand(message);
      if (name === "connect") send(controlMessage(MessageType.setChunkSize, CHUNK_BYTES));
      if (name === "play") viewers.push(peer);
      if (transactionId > 0) send(commandMessage(0, { name: "_result", transactionId, object: null, args: [1] }));
      else send(commandMessage(1, notice("onStatus", statusObject("status", "Start", ""))));
    },
  });
  const buffer = new Uint8Array(viewers.length === 0 ? 65_536 : 4096);
  for (let length; (length = await socket.read(buffer).catch(() => null));) {
    protocol.receive(buffer.subarray(0, length));
  }
}

for await (const socket of Deno.listen({ hostname: "127.0.0.1", port })) serve(socket);
