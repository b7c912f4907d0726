/** The calls by which the browser module publishes and plays. The module imports this file, so it needs no Deno. */

import type { RefusalReason } from "../../base/refusal.ts";

/** `publish` and `play` take a stream's name and an SDP offer, and `publish` a mode too. `stop` takes a reply's `id`. */
export const MediaCall = { publish: "@webrtc.publish", play: "@webrtc.play", stop: "@webrtc.stop" } as const;

export type MediaReply =
  | {
    readonly id: string;
    readonly answer: string;
    readonly iceServers: readonly { urls: readonly string[]; username: string; credential: string }[];
  }
  | { readonly refusal: RefusalReason; readonly description: string };
