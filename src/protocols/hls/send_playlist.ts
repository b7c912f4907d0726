import { promisify } from "node:util";
import { constants, gzip, gzipSync } from "node:zlib";
import type { Exchange } from "../../net/http/exchange.ts";
import type { PlaylistText } from "./packaging/playlist_text.ts";

export const VIEWER_PARAMETER = "viewer";
/** Each is one viewer's, and asking for it is how the viewer shows that it is still there. */
const HEADERS = {
  "Content-Type": "application/vnd.apple.mpegurl",
  "Cache-Control": "no-store",
  Vary: "Accept-Encoding",
};
const FAST = { level: constants.Z_BEST_SPEED };
/** A live playlist is far shorter, and is compressed in less time than it would take to hand over. */
const MAX_SYNC_CHARS = 64 * 1024;

/** A low-latency player loads its playlist three times a second, which uncompressed costs as much as the sound. */
export async function sendPlaylist(exchange: Exchange, shared: PlaylistText, viewerId: string): Promise<void> {
  const text = shared.join(`?${VIEWER_PARAMETER}=${viewerId}`);
  if (!exchange.takesGzip) return exchange.reply(200, HEADERS, text);
  const zipped = text.length <= MAX_SYNC_CHARS ? gzipSync(text, FAST) : await promisify(gzip)(text, FAST);
  exchange.reply(200, { ...HEADERS, "Content-Encoding": "gzip" }, [zipped]);
}
