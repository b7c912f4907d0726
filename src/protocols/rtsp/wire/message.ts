/** RTSP 1.0 (RFC 2326): requests and responses that look like HTTP's, with RTP packets between them on the same connection. */

import { encodeUtf8, joinBytes } from "../../../base/bytes.ts";
import { ProtocolError } from "../../../base/protocol_error.ts";

export interface RtspMessage {
  /** The words of the first line: a method, a URL and a version, or else a version, a status and its reason. */
  readonly words: readonly string[];
  /** Under lower-case names. The values of a repeated header are joined by line feeds. */
  readonly headers: ReadonlyMap<string, string>;
  readonly body: string;
}

export interface RtspHandler {
  message(message: RtspMessage): void;
  /** `bytes` may be kept. */
  packet(channel: number, bytes: Uint8Array): void;
}

export type RtspHeaders = Readonly<Record<string, string | number | undefined>>;

export const MAX_HEAD_BYTES = 16 * 1024;
export const MAX_BODY_BYTES = 64 * 1024;
/** A packet on the connection follows a dollar sign, its channel and its length. */
export const PACKET_MARK = 0x24;
export const PACKET_PREFIX_BYTES = 4;
const [LINE_FEED, CARRIAGE_RETURN] = [0x0a, 0x0d];
const FIRST_LINE = /^(RTSP\/\d\.\d +\d{3}\b|[A-Z_]+ +\S+ +RTSP\/\d\.\d\s*$)/;

const utf8 = new TextDecoder();

export class RtspReader {
  readonly #handler: RtspHandler;
  #rest: Uint8Array = new Uint8Array();
  /** Nothing can be read until this much has arrived. */
  #neededBytes = 0;
  /** How much of `#rest` has been searched for the end of a head. */
  #searchedBytes = 0;

  constructor(handler: RtspHandler) {
    this.#handler = handler;
  }

  /** Throws a `ProtocolError`, after which the connection is of no more use. `bytes` is not kept. */
  push(bytes: Uint8Array): void {
    const all = this.#rest = joinBytes(this.#rest, bytes);
    if (all.length < this.#neededBytes) return;
    let at = 0;
    for (let sizeBytes; at < all.length && (sizeBytes = this.#readOne(all, at)) > 0; at += sizeBytes) {
      this.#neededBytes = this.#searchedBytes = 0;
    }
    this.#rest = all.subarray(at);
  }

  /** Gives how many bytes it has used, which is 0 if it needs more. */
  #readOne(bytes: Uint8Array, at: number): number {
    // Cameras put stray line ends and zeros after a body.
    if (bytes[at] === LINE_FEED || bytes[at] === CARRIAGE_RETURN || bytes[at] === 0) return 1;
    if (bytes[at] !== PACKET_MARK) return this.#readMessage(bytes.subarray(at));
    const end = at + PACKET_PREFIX_BYTES + (bytes[at + 2] << 8 | bytes[at + 3]);
    if (end > bytes.length) return 0;
    this.#handler.packet(bytes[at + 1], bytes.subarray(at + PACKET_PREFIX_BYTES, end));
    return end - at;
  }

  #readMessage(bytes: Uint8Array): number {
    let headBytes = 0;
    for (let at = this.#searchedBytes; headBytes === 0 && at < Math.min(bytes.length, MAX_HEAD_BYTES); at++) {
      const before = bytes[at - 1] === CARRIAGE_RETURN ? bytes[at - 2] : bytes[at - 1];
      if (bytes[at] === LINE_FEED && before === LINE_FEED) headBytes = at + 1;
      else this.#searchedBytes = at;
    }
    if (headBytes === 0 && bytes.length < MAX_HEAD_BYTES) return 0;
    const [first, ...lines] = utf8.decode(bytes.subarray(0, headBytes)).split(/\r?\n/);
    if (!FIRST_LINE.test(first)) {
      throw new ProtocolError(`What arrives is not RTSP, or has a head of over ${MAX_HEAD_BYTES} bytes`);
    }
    const headers = new Map<string, string>();
    for (const line of lines) {
      const colon = line.indexOf(":");
      const [name, value] = [line.slice(0, colon).trim().toLowerCase(), line.slice(colon + 1).trim()];
      if (colon > 0) headers.set(name, headers.has(name) ? `${headers.get(name)}\n${value}` : value);
    }
    const bodyBytes = Math.max(0, parseInt(headers.get("content-length") ?? "") || 0);
    if (bodyBytes > MAX_BODY_BYTES) throw new ProtocolError(`An RTSP body may have at most ${MAX_BODY_BYTES} bytes`);
    this.#neededBytes = headBytes + bodyBytes;
    if (this.#neededBytes > bytes.length) return 0;
    this.#handler.message({
      words: first.trim().split(/ +/),
      headers,
      body: utf8.decode(bytes.subarray(headBytes, headBytes + bodyBytes)),
    });
    return headBytes + bodyBytes;
  }
}

/** No value can break out of its line. */
export function encodeMessage(firstLine: string, headers: RtspHeaders, body = ""): Uint8Array {
  const content = encodeUtf8(body);
  const fields = Object.entries({ ...headers, "Content-Length": content.length || undefined });
  const lines = [firstLine, ...fields.flatMap(([name, value]) => value === undefined ? [] : `${name}: ${value}`)];
  return joinBytes(encodeUtf8(`${lines.map((line) => line.replace(/\p{Cc}/gu, " ")).join("\r\n")}\r\n\r\n`), content);
}

export function encodeInterleaved(channel: number, packet: Uint8Array): Uint8Array {
  return joinBytes([PACKET_MARK, channel, packet.length >> 8, packet.length & 0xff], packet);
}

/** The first number of a parameter of a `Transport` or `Session` header, such as the 4 of `interleaved=4-5`. */
export function numberIn(header: string | undefined, name: string): number | undefined {
  const digits = new RegExp(`(?:^|;)\\s*${name}\\s*=\\s*(\\d{1,5})`, "i").exec(header ?? "")?.[1];
  return digits === undefined ? undefined : Number(digits);
}
