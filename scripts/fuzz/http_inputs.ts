import { concatBytes, encodeUtf8 } from "../../src/base/bytes.ts";
import { encodeFrame } from "../../src/net/http/websocket.ts";
import { mutateText } from "./mutate.ts";
import type { Random } from "./random.ts";
import { ODD_WORDS } from "./values.ts";

export const UPGRADE = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n" +
  "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==";

const HEADERS = [
  UPGRADE,
  "Range: bytes=0-99",
  "Range: bytes=-500",
  "Range: bytes=900-",
  "Connection: close",
  "Origin: http://page.test",
  "Referer: http://page.test/watch",
  "X-Forwarded-For: 192.0.2.1",
  'If-None-Match: "a"',
  "Accept-Encoding: gzip",
  "Sec-WebSocket-Protocol: rtmp, other",
  "Transfer-Encoding: chunked",
];

export function request(method: string, target: string, body: Uint8Array, headers: readonly string[] = []): Uint8Array {
  const lines = [`${method} ${target} HTTP/1.1`, "Host: localhost", `Content-Length: ${body.length}`, ...headers];
  return concatBytes([encodeUtf8(`${lines.join("\r\n")}\r\n\r\n`), body]);
}

/** A request that is most often well formed, with strange things in its parts. */
export function anyRequest(random: Random, target: string, body: Uint8Array = new Uint8Array()): Uint8Array {
  const odd = (text: string) => random.oneIn(4) ? mutateText(text, random, ODD_WORDS) : text;
  const method = random.oneIn(6) ? random.pick(["HEAD", "OPTIONS", "POST"]) : body.length > 0 ? "POST" : "GET";
  return request(method, odd(target), body, random.some(2, () => odd(random.pick(HEADERS))));
}

export function clientFrame(opcode: number, payload: Uint8Array, random: Random): Uint8Array {
  const mask = random.bytes(4);
  const frame = encodeFrame(opcode, payload);
  const head = frame.subarray(0, frame.length - payload.length);
  head[1] |= 0x80;
  if (random.oneIn(20)) head[0] &= 0x7f;
  return concatBytes([head, mask, payload.map((byte, at) => byte ^ mask[at & 3])]);
}
