import { concatBytes, encodeUtf8 } from "../../../../base/bytes.ts";
import { FairShare } from "../../../../base/fair_share.ts";
import { getLog } from "../../../../log/log.ts";
import {
  CONTINUE,
  HttpError,
  HttpReader,
  type HttpRequest,
  isForwarded,
  responseHead,
} from "../../../../net/http/message.ts";
import { Link, type Socket } from "../../../../net/link.ts";
import type { SocketInfo, SocketSession } from "../../../../net/socket_session.ts";
import type { Tunnels } from "./tunnels.ts";

/** ffmpeg gathers ten frames into one request. */
const MAX_BODY_BYTES = 8 * 1024 * 1024;
const READ_BYTES = 32 * 1024;
const MAX_QUIET_MS = 30_000;
/** librtmp polls again as soon as it has an answer, so an empty answer is delayed by up to this long. */
const IDLE_PATIENCE_MS = 100;
/** The byte that starts each answer. It asks the client to poll at its fastest, since `idle` does the waiting. */
const POLL_INTERVAL = Uint8Array.of(1);
const EMPTY_ANSWER = answer([POLL_INTERVAL]);

const log = getLog("server");

/** One HTTP connection that carries RTMPT. A tunnel may use several connections, and a connection several tunnels. */
export class TunnelConnection implements SocketSession {
  readonly #socket: Socket;
  readonly #link: Link;
  readonly #socketInfo: SocketInfo;
  readonly #tunnels: Tunnels;
  #askedAtMs = performance.now();
  /**
   * librtmp reads no answers while it publishes. Answers that cannot be sent yet are only counted, so they use no
   * memory.
   */
  #owedAnswers = 0;

  constructor(socket: Socket, socketInfo: SocketInfo, tunnels: Tunnels) {
    this.#socket = socket;
    this.#link = new Link(socket);
    this.#socketInfo = socketInfo;
    this.#tunnels = tunnels;
  }

  async run(): Promise<void> {
    const link = this.#link;
    try {
      await this.#serve();
    } catch (error) {
      if (!(error instanceof HttpError)) return link.cut();
      if (error.status !== 404) log.warning(`Closed the connection from ${this.#socketInfo.ip}: ${error.message}`);
      const text = encodeUtf8(`${error.message}.\n`);
      const headers = { "Content-Type": "text/plain", "Content-Length": text.length, Connection: "close" };
      link.outbox.write(concatBytes([responseHead(error.status, headers), text]));
    }
    link.end();
    await link.read(() => {});
    await link.outbox.drained();
    link.cut();
  }

  check(nowMs: number): void {
    if (nowMs - this.#askedAtMs > MAX_QUIET_MS) this.#link.cut();
  }

  close(): void {
    this.#link.end();
  }

  async #serve(): Promise<void> {
    const reader = this.#link.memory.inbound = new HttpReader(MAX_BODY_BYTES);
    const buffer = new Uint8Array(READ_BYTES);
    const share = new FairShare();
    for (let readBytes; (readBytes = await this.#socket.read(buffer)) !== null;) {
      reader.push(buffer.subarray(0, readBytes));
      for (;;) {
        const startMs = performance.now();
        const request = reader.next();
        const pauseMs = share.pauseAfter(startMs);
        if (pauseMs > 0) await new Promise((resolve) => setTimeout(resolve, pauseMs));
        if (reader.takeExpectation()) await this.#send(CONTINUE);
        if (request === undefined) break;
        this.#askedAtMs = performance.now();
        await this.#answer(request);
        if (!request.isKeepAlive) return;
      }
    }
  }

  async #answer(request: HttpRequest): Promise<void> {
    const { method, target, headers, body } = request;
    const { outbox } = this.#link;
    const [, command, id] = target.split("/");
    // Flash Player requests `/fcs/ident2` first, and carries on after a 404.
    if (command === "fcs") return await this.#send(responseHead(404, { "Content-Length": 0 }));
    if (method !== "POST") throw new HttpError(404, "This port speaks RTMP; pages and HTTP streams have another");
    // Otherwise any web page could make a browser on this machine speak RTMP as a local client.
    if (headers.has("origin")) throw new HttpError(403, "A web page may not use the tunnel");
    if (command === "open") {
      const opened = this.#tunnels.open({ ...this.#socketInfo, isForwarded: isForwarded(request) });
      return await this.#send(answer([encodeUtf8(`${opened}\n`)]));
    }
    const tunnel = ["send", "idle", "close"].includes(command) ? this.#tunnels.find(id) : undefined;
    if (tunnel === undefined) throw new HttpError(404, "There is no such tunnel");
    if (command === "close") {
      // FFmpeg discards what it has not yet sent, including its unpublish command, so `close` counts as a clean end.
      tunnel.hasSignedOff = true;
      tunnel.inbox.end();
      return await this.#send(answer([Uint8Array.of(0)]));
    }
    if (command === "send") {
      await tunnel.inbox.emptied();
      tunnel.inbox.push(body);
      if (outbox.backlogBytes > 0) return void (this.#owedAnswers++ === 0 && this.#payAnswers());
    }
    await this.#payAnswers();
    await this.#send(answer([POLL_INTERVAL, ...await tunnel.fetch(command === "idle" ? IDLE_PATIENCE_MS : 0)]));
  }

  async #send(bytes: Uint8Array): Promise<void> {
    await this.#payAnswers();
    this.#link.outbox.write(bytes);
  }

  /** Resolves once every earlier request has its answer on the way. */
  async #payAnswers(): Promise<void> {
    const { outbox } = this.#link;
    for (await outbox.drained(); this.#owedAnswers > 0; await outbox.drained()) {
      this.#owedAnswers--;
      outbox.write(EMPTY_ANSWER);
    }
  }
}

function answer(parts: readonly Uint8Array[]): Uint8Array {
  const lengthBytes = parts.reduce((sum, { length }) => sum + length, 0);
  const headers = { "Content-Type": "application/x-fcs", "Content-Length": lengthBytes, "Cache-Control": "no-cache" };
  return concatBytes([responseHead(200, { ...headers, Connection: "Keep-Alive" }), ...parts]);
}
