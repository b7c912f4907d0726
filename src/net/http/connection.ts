import { Throttle } from "../../base/throttle.ts";
import { getLog, stackOf } from "../../log/log.ts";
import { Link, type Socket } from "../link.ts";
import type { SocketInfo, SocketSession } from "../socket_session.ts";
import { Exchange } from "./exchange.ts";
import { CONTINUE, HttpError, HttpReader, type HttpRequest } from "./message.ts";
import { WEBSOCKET_VERSION } from "./websocket.ts";

/** It must answer, or throw an `HttpError`. The response is over when it returns. */
export type HttpHandler = (exchange: Exchange) => void | Promise<void>;

/** For the whole of a request, counted from the last response. Longer than a proxy keeps an idle connection. */
const REQUEST_TIMEOUT_MS = 75_000;
const FIRST_REQUEST_TIMEOUT_MS = 15_000;
const MAX_AHEAD_BYTES = 256 * 1024;
const PING_AFTER_MS = 10_000;
/** Stands in for a request that could not be read, so that it can be answered. */
const UNREADABLE: HttpRequest = {
  method: "GET",
  target: "/",
  version: "1.1",
  headers: new Map(),
  body: new Uint8Array(),
  isKeepAlive: false,
};

const log = getLog("server");

/** One HTTP connection: it passes requests to a handler one at a time, and enforces their timeouts. */
export class HttpConnection implements SocketSession {
  readonly #link: Link;
  readonly #socketInfo: SocketInfo;
  readonly #handle: HttpHandler;
  readonly #reader: HttpReader;
  readonly #gone = new AbortController();
  #exchange: Exchange | undefined;
  #serving: Promise<void> | undefined;
  /** The bytes of pipelined requests that have arrived since the connection was last idle. */
  #aheadBytes = 0;
  #deadlineMs = performance.now() + FIRST_REQUEST_TIMEOUT_MS;

  constructor(socket: Socket, socketInfo: SocketInfo, handle: HttpHandler, maxBodyBytes: number) {
    this.#link = new Link(socket);
    this.#socketInfo = socketInfo;
    this.#handle = handle;
    this.#link.memory.inbound = this.#reader = new HttpReader(maxBodyBytes);
  }

  async run(): Promise<void> {
    await this.#link.read((bytes) => this.#receive(bytes));
    this.#gone.abort();
    await this.#serving;
    const { failure } = this.#link;
    if (failure !== undefined) log.warning(`Closed the connection from ${this.#socketInfo.ip}: ${failure.message}`);
    this.#link.cut();
  }

  check(nowMs: number): void {
    const link = this.#link;
    link.check(nowMs);
    if (this.#exchange === undefined && nowMs > this.#deadlineMs) link.cut();
    else if (this.#exchange?.inner !== undefined) this.#exchange.inner.check(nowMs);
    else if (nowMs - link.sentAtMs > PING_AFTER_MS) this.#exchange?.ping();
  }

  close(why: "disconnect" | "shutdown"): void {
    if (this.#exchange === undefined) return this.#link.cut();
    if (this.#exchange.inner !== undefined) return this.#exchange.inner.close(why);
    this.#gone.abort();
    this.#link.end();
  }

  #receive(bytes: Uint8Array): void | Promise<void> {
    if (this.#exchange?.receive !== undefined) return this.#exchange.receive(bytes);
    this.#reader.push(bytes);
    if (this.#exchange === undefined) this.#serving = this.#serve();
    else if ((this.#aheadBytes += bytes.length) > MAX_AHEAD_BYTES) {
      // We cannot stop reading instead: we would not notice the client leave, and a live response never ends.
      throw new Error(`More than ${MAX_AHEAD_BYTES} bytes of requests wait behind a response`);
    }
  }

  async #serve(): Promise<void> {
    for (let next; !this.#gone.signal.aborted && (next = this.#next()) !== undefined;) {
      const exchange = this.#exchange = new Exchange(next.request, this.#socketInfo, this.#gone.signal, this.#link);
      await this.#answer(exchange, next.handle);
      await exchange.finish();
      this.#exchange = undefined;
      this.#deadlineMs = performance.now() + REQUEST_TIMEOUT_MS;
      this.#link.outbox.throttle = new Throttle();
      if (!exchange.isKeepAlive) return this.#link.end();
    }
    this.#aheadBytes = 0;
  }

  #next(): { readonly request: HttpRequest; readonly handle: HttpHandler } | undefined {
    try {
      const request = this.#reader.next();
      if (this.#reader.takeExpectation()) this.#link.outbox.write(CONTINUE);
      return request && { request, handle: this.#handle };
    } catch (error) {
      return { request: UNREADABLE, handle: () => Promise.reject(error) };
    }
  }

  async #answer(exchange: Exchange, handle: HttpHandler): Promise<void> {
    try {
      await handle(exchange);
    } catch (error) {
      if (!(error instanceof HttpError)) log.error(`Internal error: ${stackOf(error)}`);
      if (exchange.hasAnswered) exchange.abort();
      else if (!(error instanceof HttpError)) exchange.refuse(500, "The server failed; its log says why.");
      else {
        const headers = error.status === 426 ? { "Sec-WebSocket-Version": WEBSOCKET_VERSION } : undefined;
        exchange.refuse(error.status, error.message, headers);
      }
    }
    if (!exchange.hasAnswered) exchange.abort();
  }
}
