/** HTTP/1.1 as a server needs it (RFC 9112), for the tunnel and for media, where we must choose the bytes ourselves. */

import { concatBytes, encodeUtf8 } from "../../base/bytes.ts";
import { ProtocolError } from "../../base/protocol_error.ts";

export const MAX_HEAD_BYTES = 32 * 1024;
const MAX_HEADERS = 100;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const TOKEN = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i;
const FORWARDING_HEADERS = ["forwarded", "via", "x-forwarded-for", "x-real-ip"];

const REASONS: Readonly<Record<number, string>> = {
  101: "Switching Protocols",
  200: "OK",
  201: "Created",
  204: "No Content",
  206: "Partial Content",
  301: "Moved Permanently",
  302: "Found",
  303: "See Other",
  304: "Not Modified",
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  411: "Length Required",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  416: "Range Not Satisfiable",
  421: "Misdirected Request",
  422: "Unprocessable Content",
  426: "Upgrade Required",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  501: "Not Implemented",
  503: "Service Unavailable",
};

export interface HttpRequest {
  readonly method: string;
  /** The path and query, still percent-encoded. It starts with a slash, or is `*`. */
  readonly target: string;
  readonly version: "1.0" | "1.1";
  /** Under lower-case names. A repeated header's values are joined with commas. */
  readonly headers: ReadonlyMap<string, string>;
  readonly body: Uint8Array;
  /** The client means to send more requests on this connection. */
  readonly isKeepAlive: boolean;
}

/** The message quotes nothing of the request, so it can be sent back and logged. */
export class HttpError extends ProtocolError {
  constructor(readonly status: number, message: string) {
    super(message);
  }
}

/** Cuts a connection's bytes into requests. The caller must take the requests before it pushes more. */
export class HttpReader {
  readonly #maxBodyBytes: number;
  #parts: Uint8Array[] = [];
  #sizeBytes = 0;
  #lines: string[] = [];
  #headBytes = 0;
  #seenAtMs: number | undefined;
  #head: { readonly request: Omit<HttpRequest, "body">; readonly bodyBytes: number } | undefined;

  constructor(maxBodyBytes: number) {
    this.#maxBodyBytes = maxBodyBytes;
  }

  /** The bytes of requests that have not arrived in full, or have not been taken. */
  get heldBytes(): number {
    return this.#sizeBytes + this.#headBytes;
  }

