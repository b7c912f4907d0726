import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Exchange } from "../../net/http/exchange.ts";
import type { PlaylistText } from "./packaging/playlist_text.ts";
import { FAST, gzipPlaylist } from "./playlist_gzip.ts";

export const VIEWER_PARAMETER = "viewer";
/** Each is one viewer's, and asking for it is how the viewer shows that it is still there. */
const HEADERS = {
  "Content-Type": "application/vnd.apple.mpegurl",
  "Cache-Control": "no-store",
  Vary: "Accept-Encoding",
};
/** A live playlist is far shorter, and is compressed in less time than it would take to hand over. */
const MAX_SYNC_CHARS = 64 * 1024;

/** A low-latency player loads its playlist three times a second, which uncompressed costs as much as the sound. */
export async function sendPlaylist(exchange: Exchange, shared: PlaylistText, viewerId: string): Promise<void> {
  const query = `?${VIEWER_PARAMETER}=${viewerId}`;
  if (!exchange.takesGzip) return exchange.reply(200, HEADERS, shared.join(query));
  const isShort = shared.reduce((sum, { length }) => sum + length + query.length, 0) <= MAX_SYNC_CHARS;
  const zipped = isShort ? gzipPlaylist(shared, query) : await promisify(gzip)(shared.join(query), FAST);
  exchange.reply(200, { ...HEADERS, "Content-Encoding": "gzip" }, [zipped]);
}
