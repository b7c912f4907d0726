import assert from "node:assert/strict";
import { decodeAmf0 } from "../../src/base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../../src/base/amf/amf0_encoder.ts";
import { concatBytes } from "../../src/base/bytes.ts";
import { ChunkReader } from "../../src/protocols/rtmp/wire/chunk_reader.ts";
import { encodeChunks } from "../../src/protocols/rtmp/wire/chunk_writer.ts";
import { amfBody, commandMessage } from "../../src/protocols/rtmp/wire/command.ts";
import { controlMessage, userControlMessage } from "../../src/protocols/rtmp/wire/control.ts";
import { decodeSharedObject, sharedObjectMessage } from "../../src/protocols/rtmp/wire/shared_object.ts";
import type { Tag } from "./flv.ts";
import { Events } from "./waiting.ts";

const CONTROL_EVENTS = [
  "StreamBegin",
  "StreamEOF",
  "StreamDry",
  "BufferLength",
  "StreamIsRecorded",
  "",
  "Ping",
  "Pong",
];
const CONTROL_TYPES = ["", "ChunkSize", "Abort", "Ack", "", "WindowSize", "PeerBandwidth", "", "audio", "video"];

/** A message from the server. `label` is its status code, its method, or its kind. */
export interface Received extends Tag {
  streamId: number;
  label: string;
  // deno-lint-ignore no-explicit-any
  values: any[];
  // deno-lint-ignore no-explicit-any
  info: any;
}

/**
 * A client that does only what a test tells it to, answers nothing by itself, and keeps every message. It is for the
 * things that no real client can be made to do on demand.
 */
export class Peer {
  events: Events<Received> = new Events(() =>
    `Received: ${this.events.all.slice(-40).map(({ label }) => label).join(" ")}`
  );
  closed!: Promise<void>;
  /** S0, S1 and S2. */
  handshake = new Uint8Array(3073);
  sentBytes = 0;
  encoding: 0 | 3 = 0;
  #lastId = 0;
  #queue: Uint8Array[] = [];
  #writing = Promise.resolve();
  #paused: PromiseWithResolvers<void> | undefined;
  #chunkBytes = 128;

  constructor(readonly socket: Deno.TcpConn) {}

  static async open(port: number, { c1 = new Uint8Array(1536), hostname = "127.0.0.1" } = {}) {
    const peer = new Peer(await Deno.connect({ hostname, port }));
    peer.socket.setNoDelay(true);
    peer.write(Uint8Array.of(3, ...c1));
    for (let got = 0; got < 3073;) {
      got += await peer.socket.read(peer.handshake.subarray(got)) ?? assert.fail("No handshake");
    }
    peer.write(peer.handshake.slice(1, 1537));
    peer.closed = peer.#read();
    return peer;
  }

  /** Fails unless it is admitted. */
  static async connect({ port }: { port: number }, app: string, fields = {}, ...args: unknown[]) {
    const peer = await Peer.open(port);
    const answer = await peer.offer(app, fields, ...args);
    assert.equal(answer.label, "NetConnection.Connect.Success", answer.info?.description);
    return peer;
  }

  /** The status that a connection is refused with. */
  static async refusal({ port }: { port: number }, app: string, ...args: unknown[]) {
    await using peer = await Peer.open(port);
    const { values, info } = await peer.offer(app, {}, ...args);
    assert.deepEqual([values[0], info.level, info.code], ["_error", "error", "NetConnection.Connect.Rejected"]);
    await peer.next("close");
    await peer.closed;
    return info;
  }

  static async publishing(server: { port: number }, app: string, name: string, mode = "live") {
    const peer = await Peer.connect(server, app);
    await peer.publish(name, mode);
    await peer.next("NetStream.Publish.Start");
    return peer;
  }

  static async playing(server: { port: number }, app: string, name: string, ...args: unknown[]) {
    const peer = await Peer.connect(server, app);
    await peer.play(name, ...args);
    await peer.next("NetStream.Play.Start");
    return peer;
  }

  /** Connects with a buffer so long that files arrive at once. */
  static async downloading(server: { port: number }, app: string) {
    const peer = await Peer.connect(server, app);
    peer.bufferLength(await peer.createStream(), 36_000_000);
    return peer;
  }

  offer(app: string, fields: Record<string, unknown> = {}, ...args: unknown[]) {
    const transactionId = ++this.#lastId;
    this.send(controlMessage(1, 4096));
    this.#chunkBytes = 4096;
    this.send(
      commandMessage(0, {
        name: "connect",
        transactionId,
        object: { app, tcUrl: `rtmp://127.0.0.1/${app}`, ...fields },
        args,
      }),
    );
    if (fields.objectEncoding === 3) this.encoding = 3;
    return this.#answer(transactionId);
  }