  /** How long it is since a call of this first saw the request that is now half received. */
  waitedMs(nowMs: number): number {
    return this.heldBytes === 0 ? 0 : nowMs - (this.#seenAtMs ??= nowMs);
  }

  /** `bytes` is not kept. */
  push(bytes: Uint8Array): void {
    this.#parts.push(new Uint8Array(bytes));
    this.#sizeBytes += bytes.length;
  }

  /** Throws an `HttpError`, after which the connection is of no more use. */
  next(): HttpRequest | undefined {
    const head = this.#head ??= this.#readHead();
    if (head === undefined || this.#sizeBytes < head.bodyBytes) return undefined;
    this.#head = this.#seenAtMs = undefined;
    return { ...head.request, body: this.#take(head.bodyBytes) };
  }

  #readHead(): { request: Omit<HttpRequest, "body">; bodyBytes: number } | undefined {
    for (;;) {
      const bytes = this.#joined();
      const end = bytes.indexOf(LINE_FEED);
      if (this.#headBytes + (end < 0 ? bytes.length : end) >= MAX_HEAD_BYTES || this.#lines.length > MAX_HEADERS + 1) {
        throw new HttpError(431, `A request may have ${MAX_HEADERS} headers in ${MAX_HEAD_BYTES} bytes at most`);
      }
      if (end < 0) return undefined;
      this.#headBytes += end + 1;
      const line = this.#take(end + 1).subarray(0, bytes[end - 1] === CARRIAGE_RETURN ? end - 1 : end);
      if (line.length > 0) this.#lines.push(utf8.decode(line));
      else if (this.#lines.length > 0) break;
    }
    const request = parseHead(this.#lines);
    this.#lines = [];
    this.#headBytes = 0;
    return { request, bodyBytes: this.#bodyBytes(request.headers) };
  }

  #bodyBytes(headers: ReadonlyMap<string, string>): number {
    if (headers.has("transfer-encoding")) throw new HttpError(411, "A request's body must have a Content-Length");
    const length = headers.get("content-length") ?? "0";
    if (!/^\d+$/.test(length)) throw new HttpError(400, "The Content-Length is not a number");
    if (Number(length) <= this.#maxBodyBytes) return Number(length);
    throw new HttpError(413, `A request's body may have at most ${this.#maxBodyBytes} bytes`);
  }

  #joined(): Uint8Array {
    if (this.#parts.length !== 1) this.#parts = [concatBytes(this.#parts)];
    return this.#parts[0];
  }

  #take(lengthBytes: number): Uint8Array {
    const bytes = this.#joined();
    this.#sizeBytes -= lengthBytes;
    this.#parts = this.#sizeBytes === 0 ? [] : [bytes.subarray(lengthBytes)];
    return bytes.subarray(0, lengthBytes);
  }
}

const utf8 = new TextDecoder();

function parseHead([requestLine, ...headerLines]: readonly string[]): Omit<HttpRequest, "body"> {
  const [, method, url, minor] = /^(\S+) ([^\p{Cc} ]+) HTTP\/1\.(\d)$/u.exec(requestLine) ?? [];
  if (method === undefined || !TOKEN.test(method)) throw new HttpError(400, "The request is not HTTP/1.1");
  const headers = new Map<string, string>();
  for (const line of headerLines) {
    const colon = line.indexOf(":");
    const name = line.slice(0, Math.max(colon, 0)).toLowerCase();
    const value = line.slice(colon + 1).trim();
    if (!TOKEN.test(name) || /[\0\r]/.test(value)) throw new HttpError(400, "A header is malformed");
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  // A client that takes us for a proxy sends the whole URL, whose host then outranks the header.
  const [, host, path] = /^https?:\/\/([^/?]*)\/?(.*)$/is.exec(url) ?? [];
  if (host !== undefined) headers.set("host", host);
  const target = host === undefined ? url : `/${path}`;
  if (!target.startsWith("/") && target !== "*") throw new HttpError(400, "The path does not start with a slash");
  const options = (headers.get("connection") ?? "").toLowerCase().split(",").map((option) => option.trim());
  const isKeepAlive = minor === "0" ? options.includes("keep-alive") : !options.includes("close");
  return { method, target, version: minor === "0" ? "1.0" : "1.1", headers, isKeepAlive };
}

/** Whether a proxy says that it passes the request on for someone else. */
export function isForwarded({ headers }: HttpRequest): boolean {
  return FORWARDING_HEADERS.some((name) => headers.has(name));
}

/** Names keep their case, which librtmp depends on. A value cannot break out of its line. */
export function responseHead(status: number, headers: Readonly<Record<string, string | number>>): Uint8Array {
  const lines = Object.entries(headers).map(([name, value]) =>
    `${name}: ${String(value).toWellFormed().replace(/[^ -~]+/g, encodeURIComponent)}\r\n`
  );
  return encodeUtf8(`HTTP/1.1 ${status} ${REASONS[status] ?? ""}\r\n${lines.join("")}\r\n`);
}

/** The bytes from `start` up to but not including `end`. `undefined` for a header to ignore, such as one with several ranges. */
export function parseRange(
  header: string | undefined,
  sizeBytes: number,
): { readonly start: number; readonly end: number } | "unsatisfiable" | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return undefined;
  const start = first ? Number(first) : Math.max(0, sizeBytes - Number(last));
  const end = first && last ? Math.min(Number(last) + 1, sizeBytes) : sizeBytes;
  return start < end ? { start, end } : "unsatisfiable";
}
