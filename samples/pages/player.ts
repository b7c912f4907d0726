/// <reference lib="dom" />
/** Plays an FLV, HLS or WHEP address in a video element. A live stream is waited for, and rejoined. */

import { attachFlv } from "./player_flv.ts";
import { attachHls } from "./player_hls.ts";
import { attachWebRtc } from "./player_webrtc.ts";

export interface PlayerState {
  readonly kind: "waiting" | "playing" | "failed";
  /** Why it has failed. */
  readonly message?: string;
}

export interface PlayerOptions {
  readonly isLive: boolean;
  onState?(state: PlayerState): void;
}

export interface Playback {
  stop(): void;
}

/** How one attempt to play has ended. */
export type Ending =
  | { readonly kind: "over" | "undecodable" | "unsupported" }
  | { readonly kind: "refused"; readonly message: string }
  /** `status` is 0 where there was no response, as with a WebSocket. */
  | { readonly kind: "network"; readonly status: number };

const RETRY_MS = 1000;

/**
 * `address` ends in `.flv`, `.m3u8` or `/whep`. FLV may also come by `ws:` or `wss:`. Of several addresses for one stream, the
 * next is tried when one gives no picture.
 */
export function play(
  video: HTMLVideoElement,
  address: string | URL | readonly (string | URL)[],
  { isLive, onState }: PlayerOptions,
): Playback {
  const urls = [address].flat().map((each) => new URL(each, location.href));
  let choice = 0;
  const stopped = new AbortController();
  let detach: (() => void) | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let hasPlayed = false;

  const release = () => {
    detach?.();
    detach = undefined;
  };
  const start = () => {
    const url = urls[choice];
    const attach: typeof attachFlv = url.pathname.endsWith(".m3u8")
      ? attachHls
      : url.pathname.endsWith("/whep")
      ? attachWebRtc
      : attachFlv;
    hasPlayed = false;
    const mine: () => void = detach = attach(
      video,
      url,
      isLive,
      // Later, because neither library can be destroyed from inside its own event.
      (ending) => setTimeout(() => detach === mine && end(ending)),
      () => setTimeout(() => detach === mine && preferHls()),
    );
  };
  /** Only HLS shows a rotated picture upright. If that fails, the FLV address is the next one to try. */
  const preferHls = () => {
    const hls = new URL(urls[choice].href.replace(/^ws/, "http"));
    hls.pathname = hls.pathname.replace(/\.flv$/, ".m3u8");
    if (urls.slice(0, choice + 1).some(({ href }) => href === hls.href)) return;
    urls.splice(choice, 0, hls);
    release();
    start();
  };
  const end = async (ending: Ending) => {
    release();
    if (stopped.signal.aborted) return;
    if (!hasPlayed && choice + 1 < urls.length) return choice++, start();
    const message = await failureOf(ending, urls[choice], isLive, hasPlayed);
    choice = 0;
    if (stopped.signal.aborted) return;
    onState?.(message === undefined ? { kind: "waiting" } : { kind: "failed", message });
    if (message === undefined) timer = setTimeout(start, RETRY_MS);
  };
  const listen = (type: string, listener: () => void) => video.addEventListener(type, listener, stopped);
  // A browser that allows no autoplay leaves the first picture showing, with the controls.
  listen("loadedmetadata", () => video.play().catch(() => {}));
  listen("loadeddata", () => {
    hasPlayed = true;
    onState?.({ kind: "playing" });
  });
  listen("ended", () => isLive && detach && end({ kind: "over" }));
  listen("error", () => detach && end({ kind: "undecodable" }));
  onState?.({ kind: "waiting" });
  start();
  return {
    stop() {
      stopped.abort();
      clearTimeout(timer);
      release();
    },
  };
}

/** Gives nothing if it is worth another try. */
async function failureOf(ending: Ending, url: URL, isLive: boolean, hasPlayed: boolean): Promise<string | undefined> {
  // A publisher that changes its codecs can upset a decoder, and a fresh one will do.
  if (isLive && (hasPlayed || ending.kind === "over")) return undefined;
  if (ending.kind === "refused") return ending.message;
  if (ending.kind === "unsupported") return "This browser cannot play that format.";
  if (ending.kind !== "network") return "This browser cannot decode the stream.";
  if (isLive && ending.status === 404) return undefined;
  // Neither library hands over the body of an error, where the server says what is wrong.
  const response = await fetch(url.href.replace(/^ws/, "http")).catch(() => undefined);
  if (response === undefined || response.ok || (isLive && (response.status === 404 || response.status >= 500))) {
    await response?.body?.cancel();
    return isLive ? undefined : "The connection to the server was lost.";
  }
  return (await response.text()).trim();
}
