/** The parsers that read a socket. Each may refuse only with a `ProtocolError`. */

import assert from "node:assert/strict";
import { decodeAmf0 } from "../../src/base/amf/amf0_decoder.ts";
import { encodeAmf0 } from "../../src/base/amf/amf0_encoder.ts";
import { decodeAmf3 } from "../../src/base/amf/amf3_decoder.ts";
import { encodeAmf3 } from "../../src/base/amf/amf3_encoder.ts";
import { concatBytes, encodeUtf8 } from "../../src/base/bytes.ts";
import { ProtocolError } from "../../src/base/protocol_error.ts";
import { HttpReader, type HttpRequest, parseRange } from "../../src/net/http/message.ts";
import { acceptingHeaders, Opcode, wantsWebSocket, WebSocketReader } from "../../src/net/http/websocket.ts";
import { encodeChunks } from "../../src/protocols/rtmp/wire/chunk_writer.ts";
import { amfBody, commandMessage, notice } from "../../src/protocols/rtmp/wire/command.ts";
import { controlMessage } from "../../src/protocols/rtmp/wire/control.ts";
import { BLOCK_BYTES, clientHandshake, type Handshake } from "../../src/protocols/rtmp/wire/handshake/handshake.ts";
import { exchangeKeys } from "../../src/protocols/rtmp/wire/handshake/rtmpe.ts";
import { hmac, serverHandshake } from "../../src/protocols/rtmp/wire/handshake/server_handshake.ts";
import { type Message, MessageType } from "../../src/protocols/rtmp/wire/message.ts";
import { RtmpProtocol } from "../../src/protocols/rtmp/wire/protocol.ts";
import { decodeSharedObject, sharedObjectMessage } from "../../src/protocols/rtmp/wire/shared_object.ts";
import { buildFlv, madeUpClip } from "../../tests/support/flv.ts";
import { anyRequest, clientFrame } from "./http_inputs.ts";
import { EDGES, mutate, rarelyMutate } from "./mutate.ts";
import type { Random } from "./random.ts";
import { assertCutsDoNotMatter, type Target, unlessRefused } from "./target.ts";
import { anySharedObjectMessage, anyValue } from "./values.ts";

const AGGREGATE = buildFlv(madeUpClip(0.3)).subarray(13);

/** A block whose digest is right, in either layout, whatever else it holds. */
function signedBlock(random: Random): Uint8Array {
  const filled = new Uint8Array(BLOCK_BYTES).fill(random.pick([0, 1, 0xff]));
  const block = random.oneIn(2) ? random.bytes(BLOCK_BYTES) : filled;
  const layout = random.pick([8, 772]);
  const at = block.subarray(layout, layout + 4).reduce((sum, byte) => sum + byte, 0) % 728 + layout + 4;
  const signed = concatBytes([block.subarray(0, at), block.subarray(at + 32)]);
  block.set(hmac(encodeUtf8("Genuine Adobe Flash Player 001"), signed), at);
  return block;
}

export const handshake: Target = () => (random) => {
  const block = signedBlock(random);
  if (random.oneIn(10)) return unlessRefused(ProtocolError, () => exchangeKeys(block));
  const side: () => Handshake = random.pick([serverHandshake, clientHandshake]);
  const bytes = rarelyMutate(concatBytes([Uint8Array.of(3), block, block, Uint8Array.of(1, 2, 3)]), random, 2);
  assertCutsDoNotMatter(ProtocolError, bytes, random, (pieces) => {
    const handshake = side();
    let replyBytes = 0;
    for (const [at, piece] of pieces.entries()) {
      const { reply, rest } = handshake.receive(piece);
      replyBytes += reply?.length ?? 0;
      if (rest !== undefined) return { replyBytes, rest: concatBytes([rest, ...pieces.slice(at + 1)]) };
    }
    return { replyBytes };
  });
};

/** Our writer uses only full headers, so the short forms and the long chunk stream ids are made here. */
function anyChunk(random: Random): Uint8Array {
  const form = random.below(4);
  const [id, ...longId] = random.pick([[3], [6], [7], [0, 5], [1, 0xff, 0xff]]);
  const time = random.pick([[0, 0, 40], [0xff, 0xff, 0xff]]);
  const lengthBytes = random.pick([0, 16, 16, 200]);
  const header = [...time, 0, 0, lengthBytes, MessageType.video, 1, 0, 0, 0].slice(0, [11, 7, 3, 0][form]);
  const extendedTime = time[0] === 0 ? [] : [1, 0, 0, 0];
  return Uint8Array.of(
    form << 6 | id,
    ...longId,
    ...header,
    ...extendedTime,
    ...random.bytes(Math.min(lengthBytes, 128)),
  );
}

