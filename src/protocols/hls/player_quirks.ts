/** What particular players need from a live playlist, as far as their requests show which they are. */

import type { Exchange } from "../../net/http/exchange.ts";
import { MIN_STARTING_SEGMENTS } from "./packaging/live_window.ts";

/** How many segments the first playlist must have. A player in a web page starts from one, and is spared the wait. */
export function startingSegmentsFor(exchange: Exchange): number {
  return isFromScript(exchange) ? 1 : MIN_STARTING_SEGMENTS;
}

/**
 * Whether the player skips media that is first listed together with `EXT-X-ENDLIST`. GStreamer 1.22 then stops one
 * segment early, and hls.js 1.7 leaves out the last part and never reaches the end.
 */
export function needsEndSeparately(exchange: Exchange): boolean {
  return isFromScript(exchange) || (exchange.header("user-agent") ?? "").includes("GStreamer");
}

/** A browser's own player asks for a range, and Apple's names its playback session. hls.js and its like do neither. */
function isFromScript(exchange: Exchange): boolean {
  return (exchange.header("user-agent") ?? "").startsWith("Mozilla/") &&
    (exchange.header("sec-fetch-dest") ?? "empty") === "empty" &&
    ["range", "x-playback-session-id"].every((name) => exchange.header(name) === undefined);
}
