import { Refusal } from "../../base/refusal.ts";
import { Throttle } from "../../base/throttle.ts";
import type { ClientInfo } from "../../core/access/client_info.ts";
import type { Peer } from "../../core/clients/peer.ts";
import type { Router } from "../../core/clients/router.ts";
import { parseStreamPath, type StreamPath, StreamSession } from "../../core/clients/stream_session.ts";
import type { Traffic } from "../../core/events/counts.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { isForwarded } from "../../net/http/message.ts";
import { wantsWebSocket } from "../../net/http/websocket.ts";

/** Any page may read media: an application's domain list is what keeps pages out, and no cookie admits anyone. */
export const MEDIA_CORS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Expose-Headers": "Content-Length, Content-Range, Date",
};

export function isRead({ request: { method } }: Exchange): boolean {
  return method === "GET" || method === "HEAD";
}

/** Serves a GET or HEAD of `/PATH` with this ending, and gives `undefined` for any other request. */
export function serveStreamForm(
  exchange: Exchange,
  ending: string,
  serve: (path: StreamPath) => Promise<void>,
): Promise<void> | undefined {
  const { path, query } = exchange;
  if (!isRead(exchange) || path.slice(-ending.length).toLowerCase() !== ending) return undefined;
  Object.assign(exchange.commonHeaders, MEDIA_CORS);
  return serve(parseStreamPath(path.slice(0, -ending.length), query));
}

/** Reads `?start=`, which is in seconds, as milliseconds. */
export function parseStart(text: string | null): number | undefined {
  if (text === null) return undefined;
  if (!/^\d{1,9}(\.\d+)?$/.test(text)) throw new Refusal("bad-name", "The start must be a number of seconds.");
  return Math.round(Number(text) * 1000);
}

/** Our own scheme, host and port, as the client named them. */
export function originOf(exchange: Exchange, protocol: string): string {
  const { localIp } = exchange.socketInfo;
  const named = URL.parse(`${protocol}://${exchange.header("host") ?? ""}`);
  return named?.origin ?? `${protocol}://${localIp.includes(":") ? `[${localIp}]` : localIp}`;
}

/** Who is asking for `app`. */
export function infoOf(exchange: Exchange, app: string): ClientInfo {
  const { ip, localIp, protocol: scheme } = exchange.socketInfo;
  const protocol = wantsWebSocket(exchange.request) ? scheme.replace("http", "ws") : scheme;
  return {
    ip,
    localIp,
    protocol,
    url: `${originOf(exchange, protocol)}/${app}`,
    agent: exchange.header("user-agent") ?? "",
    pageUrl: exchange.header("origin") ?? exchange.header("referer") ?? "",
    swfUrl: "",
    isForwarded: isForwarded(exchange.request),
  };
}

/** A viewer that speaks HTTP, as a client of the core. It may outlast a request, and use several connections. */
export class HttpViewer implements Peer, Disposable {
  droppedMessages = 0;
  session!: StreamSession;
  readonly #closed = new AbortController();
  readonly #throttle = new Throttle();
  readonly #exchanges = new Set<Exchange>();
  #bytesIn = 0;
  #bytesOut = 0;

  private constructor() {}

  /** Passes the gates for connecting, or rejects with a `Refusal`. See `ClientInfo.firstAdmittedAtMs`. */
  static async connect(
    router: Router,
    exchange: Exchange,
    path: StreamPath,
    firstAdmittedAtMs?: number,
  ): Promise<HttpViewer> {
    const viewer = new HttpViewer();
    const app = path.query === "" ? path.app : `${path.app}?${path.query}`;
    const info = { ...infoOf(exchange, app), firstAdmittedAtMs };
    viewer.carry(exchange);
    viewer.session = await StreamSession.connect(router, path, info, viewer);
    if (viewer.signal.aborted) viewer.session.close();
    return viewer;
  }

  /** Aborts when the server has sent the client away, or it has been disposed of. */
  get signal(): AbortSignal {
    return this.#closed.signal;
  }

  get traffic(): Traffic {
    const bytesOut = this.#exchanges.values().reduce((sum, { sentBytes }) => sum + sentBytes, this.#bytesOut);
    return { bytesIn: this.#bytesIn, bytesOut, droppedMessages: this.droppedMessages };
  }

  /** Counts a response as this client's, and holds it to the client's bandwidth. */
  carry(exchange: Exchange): void {
    if (this.#exchanges.has(exchange)) return;
    const { target, headers } = exchange.request;
    this.#bytesIn += headers.entries().reduce((sum, [name, value]) => sum + name.length + value.length, target.length);
    this.#exchanges.add(exchange);
    exchange.outbox.throttle = this.#throttle;
    exchange.done.then(() => {
      this.#exchanges.delete(exchange);
      this.#bytesOut += exchange.sentBytes;
    });
  }

  limitBandwidth(_inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    if (outBytesPerSecond !== undefined) this.#throttle.bytesPerSecond = outBytesPerSecond;
  }

  close(): void {
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.#closed.abort();
    this.session?.close();
  }
}
