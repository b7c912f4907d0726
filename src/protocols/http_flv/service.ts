import type { Router } from "../../core/clients/router.ts";
import type { StreamPath } from "../../core/clients/stream_session.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { wantsWebSocket } from "../../net/http/websocket.ts";
import { HttpViewer, parseStart, serveStreamForm } from "../common/http_viewer.ts";
import type { Protocol, ProtocolService } from "../common/protocol.ts";
import { FlvDownloads } from "./download.ts";
import { streamFlv } from "./stream.ts";

/** HTTP-FLV and WebSocket-FLV, at `/PATH.flv`. */
export const HTTP_FLV: Protocol = { name: "http-flv", serve: (adaptor) => new FlvService(adaptor) };

/** Each request is a client, for as long as its response lasts. */
class FlvService implements ProtocolService {
  readonly #router: Router;
  readonly #downloads = new FlvDownloads();

  constructor(router: Router) {
    this.#router = router;
  }

  serveHttp(exchange: Exchange): Promise<void> | undefined {
    return serveStreamForm(exchange, ".flv", (path) => this.#serve(exchange, path));
  }

  close(): void {
    this.#downloads.close();
  }

  async #serve(exchange: Exchange, path: StreamPath): Promise<void> {
    const parameters = new URLSearchParams(path.query);
    const fromMs = parseStart(parameters.get("start"));
    using viewer = await HttpViewer.connect(this.#router, exchange, path);
    const source = await viewer.session.play(fromMs);
    const { signal } = viewer;
    const isPlain = fromMs === undefined && parameters.get("tracks") !== "all" && !wantsWebSocket(exchange.request);
    if (source.kind === "file" && isPlain) {
      await using clip = await source.open();
      if (!clip.isGrowing()) return await this.#downloads.serve(exchange, source, clip, signal);
    }
    await streamFlv(exchange, source, { signal, fromMs, onDropped: (count) => viewer.droppedMessages += count });
    await exchange.outbox.drained();
  }
}
