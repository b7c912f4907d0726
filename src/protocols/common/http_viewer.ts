import { Refusal } from "../../base/refusal.ts";
import { Throttle } from "../../base/throttle.ts";
import { MP4_EXTENSIONS } from "../../core/access/address.ts";
import type { Client } from "../../core/apps/client.ts";
import type { ClientInfo, Peer, Traffic } from "../../core/apps/peer.ts";
import type { Router } from "../../core/apps/router.ts";
import type { PlayRequest, PlaySource } from "../../core/playback/playlist.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { isForwarded } from "../../net/http/message.ts";
import { wantsWebSocket } from "../../net/http/websocket.ts";

/** What a URL asks for. All three are still percent-encoded. */
export interface Wanted {
  /** `application[/instance]`. */
  readonly app: string;
  readonly name: string;
  readonly query: string;
}

/** Cuts `/application/[instance/]name` as ffmpeg cuts an RTMP URL: of three elements or more, the second is the instance. */
export function parseWanted(path: string, query: string): Wanted {
  const elements = path.split("/").filter(Boolean);
  if (elements.length < 2) throw new Refusal("bad-name", "The URL needs an application and a stream name.");
  const app = elements.splice(0, elements.length > 2 ? 2 : 1).join("/");
  return { app, name: elements.join("/"), query };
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
  readonly #closed = new AbortController();
  readonly #throttle = new Throttle();
  readonly #exchanges = new Set<Exchange>();
  #client!: Client;
  #wanted!: Wanted;
  #bytesIn = 0;
  #bytesOut = 0;

  private constructor() {}

  /** Passes the gates for connecting, or rejects with a `Refusal`. */
  static async connect(router: Router, exchange: Exchange, wanted: Wanted): Promise<HttpViewer> {
    const app = withQuery(wanted.app, wanted.query);
    const peer = new HttpViewer();
    peer.#wanted = wanted;
    peer.carry(exchange);
    peer.#client = await router.connect(app, infoOf(exchange, app), [], peer);
    if (peer.signal.aborted) peer.#client.leave();
    return peer;
  }

  get client(): Client {
    return this.#client;
  }

  /** Aborts when the server has sent the client away, or it has been disposed of. */
  get signal(): AbortSignal {
    return this.#closed.signal;
  }

  get traffic(): Traffic {
    const bytesOut = this.#exchanges.values().reduce((sum, { sentBytes }) => sum + sentBytes, this.#bytesOut);
    return { bytesIn: this.#bytesIn, bytesOut, droppedMessages: this.droppedMessages };
  }

  /** Passes the gates for playing, or rejects with a `Refusal`. */
  async resolve(from: PlayRequest["from"]): Promise<PlaySource> {
    const { name, query } = this.#wanted;
    // With no script, the connection's query is the stream's already.
    const rawName = withQuery(
      query === "" ? name : withFormat(name),
      this.#client.isScripted ? query : "",
    );
    const source = this.signal.aborted
      ? undefined
      : await this.#client.resolve({ name: rawName, from, lengthMs: Infinity });
    if (source === undefined || this.signal.aborted) throw new Refusal("denied", "The client was disconnected.");
    return source;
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

  call(): Promise<unknown> {
    return Promise.reject(new Error("A viewer over HTTP has no methods"));
  }

  notify(): void {}

  receive(): void {}

  limitBandwidth(_inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    if (outBytesPerSecond !== undefined) this.#throttle.bytesPerSecond = outBytesPerSecond;
  }

  close(): void {
    this[Symbol.dispose]();
  }

  [Symbol.dispose](): void {
    this.#closed.abort();
    this.#client?.leave();
  }
}

function withQuery(path: string, query: string): string {
  return query === "" ? path : `${path}?${query}`;
}

/** A name with a prefix has one reading. Without, the core would also try it as the rest of a query that ffmpeg has cut. */
function withFormat(name: string): string {
  if (/(^|\/)(flv|mp3|mp4|id3)(:|%3a)/i.test(name)) return name;
  const extension = name.slice(name.lastIndexOf(".")).toLowerCase();
  return `${MP4_EXTENSIONS.includes(extension) ? "mp4" : extension === ".mp3" ? "mp3" : "flv"}:${name}`;
}
