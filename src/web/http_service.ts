import type { HttpHandler } from "../net/http/connection.ts";
import type { Exchange } from "../net/http/exchange.ts";
import { isRead, MEDIA_CORS } from "../protocols/common/http_viewer.ts";
import type { ProtocolService } from "../protocols/common/protocol.ts";
import { answeringRefusals } from "../protocols/common/refusals.ts";
import type { Pages } from "./pages.ts";

const METHODS = "GET, HEAD, OPTIONS";
const PREFLIGHT = {
  ...MEDIA_CORS,
  Allow: METHODS,
  "Access-Control-Allow-Methods": METHODS,
  "Access-Control-Allow-Headers": "*",
  "Access-Control-Max-Age": 86_400,
};

/** Answers the HTTP and HTTPS ports. A request goes to the first protocol that takes it, or else to the pages. */
export function httpHandler(services: readonly ProtocolService[], pages: Pages): HttpHandler {
  async function route(exchange: Exchange): Promise<void> {
    for (const service of services) {
      const serving = service.serveHttp?.(exchange);
      if (serving !== undefined) return await serving;
    }
    if (exchange.request.method === "OPTIONS") return exchange.reply(204, PREFLIGHT);
    if (!isRead(exchange)) return exchange.refuse(405, `The methods here are ${METHODS}.`, { Allow: METHODS });
    if (await pages.serve(exchange)) return;
    exchange.refuse(404, "There is nothing here. A stream is at /application/name.flv or /application/name.m3u8.");
  }
  return (exchange) => answeringRefusals(exchange, () => route(exchange));
}
