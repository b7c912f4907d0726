import type { Exchange } from "../../net/http/exchange.ts";
import type { Numbering } from "./packaging/live_window.ts";
import type { Multivariant, PlaylistText } from "./packaging/playlist_text.ts";

/** Where a viewer stopped in a live playlist, so that the playlist it gets on returning follows from there. */
export interface LivePosition {
  readonly packagerId: symbol;
  /** What was added to the numbers of that packager's segments for this viewer. */
  readonly offsets: Numbering;
  /** The highest numbers that the viewer can have seen. */
  readonly last: Numbering;
  /** By `performance.now()`. */
  readonly atMs: number;
}

/** What an admitted viewer plays: a live stream or a file. */
export interface HlsSession extends Disposable {
  readonly multivariant: Multivariant;
  /** A viewer that asks for nothing for this long has left. */
  readonly idleMs: number;
  /** `undefined` for a file, whose playlist never changes. */
  readonly position: LivePosition | undefined;
  /** These two reject with a `Refusal` or an `HttpError`. */
  playlist(exchange: Exchange, index: number): Promise<PlaylistText>;
  sendMedia(exchange: Exchange, fileName: string): Promise<void>;
}

/**
 * Segments may be cached by anyone, because a name is never used for other bytes. Names cannot be guessed, so a shared
 * cache gives a segment only to a viewer who has had the playlist.
 */
export function mediaHeaders(maxAgeSeconds: number): Record<string, string> {
  return { "Content-Type": "video/mp4", "Cache-Control": `public, max-age=${maxAgeSeconds}, immutable` };
}
