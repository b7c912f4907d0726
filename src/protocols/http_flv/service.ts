import { Refusal } from "../../base/refusal.ts";
import type { Router } from "../../core/apps/router.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { wantsWebSocket } from "../../net/http/websocket.ts";
import { HttpViewer, type Wanted } from "../common/http_viewer.ts";
import { FlvDownloads } from "./download.ts";
import { streamFlv } from "./stream.ts";

/** HTTP-FLV and WebSocket-FLV. Each request is a client, for as long as its response lasts. */
export class FlvService {
  readonly #router: Router;
  readonly #downloads = new FlvDownloads();

  constructor(router: Router) {
    this.#router = router;
  }

  /** Rejects with a `Refusal`. */
  async serve(exchange: Exchange, wanted: Wanted): Promise<void> {
    const parameters = new URLSearchParams(wanted.query);
    const fromMs = parseStart(parameters.get("start"));
    using viewer = await HttpViewer.connect(this.#router, exchange, wanted);
    const source = await viewer.resolve(fromMs ?? "any");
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

function parseStart(text: string | null): number | undefined {
  if (text === null) return undefined;
  if (!/^\d{1,9}(\.\d+)?$/.test(text)) throw new Refusal("bad-name", "The start must be a number of seconds.");
  return Math.round(Number(text) * 1000);
}
