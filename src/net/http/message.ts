/** HTTP/1.1 as a server needs it (RFC 9112), for the tunnel and for media, where we must choose the bytes ourselves. */

import { concatBytes, encodeUtf8 } from "../../base/bytes.ts";
import { ProtocolError } from "../../base/protocol_error.ts";

export const MAX_HEAD_BYTES = 32 * 1024;
const MAX_HEADERS = 100;
const MAX_CHUNKS = 4096;
/** Room for the size lines of that many chunks, and for trailers. */
const MAX_FRAMING_BYTES = 64 * 1024;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;
const TOKEN = /^[!#$%&'*+.^_`|~0-9a-z-]+$/i;
const NOT_PRINTABLE = /[^ -~]/;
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
  413: "Content Too Large",
  415: "Unsupported Media Type",
  416: "Range Not Satisfiable",
  417: "Expectation Failed",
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

/** The interim response that tells a client to go on and send its body. */
export const CONTINUE: Uint8Array = encodeUtf8("HTTP/1.1 100 Continue\r\n\r\n");

type Head = Omit<HttpRequest, "body">;

/** A request whose head has been read, and whose body has not all arrived. */
interface Pending {
  readonly head: Head;
  readonly body: Uint8Array[];
  /** The length of the body, as far as the client has announced it. */
  bodyBytes: number;
  /** What comes next on the wire. A body with a `Content-Length` is all `data`. */
  step: "size" | "data" | "data-end" | "trailers" | "done";
  dataBytes: number;
  /** The bytes of the head, and of the chunks in `body`. */
  heldBytes: number;
  readonly isChunked: boolean;
  awaitsContinue: boolean;
}

/** Cuts a connection's bytes into requests. The caller must take the requests before it pushes more. */
export class HttpReader {
  readonly #maxBodyBytes: number;
  #parts: Uint8Array[] = [];
  #sizeBytes = 0;
  #lines: string[] = [];
  /** The bytes of the lines read so far: those of the head, and after that those of the body's framing. */
  #lineBytes = 0;
  #pending: Pending | undefined;
  #seenAtMs: number | undefined;

  constructor(maxBodyBytes: number) {
    this.#maxBodyBytes = maxBodyBytes;
  }

  /** The bytes of requests that have not arrived in full, or have not been taken. */
  get heldBytes(): number {
    return this.#sizeBytes + this.#lineBytes + (this.#pending?.heldBytes ?? 0);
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
    const pending = this.#pending ??= this.#readHead();
    if (pending === undefined) return undefined;
    while (pending.step !== "done") if (!this.#advance(pending)) return undefined;
    this.#pending = this.#seenAtMs = undefined;
    this.#lineBytes = 0;
    const { head, body } = pending;
    return Object.assign(head, { body: body.length === 1 ? body[0] : concatBytes(body) });
  }

  /** Ask this when `next` has no request. It is true, once, if the client will not send its body before `CONTINUE`. */
  takeExpectation(): boolean {
    if (!this.#pending?.awaitsContinue) return false;
    this.#pending.awaitsContinue = false;
    return true;
  }

  /** A head nearly always arrives whole, and is then decoded in one call instead of one for each line. */
  #readWholeHead(): boolean {
    const bytes = this.#joined();
    if (this.#lineBytes > 0 || bytes[0] === CARRIAGE_RETURN || bytes[0] === LINE_FEED) return false;
    let end = 0;
    for (let count = 0; count <= MAX_HEADERS; count++) {
      end = bytes.indexOf(LINE_FEED, end) + 1;
      if (end === 0 || end + 2 > MAX_HEAD_BYTES || bytes[end - 2] !== CARRIAGE_RETURN) return false;
      if (bytes[end] !== CARRIAGE_RETURN || bytes[end + 1] !== LINE_FEED) continue;
      this.#lineBytes = end + 2;
      this.#lines = utf8.decode(this.#take(end + 2).subarray(0, end - 2)).split("\r\n");
      return true;
    }
    return false;
  }

  #readHead(): Pending | undefined {
    if (this.#sizeBytes === 0) return undefined;
    const tooLarge = () =>
      new HttpError(431, `A request may have ${MAX_HEADERS} headers in ${MAX_HEAD_BYTES} bytes at most`);
    while (!this.#readWholeHead()) {
      if (this.#lines.length > MAX_HEADERS + 1) throw tooLarge();
      const line = this.#takeLine(MAX_HEAD_BYTES, tooLarge)?.replace(/\r$/, "");
      if (line === undefined) return undefined;
      if (line !== "") this.#lines.push(line);
      else if (this.#lines.length > 0) break;
    }
    const head = parseHead(this.#lines);
    const heldBytes = this.#lineBytes;
    this.#lines = [];
    this.#lineBytes = 0;
    const length = bodyLengthOf(head);
    const isChunked = length === "chunked";
    const bodyBytes = this.#checked(isChunked ? 0 : length);
    const step = isChunked ? "size" : "data";
    return {
      head,
      body: [],
      bodyBytes,
      dataBytes: bodyBytes,
      heldBytes,
      step,
      isChunked,
      awaitsContinue: expectsContinue(head),
    };
  }

  /** Takes one step through the body. Returns false if that needs more bytes. */
  #advance(pending: Pending): boolean {
    if (pending.step === "data") {
      if (this.#sizeBytes < pending.dataBytes) return false;
      const data = this.#take(pending.dataBytes);
      // A chunk is copied, so that a small one does not keep a whole read in memory.
      pending.body.push(pending.isChunked ? data.slice() : data);
      pending.heldBytes += data.length;
      pending.step = pending.isChunked ? "data-end" : "done";
      return true;
    }
    const line = this.#takeLine(
      MAX_FRAMING_BYTES,
      () => new HttpError(413, "The chunk extensions or the trailers are too long"),
    );
    if (line === undefined) return false;
    // Unlike in the head, a bare line feed is refused: a proxy that read it otherwise would disagree on where the body ends.
    if (line.indexOf("\r") !== line.length - 1 || line === "") throw malformedChunk();
    if (pending.step === "trailers") {
      if (line === "\r") pending.step = "done";
    } else if (pending.step === "data-end") {
      if (line !== "\r") throw malformedChunk();
      pending.step = "size";
    } else {
      const size = /^([0-9a-f]+)[ \t]*[;\r]/i.exec(line)?.[1];
      if (size === undefined) throw malformedChunk();
      pending.dataBytes = parseInt(size, 16);
      pending.bodyBytes = this.#checked(pending.bodyBytes + pending.dataBytes);
      pending.step = pending.dataBytes === 0 ? "trailers" : "data";
    }
    if (pending.body.length <= MAX_CHUNKS) return true;
    throw new HttpError(413, `A request's body may have at most ${MAX_CHUNKS} chunks`);
  }

  #checked(bodyBytes: number): number {
    if (bodyBytes <= this.#maxBodyBytes) return bodyBytes;
    throw new HttpError(413, `A request's body may have at most ${this.#maxBodyBytes} bytes`);
  }

  /** The next line, without its line feed. `limitBytes` is for all the lines that `#lineBytes` counts. */
  #takeLine(limitBytes: number, tooLarge: () => HttpError): string | undefined {
    const bytes = this.#joined();
    const end = bytes.indexOf(LINE_FEED);
    if (this.#lineBytes + (end < 0 ? bytes.length : end) >= limitBytes) throw tooLarge();
    if (end < 0) return undefined;
    this.#lineBytes += end + 1;
    return utf8.decode(this.#take(end + 1).subarray(0, end));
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

const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

function parseHead([requestLine, ...headerLines]: readonly string[]): Head {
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

/** Refuses a request whose length a proxy in front of us could have read in another way. */
function bodyLengthOf({ headers, version }: Head): number | "chunked" {
  const codings = headers.get("transfer-encoding")?.toLowerCase();
  if (codings === undefined) {
    const length = headers.get("content-length") ?? "0";
    if (/^\d+$/.test(length)) return Number(length);
    throw new HttpError(400, "The Content-Length is not a number");
  }
  if (headers.has("content-length") || version === "1.0") {
    throw new HttpError(400, "A Transfer-Encoding needs HTTP/1.1, and no Content-Length beside it");
  }
  if (codings === "chunked") return codings;
  throw new HttpError(501, "The only Transfer-Encoding for a request's body is chunked");
}

/** HTTP/1.0 has no interim responses, so there the header is ignored. */
function expectsContinue({ headers, version }: Head): boolean {
  const expectation = version === "1.0" ? undefined : headers.get("expect");
  if (!expectation) return false;
  if (expectation.toLowerCase() === "100-continue") return true;
  throw new HttpError(417, "The only expectation that can be met is 100-continue");
}

function malformedChunk(): HttpError {
  return new HttpError(400, "A chunk of the body is malformed");
}

/** Whether a proxy says that it passes the request on for someone else. */
export function isForwarded({ headers }: HttpRequest): boolean {
  return FORWARDING_HEADERS.some((name) => headers.has(name));
}

/** Names keep their case, which librtmp depends on. A value cannot break out of its line. */
export function responseHead(status: number, headers: Readonly<Record<string, string | number>>): Uint8Array {
  let text = `HTTP/1.1 ${status} ${REASONS[status] ?? ""}\r\n`;
  for (const name in headers) {
    const value = String(headers[name]);
    const safe = NOT_PRINTABLE.test(value) ? value.toWellFormed().replace(/[^ -~]+/g, encodeURIComponent) : value;
    text += `${name}: ${safe}\r\n`;
  }
  return encodeUtf8(`${text}\r\n`);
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
