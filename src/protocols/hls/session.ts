import type { Exchange } from "../../net/http/exchange.ts";
import type { PlaylistText, Variant } from "./packaging/playlist_text.ts";

/** One admitted viewer's hold on a live stream or a file. */
export interface HlsSession extends Disposable {
  readonly variant: Variant;
  /** A viewer that asks for nothing for this long has left. */
  readonly idleMs: number;
  /** Whether its playlist would be the same if the viewer were admitted anew. */
  readonly canResume: boolean;
  /** These two reject with a `Refusal` or an `HttpError`. */
  playlist(exchange: Exchange): Promise<PlaylistText>;
  sendMedia(exchange: Exchange, fileName: string): Promise<void>;
}

/** A name is never used for other bytes. Nobody can guess it, so a shared cache gives it only to those who were told it. */
export function mediaHeaders(maxAgeSeconds: number): Record<string, string> {
  return { "Content-Type": "video/mp4", "Cache-Control": `public, max-age=${maxAgeSeconds}, immutable` };
}
