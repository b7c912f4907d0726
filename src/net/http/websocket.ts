/** A server's side of WebSocket (RFC 6455). It is ours so that one framed batch of media can go to every viewer. */

import { createHash } from "node:crypto";
import { concatBytes } from "../../base/bytes.ts";
import { ProtocolError } from "../../base/protocol_error.ts";
import { HttpError, type HttpRequest } from "./message.ts";

export const Opcode = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
export const CloseCode = { normal: 1000, goingAway: 1001, protocolError: 1002 } as const;

export const WEBSOCKET_VERSION = "13";
const ACCEPT_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
const FINAL = 0x80;
const RESERVED = 0x70;
const MASKED = 0x80;
const MASK_BYTES = 4;
const MAX_CONTROL_BYTES = 125;
const LENGTH_16 = 126;
const LENGTH_64 = 127;
const MAX_HEAD_BYTES = 14;

/** Messages are not gathered, since all that we carry is a stream of bytes. So none can be too long. */
export type WebSocketEvent = { readonly kind: "data" | "ping" | "close"; readonly bytes: Uint8Array };

export function wantsWebSocket({ headers }: HttpRequest): boolean {
  return /(^|,)\s*websocket\s*(,|$)/i.test(headers.get("upgrade") ?? "");
}

/** The headers of the answer that accepts an upgrade. Throws an `HttpError`. */
export function acceptingHeaders({ method, headers }: HttpRequest): Record<string, string> {
  const key = headers.get("sec-websocket-key") ?? "";
  if (method !== "GET" || !/^[a-z0-9+/]{22}==$/i.test(key)) {
    throw new HttpError(400, "A WebSocket opens with a GET that has a Sec-WebSocket-Key");
  }
  if (headers.get("sec-websocket-version") !== WEBSOCKET_VERSION) {
    throw new HttpError(426, `The WebSocket version must be ${WEBSOCKET_VERSION}`);
  }
  // A browser hangs up unless one of the protocols that it offered is chosen. The URL says what we speak.
  const [protocol] = /^[\w.-]+/.exec(headers.get("sec-websocket-protocol") ?? "") ?? [];
  return {
    Upgrade: "websocket",
    Connection: "Upgrade",
    "Sec-WebSocket-Accept": createHash("sha1").update(key + ACCEPT_SUFFIX).digest("base64"),
    ...protocol === undefined ? {} : { "Sec-WebSocket-Protocol": protocol },
  };
}

export function encodeFrame(opcode: number, payload: Uint8Array): Uint8Array {
  const { length } = payload;
  const headBytes = length <= MAX_CONTROL_BYTES ? 2 : length <= 0xffff ? 4 : 10;
  const frame = new Uint8Array(headBytes + length);
  frame[0] = FINAL | opcode;
  frame[1] = headBytes === 2 ? length : headBytes === 4 ? LENGTH_16 : LENGTH_64;
  for (let at = headBytes - 1, rest = length; at >= 2; at--, rest >>>= 8) frame[at] = rest;
  frame.set(payload, headBytes);
  return frame;
}

export function closeFrame(code: number): Uint8Array {
  return encodeFrame(Opcode.close, Uint8Array.of(code >> 8, code));
}

interface Frame {
  readonly opcode: number;
  readonly mask: Uint8Array;
  readonly sizeBytes: number;
  /** A control frame's payload so far. */
  readonly parts: Uint8Array[];
  readBytes: number;
}

/** Unmasks what a client sends. */
export class WebSocketReader {
  readonly #head = new Uint8Array(MAX_HEAD_BYTES);
  #headBytes = 0;
  #frame: Frame | undefined;
  #isInMessage = false;

  /** Throws a `ProtocolError`, after which the connection is of no more use. `bytes` is not kept. */
  receive(bytes: Uint8Array): WebSocketEvent[] {
    const events: WebSocketEvent[] = [];
    for (let at = 0; at < bytes.length;) {
      const frame = this.#frame ??= this.#addToHead(bytes[at++]);
      if (frame === undefined) continue;
      const part = new Uint8Array(Math.min(bytes.length - at, frame.sizeBytes - frame.readBytes));
      for (let index = 0; index < part.length; index++) part[index] = bytes[at++] ^ frame.mask[frame.readBytes++ & 3];
      if (frame.opcode >= Opcode.close) frame.parts.push(part);
      else if (part.length > 0) events.push({ kind: "data", bytes: part });
      if (frame.readBytes < frame.sizeBytes) continue;
      this.#frame = undefined;
      const kind = frame.opcode === Opcode.ping ? "ping" : frame.opcode === Opcode.close ? "close" : undefined;
      if (kind !== undefined) events.push({ kind, bytes: concatBytes(frame.parts) });
    }
    return events;
  }

  #addToHead(byte: number): Frame | undefined {
    const head = this.#head;
    head[this.#headBytes++] = byte;
    if (this.#headBytes < 2) return undefined;
    if (!(head[1] & MASKED)) throw new ProtocolError("A WebSocket frame from a client must be masked");
    const short = head[1] & ~MASKED;
    const maskAt = short === LENGTH_64 ? 10 : short === LENGTH_16 ? 4 : 2;
    if (this.#headBytes < maskAt + MASK_BYTES) return undefined;
    this.#headBytes = 0;
    const sizeBytes = maskAt === 2 ? short : head.subarray(2, maskAt).reduce((sum, byte) => sum * 256 + byte, 0);
    const opcode = head[0] & 15;
    this.#check(opcode, (head[0] & FINAL) !== 0, sizeBytes);
    return { opcode, mask: head.slice(maskAt, maskAt + MASK_BYTES), sizeBytes, parts: [], readBytes: 0 };
  }

  #check(opcode: number, isFinal: boolean, sizeBytes: number): void {
    const isKnown = Object.values<number>(Opcode).includes(opcode);
    if (this.#head[0] & RESERVED || !isKnown || !Number.isSafeInteger(sizeBytes)) {
      throw new ProtocolError("A WebSocket frame has a reserved bit or type, or an impossible length");
    }
    if (opcode >= Opcode.close) {
      if (isFinal && sizeBytes <= MAX_CONTROL_BYTES) return;
      throw new ProtocolError(`A WebSocket control frame must be whole, in at most ${MAX_CONTROL_BYTES} bytes`);
    }
    if ((opcode === Opcode.continuation) !== this.#isInMessage) {
      throw new ProtocolError("The fragments of a WebSocket message are out of order");
    }
    this.#isInMessage = !isFinal;
  }
}