  /** What is written in one turn leaves together, as it would from a real client. */
  write(bytes: Uint8Array) {
    this.sentBytes += bytes.length;
    this.#queue.push(bytes);
    return this.#writing = this.#writing.then(async () => {
      const all = concatBytes(this.#queue.splice(0));
      for (let at = 0; at < all.length;) at += await this.socket.write(all.subarray(at));
    }).catch(() => {});
  }

  send(...messages: (Tag & { streamId?: number })[]) {
    return this.write(encodeChunks(messages.map((message) => ({ streamId: 1, ...message })), this.#chunkBytes));
  }

  tell(streamId: number, name: string, ...args: unknown[]) {
    return this.send(commandMessage(streamId, { name, transactionId: 0, object: null, args }, this.encoding));
  }

  data(timeMs: number, ...values: unknown[]) {
    return this.send({ type: 18, timeMs, payload: encodeAmf0(values) });
  }

  bufferLength(streamId: number, bufferMs: number) {
    this.send(userControlMessage(3, streamId, bufferMs));
  }

  sharedObject(name: string, events: unknown[], { version = 0, isPersistent = false } = {}) {
    this.send(sharedObjectMessage({ name, version, isPersistent, events: events as never }, this.encoding));
  }

  /** The `_result` or `_error` message. */
  ask(name: string, ...args: unknown[]) {
    const transactionId = ++this.#lastId;
    this.send(commandMessage(0, { name, transactionId, object: null, args }, this.encoding));
    return this.#answer(transactionId);
  }

  async call(name: string, ...args: unknown[]) {
    const { values, info } = await this.ask(name, ...args);
    assert.equal(values[0], "_result", info?.description);
    return info;
  }

  reply({ values }: Received, result: unknown, name = "_result") {
    this.send(commandMessage(0, { name, transactionId: values[1], object: null, args: [result] }));
  }

  createStream(): Promise<number> {
    return this.call("createStream");
  }

  async publish(name: string, mode = "live") {
    const id = await this.createStream();
    this.tell(id, "publish", name, mode);
    return id;
  }

  async play(name: string, ...args: unknown[]) {
    const id = await this.createStream();
    this.tell(id, "play", name, ...args);
    return id;
  }

  /** Stops on purpose, and waits until the server has finished. */
  async unpublish(streamId = 1) {
    this.tell(0, "deleteStream", streamId);
    await this.next("NetStream.Unpublish.Success");
  }

  /** Resolves once the server has read all that was sent before, and all that it sent before that has arrived. */
  async sync() {
    const mark = ++this.#lastId;
    this.send(userControlMessage(6, mark));
    await this.events.take(({ label, values }) => label === "Pong" && values[0] === mark, "a pong");
  }

  next(label: string, matches: (message: Received) => unknown = () => true) {
    return this.events.take((message) => message.label === label && matches(message), label);
  }

  /** The audio and video received so far. */
  get media(): Tag[] {
    return this.events.all.filter(({ type }) => type === 8 || type === 9).map(({ type, timeMs, payload }) => ({
      type,
      timeMs,
      payload,
    }));
  }

  /** The labels so far, with each run of audio and video as one `media`. */
  get story(): string[] {
    return this.events.all.map(({ type, label }) => type === 8 || type === 9 ? "media" : label)
      .filter((label, at, all) => !/^(Ping|Pong|Ack)$/.test(label) && (label !== "media" || all[at - 1] !== label));
  }

  /** Starts `media` and `story` afresh. */
  forget() {
    this.events = new Events(this.events.describe);
  }

  stopReading() {
    this.#paused = Promise.withResolvers();
  }

  resumeReading() {
    this.#paused?.resolve();
  }

  async close() {
    await this.#writing;
    this.resumeReading();
    try {
      this.socket.close();
    } catch {
      // It is closed already.
    }
    await this.closed;
  }

  [Symbol.asyncDispose]() {
    return this.close();
  }

  #answer(transactionId: number) {
    return this.events.take(
      ({ values }) => /^_(result|error)$/.test(values[0]) && values[1] === transactionId,
      `answer ${transactionId}`,
    );
  }

  async #read() {
    const reader = new ChunkReader();
    const buffer = new Uint8Array(65536);
    for (let got; (got = await this.socket.read(buffer).catch(() => null)) !== null; await this.#paused?.promise) {
      reader.push(buffer.subarray(0, got));
      for (let message; (message = reader.next());) {
        const { type, payload } = message;
        const view = new DataView(payload.buffer, payload.byteOffset, payload.length);
        let values: Received["values"] = [];
        let label = CONTROL_TYPES[type];
        let info;
        if (type === 1) reader.chunkBytes = view.getUint32(0);
        if (type === 4) [label, values] = [CONTROL_EVENTS[view.getUint16(0)], [view.getUint32(2)]];
        else if (type <= 6) values = [view.getUint32(0)];
        else if (type === 16 || type === 19) [label, info] = ["sharedObject", decodeSharedObject(message)];
        else if (type >= 15) {
          values = decodeAmf0(amfBody(message));
          info = values[type === 17 || type === 20 ? 3 : 1];
          label = /^(_result|_error|onStatus|onPlayStatus)$/.test(values[0]) && info?.code || values[0];
        }
        this.events.add({ ...message, label, values, info });
      }
    }
    this.events.end();
  }
}