export const chunks: Target = () => (random) => {
  let chunkBytes = 128;
  const chunked = (type: number, payload: Uint8Array) =>
    encodeChunks([{ type, streamId: random.below(3), timeMs: random.pick(EDGES), payload }], chunkBytes);
  const part = () =>
    random.pick([
      () => anyChunk(random),
      () => chunked(random.pick([8, 9, 18, 20]), random.bytes(random.below(400))),
      () => chunked(2 + random.below(5), random.bytes(random.pick([4, 5, 6, 10]))),
      () => chunked(MessageType.aggregate, rarelyMutate(AGGREGATE, random, 2)),
      () => {
        const next = random.pick([1, 64, 4096]);
        const bytes = encodeChunks([controlMessage(MessageType.setChunkSize, next)], chunkBytes);
        chunkBytes = next;
        return bytes;
      },
    ])();
  assertCutsDoNotMatter(ProtocolError, rarelyMutate(concatBytes(random.some(8, part)), random, 2), random, (pieces) => {
    const messages: Message[] = [];
    const protocol = new RtmpProtocol(serverHandshake(), { write() {}, message: (message) => messages.push(message) });
    protocol.skipHandshake();
    for (const piece of pieces) protocol.receive(piece);
    return messages;
  });
};

/** The server passes on what it has read, so that must encode, and must then come through another relay unchanged. */
function assertRelays<T>(bytes: Uint8Array, decode: (bytes: Uint8Array) => T, encode: (value: T) => Uint8Array): void {
  const decoded = unlessRefused(ProtocolError, () => [decode(bytes)]);
  const relayed = decoded && unlessRefused(ProtocolError, () => encode(decoded[0]));
  if (relayed !== undefined) assert.deepEqual(encode(decode(relayed)), relayed);
}

export const amf0: Target = () => (random) => {
  const command = notice("call", ...random.some(4, () => anyValue(random)));
  assertRelays(mutate(amfBody(commandMessage(0, command, random.pick([0, 0, 3]))), random), decodeAmf0, encodeAmf0);
};

export const amf3: Target = () => (random) => {
  const made: object[] = [];
  const bytes = encodeAmf3(random.some(4, () => anyValue(random, 3, made)));
  assertRelays(mutate(bytes, random), decodeAmf3, encodeAmf3);
};

export const sharedObjects: Target = () => (random) => {
  const encoding = random.pick([0, 3] as const);
  const message = sharedObjectMessage(anySharedObjectMessage(random), encoding);
  assertRelays(
    mutate(message.payload, random),
    (payload) => decodeSharedObject({ ...message, payload }),
    (decoded) => sharedObjectMessage(decoded, encoding).payload,
  );
};

export const http: Target = () => (random) => {
  const request = () => anyRequest(random, random.pick(["/send/a/1", "/vod/a.flv"]), random.bytes(random.below(20)));
  assertCutsDoNotMatter(
    ProtocolError,
    rarelyMutate(concatBytes(random.some(3, request)), random, 2),
    random,
    (pieces) => {
      const reader = new HttpReader(1000);
      const requests: HttpRequest[] = [];
      for (const piece of pieces) {
        reader.push(piece);
        for (let request; (request = reader.next());) requests.push(request);
      }
      for (const request of requests) {
        const range = parseRange(request.headers.get("range"), 1000);
        assert.ok(typeof range !== "object" || (range.start >= 0 && range.start < range.end && range.end <= 1000));
        if (wantsWebSocket(request)) unlessRefused(ProtocolError, () => acceptingHeaders(request));
      }
      return requests;
    },
  );
};

export const websocket: Target = () => (random) => {
  const frame = () =>
    clientFrame(random.pick(Object.values(Opcode)), random.bytes(random.pick([0, 2, 125, 126])), random);
  assertCutsDoNotMatter(
    ProtocolError,
    rarelyMutate(concatBytes(random.some(4, frame)), random, 2),
    random,
    (pieces) => {
      const reader = new WebSocketReader();
      const events = pieces.flatMap((piece) => reader.receive(piece));
      const data = events.filter(({ kind }) => kind === "data").map(({ bytes }) => bytes);
      return [concatBytes(data), events.filter(({ kind }) => kind !== "data")];
    },
  );
};
