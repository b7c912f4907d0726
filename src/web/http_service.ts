import type { Adaptor } from "../core/apps/adaptor.ts";
import type { Router } from "../core/apps/router.ts";
import { HttpConnection } from "../net/http/connection.ts";
import type { Exchange } from "../net/http/exchange.ts";
import { wantsWebSocket } from "../net/http/websocket.ts";
import type { Socket } from "../net/link.ts";
import type { SocketInfo, SocketSession } from "../net/socket_session.ts";
import { parseWanted } from "../protocols/common/http_viewer.ts";
import { answeringRefusals } from "../protocols/common/refusals.ts";
import { HlsService, type ViewerHomes } from "../protocols/hls/service.ts";
import { FlvService } from "../protocols/http_flv/service.ts";
import { serveRtmp } from "../protocols/rtmp/server/transports/websocket.ts";
import { Pages, type RtmpPort } from "./pages.ts";

const METHODS = "GET, HEAD, OPTIONS";
/** Any page may read media: an application's domain list is what keeps pages out, and no cookie admits anyone. */
const CORS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Expose-Headers": "Content-Length, Content-Range, Date",
};
const PREFLIGHT = {
  ...CORS,
  Allow: METHODS,
  "Access-Control-Allow-Methods": METHODS,
  "Access-Control-Allow-Headers": "*",
  "Access-Control-Max-Age": 86_400,
};

/** Serves the HTTP and HTTPS ports. */
export class HttpService {
  readonly #router: Router;
  readonly #flv: FlvService;
  readonly #hls: HlsService;
  readonly #pages: Pages;

  constructor(adaptor: Adaptor, rtmp: RtmpPort, homes?: ViewerHomes) {
    this.#router = adaptor;
    this.#flv = new FlvService(adaptor);
    this.#hls = new HlsService(adaptor, homes);
    this.#pages = new Pages(adaptor, rtmp);
  }

  openSession(socket: Socket, socketInfo: SocketInfo): SocketSession {
    return new HttpConnection(
      socket,
      socketInfo,
      (exchange) => answeringRefusals(exchange, () => this.#route(exchange)),
    );
  }

  /** Ends whatever outlives a connection. */
  close(): Promise<void> {
    return Promise.resolve(this.#hls.close());
  }

  async #route(exchange: Exchange): Promise<void> {
    const { path, query, request } = exchange;
    if (request.method === "OPTIONS") return exchange.reply(204, PREFLIGHT);
    if (request.method !== "GET" && request.method !== "HEAD") {
      return exchange.refuse(405, `The methods here are ${METHODS}.`, { Allow: METHODS });
    }
    const [, stem, extension] = /^(.*)\.(flv|m3u8)$/is.exec(path) ?? [];
    const isFlv = extension?.toLowerCase() === "flv";
    if (wantsWebSocket(request) && !isFlv) return await serveRtmp(exchange, this.#router);
    const hlsName = HlsService.fileNameOf(path);
    if (stem !== undefined || hlsName !== undefined) {
      Object.assign(exchange.commonHeaders, CORS);
      if (isFlv) return await this.#flv.serve(exchange, parseWanted(stem, query));
      if (hlsName !== undefined) return await this.#hls.follow(exchange, hlsName);
      return await this.#hls.start(exchange, parseWanted(stem, query));
    }
    if (await this.#pages.serve(exchange)) return;
    exchange.refuse(404, "There is nothing here. A stream is at /application/name.flv or /application/name.m3u8.");
  }
}
