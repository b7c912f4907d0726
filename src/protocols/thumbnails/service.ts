import { Refusal } from "../../base/refusal.ts";
import type { Router } from "../../core/clients/router.ts";
import type { StreamPath } from "../../core/clients/stream_session.ts";
import { fileThumbnail, liveThumbnail, THUMBNAIL_LIFE_MS } from "../../core/renditions/thumbnails.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpViewer, parseStart, serveStreamForm } from "../common/http_viewer.ts";
import type { Protocol } from "../common/protocol.ts";

const [MIN_HEIGHT, MAX_HEIGHT] = [16, 4320];
/** It has passed this client's gates, so no shared cache may give it to another. */
const HEADERS = { "Content-Type": "image/jpeg", "Cache-Control": `private, max-age=${THUMBNAIL_LIFE_MS / 1000}` };

/** A picture of a live stream or a file, at `/PATH.jpg`. */
export const THUMBNAILS: Protocol = {
  name: "thumbnails",
  serve: (adaptor) => ({
    serveHttp: (exchange) => serveStreamForm(exchange, ".jpg", (path) => serve(adaptor, exchange, path)),
  }),
};

/** The client passes the gates as a viewer would, but never starts to play, and so is not counted as one. */
async function serve(router: Router, exchange: Exchange, path: StreamPath): Promise<void> {
  const parameters = new URLSearchParams(path.query);
  const [height, startMs] = [parseHeight(parameters.get("height")), parseStart(parameters.get("start"))];
  using viewer = await HttpViewer.connect(router, exchange, path);
  const source = await viewer.session.play(startMs);
  if (source.kind === "live") return exchange.reply(200, HEADERS, [await liveThumbnail(source.open(), height)]);
  const { transcoder } = viewer.session.client.instance.application.host.services;
  await using clip = await source.open();
  const picture = await fileThumbnail(transcoder, clip, startMs ?? 0, height)
    .catch((error) => Promise.reject(error instanceof Refusal ? error : source.refusalFor(error)));
  exchange.reply(200, HEADERS, [picture]);
}

function parseHeight(text: string | null): number | undefined {
  if (text === null) return undefined;
  if (/^\d{1,4}$/.test(text) && Number(text) >= MIN_HEIGHT && Number(text) <= MAX_HEIGHT) return Number(text);
  throw new Refusal("bad-name", `The height must be a number of pixels from ${MIN_HEIGHT} to ${MAX_HEIGHT}.`);
}
