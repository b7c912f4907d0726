import { concatBytes, encodeUtf8 } from "../../base/bytes.ts";
import type { EncodedOnce } from "../../base/encoded_once.ts";
import type { Link } from "../link.ts";
import type { Outbox } from "../outbox.ts";
import type { SocketInfo, SocketSession } from "../socket_session.ts";
import { type HttpRequest, responseHead } from "./message.ts";
import { acceptingHeaders, CloseCode, closeFrame, encodeFrame, Opcode, WebSocketReader } from "./websocket.ts";

export type Headers = Readonly<Record<string, string | number>>;

/** How the pieces of a body are marked off on the wire. */
interface Framing {
  wrap(bytes: Uint8Array): Uint8Array;
  readonly ending?: Uint8Array;
}

const LINE_END = encodeUtf8("\r\n");
const BARE: Framing = { wrap: (bytes) => bytes };
const SILENT: Framing = { wrap: () => new Uint8Array() };
const CHUNKED: Framing = {
  wrap: (bytes) => concatBytes([encodeUtf8(`${bytes.length.toString(16)}\r\n`), bytes, LINE_END]),
  ending: encodeUtf8("0\r\n\r\n"),
};
const WEBSOCKET: Framing = { wrap: (bytes) => encodeFrame(Opcode.binary, bytes), ending: closeFrame(CloseCode.normal) };
const NO_BODY_STATUSES: ReadonlySet<number> = new Set([204, 304]);

let lastDate = { second: 0, text: "" };

/** Formatting a date is slow, and the text changes only once a second. */
function httpDate(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== lastDate.second) lastDate = { second, text: new Date(1000 * second).toUTCString() };
  return lastDate.text;
}

/** One request and its response. */
export class Exchange {
  /** Both are still percent-encoded. */
  readonly path: string;
  readonly query: string;
  /** Added to the response, whatever that turns out to be. */
  readonly commonHeaders: Record<string, string | number> = { "X-Content-Type-Options": "nosniff" };
  isKeepAlive: boolean;
  /** Set by an upgrade: it takes what the client sends from then on. */
  receive: ((bytes: Uint8Array) => void | Promise<void>) | undefined;
  /** The session inside an upgraded connection, if it has its own timeouts and its own way of closing. */
  inner: SocketSession | undefined;
  readonly #link: Link;
  readonly #sentBeforeBytes: number;
  readonly #done = Promise.withResolvers<void>();
  #sentBytes: number | undefined;
  #framing: Framing | undefined;
  #isEnded = false;

  /** `signal` aborts when the client has gone. */
  constructor(
    readonly request: HttpRequest,
    readonly socketInfo: SocketInfo,
    readonly signal: AbortSignal,
    link: Link,
  ) {
    [, this.path, this.query = ""] = /^([^?]*)(?:\?(.*))?$/s.exec(request.target)!;
    this.isKeepAlive = request.isKeepAlive;
    this.#link = link;
    this.#sentBeforeBytes = link.outbox.sentBytes;
  }

  get outbox(): Outbox {
    return this.#link.outbox;
  }

  get hasAnswered(): boolean {
    return this.#framing !== undefined;
  }

  /** False for HEAD, whose body is dropped. */
  get wantsBody(): boolean {
    return this.request.method !== "HEAD";
  }

  get takesGzip(): boolean {
    return /\bgzip(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(this.header("accept-encoding") ?? "");
  }

  get sentBytes(): number {
    return this.#sentBytes ?? this.outbox.sentBytes - this.#sentBeforeBytes;
  }

  /** Resolves when all of the response has been sent, or the client has gone. */
  get done(): Promise<void> {
    return this.#done.promise;
  }

  header(name: string): string | undefined {
    return this.request.headers.get(name);
  }

  /** A whole response. Its parts are not copied, so they can be shared. */
  reply(status: number, headers: Headers, body: string | readonly Uint8Array[] = []): void {
    const parts = typeof body === "string" ? [encodeUtf8(body)] : body;
    this.outbox.together(() => {
      this.open(status, headers, parts.reduce((sum, { length }) => sum + length, 0));
      for (const part of parts) this.write(part);
    });
  }

  /** An error, as a line of plain text. */
  refuse(status: number, message: string, headers: Headers = {}): void {
    const plain = { "Content-Type": "text/plain; charset=utf-8", "Cache-Control": "no-store" };
    this.reply(status, { ...plain, ...headers }, `${message}\n`);
  }

  /** Starts a response whose body follows by `write`, and ends when the handler returns. */
  open(status: number, headers: Headers, lengthBytes?: number): void {
    const isChunked = lengthBytes === undefined && this.request.version === "1.1";
    // Without a length or chunks, only the end of the connection can mark the end of the body.
    if (lengthBytes === undefined && !isChunked) this.isKeepAlive = false;
    this.#framing = !this.wantsBody ? SILENT : isChunked ? CHUNKED : BARE;
    const all: Record<string, string | number> = Object.assign({ Date: httpDate() }, this.commonHeaders, headers);
    if (isChunked) all["Transfer-Encoding"] = "chunked";
    if (lengthBytes !== undefined && !NO_BODY_STATUSES.has(status)) all["Content-Length"] = lengthBytes;
    all.Connection = this.isKeepAlive ? "keep-alive" : "close";
    this.outbox.write(responseHead(status, all));
  }

  /** Accepts a WebSocket, after which `write` sends binary messages. Throws an `HttpError`. */
  upgrade(onData?: (bytes: Uint8Array) => void | Promise<void>): void {
    this.outbox.write(responseHead(101, acceptingHeaders(this.request)));
    this.#framing = WEBSOCKET;
    this.isKeepAlive = false;
    const reader = new WebSocketReader();
    this.receive = (received) => {
      let busy: void | Promise<void> = undefined;
      for (const { kind, bytes } of reader.receive(received)) {
        if (kind === "data") busy = onData?.(bytes);
        else if (kind === "ping") this.#send(encodeFrame(Opcode.pong, bytes));
        else {
          this.end();
          return this.#link.end();
        }
      }
      return busy;
    };
  }

  /** Keeps a quiet WebSocket from being closed by a proxy, and finds out if its client has vanished. */
  ping(): void {
    if (this.#framing === WEBSOCKET) this.#send(encodeFrame(Opcode.ping, new Uint8Array()));
  }

  write(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#send(this.#framing!.wrap(bytes));
  }

  /** Every response that is framed alike gets the same bytes, so `encode` must be the same for all. */
  writeShared<T>(shared: EncodedOnce<T>, encode: (content: T) => Uint8Array): void {
    const framing = this.#framing!;
    this.#send(shared.encoded(framing, (content) => framing.wrap(encode(content))));
  }

  /** Closes the connection, which is the only way to say that a response that has begun is not whole. */
  abort(): void {
    this.#link.cut();
  }

  end(): void {
    if (this.#framing?.ending !== undefined) this.#send(this.#framing.ending);
    this.#isEnded = true;
  }

  /** For the connection to call, once the handler has returned. */
  async finish(): Promise<void> {
    this.end();
    if (this.outbox.backlogBytes > 0) await this.outbox.drained();
    this.#sentBytes = this.sentBytes;
    this.#done.resolve();
  }

  #send(bytes: Uint8Array): void {
    if (!this.#isEnded && bytes.length > 0) this.outbox.write(bytes);
  }
}
