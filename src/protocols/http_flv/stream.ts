import { Player } from "../../core/playback/player.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
import type { Viewer } from "../../core/playback/viewer.ts";
import { withTracksQuery } from "../../media/flv/capabilities.ts";
import { encodeTags } from "../../media/flv/tags.ts";
import { WEB_PLAYER } from "../../media/survey.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { wantsWebSocket } from "../../net/http/websocket.ts";
import { expectPublisher, notOnAir } from "../common/on_air.ts";
import { FlvOpening } from "./opening.ts";

export interface FlvStreamOptions {
  /** Ends the stream. */
  readonly signal?: AbortSignal;
  /** Where a file starts. */
  readonly fromMs?: number;
  readonly onDropped?: (messages: number) => void;
}

export const FLV_TYPE = "video/x-flv";
/** `X-Accel-Buffering` keeps nginx from holding frames back. */
const HEADERS = { "Content-Type": FLV_TYPE, "Cache-Control": "no-store", "X-Accel-Buffering": "no" };
/** A WebSocket in a browser cannot hold its sender back, so a file goes at its own pace, this far ahead. */
const PACING = { minBufferMs: 5000, stepMs: 500 };

/**
 * Sends a source as FLV, in a response or a WebSocket, until it ends or its publisher leaves. It passes no gate. Rejects
 * with a `Refusal`.
 */
export async function streamFlv(exchange: Exchange, source: PlaySource, options: FlvStreamOptions = {}): Promise<void> {
  const isSocket = wantsWebSocket(exchange.request);
  if (isSocket) exchange.upgrade();
  const over = Promise.withResolvers<void>();
  const opening = new FlvOpening({
    start(fileHeader) {
      if (!isSocket) exchange.open(200, HEADERS);
      exchange.write(fileHeader);
      if (!exchange.wantsBody) over.resolve();
    },
    send: (batch) => exchange.writeShared(batch, encodeTags),
  });
  const { outbox } = exchange;
  const viewer: Viewer = {
    capabilities: withTracksQuery(WEB_PLAYER, exchange.query),
    get backlogBytes() {
      return outbox.backlogBytes;
    },
    send: (batch) => opening.send(batch),
    dropped: (packets) => options.onDropped?.(packets.length),
    drained: () => outbox.drained(),
    notify(event) {
      if (event.kind === "refused") over.reject(event.refusal);
      else if (event.kind === "complete") over.resolve();
    },
  };
  const player = new Player({
    viewer,
    pacing: PACING,
    endsWithPublisher: true,
    resolve: () => Promise.resolve(source),
    settled: () => Promise.resolve(),
  });
  const ended = new AbortController();
  for (const signal of [exchange.signal, options.signal]) {
    if (signal?.aborted) return;
    // At once, so that the stream is reported as stopped before its client leaves.
    signal?.addEventListener("abort", () => (player.close(), over.resolve()), { signal: ended.signal });
  }
  try {
    // A WebSocket has been answered already, and can wait for a publisher as long as RTMP does.
    if (source.kind === "live" && !isSocket) {
      expectPublisher(source.open(), ended.signal, () => over.reject(notOnAir()));
    }
    const request = { name: "", from: options.fromMs ?? 0, lengthMs: Infinity, isUnpaced: !isSocket };
    await Promise.all([player.play(request, true), over.promise]);
    opening.settle();
  } finally {
    ended.abort();
    player.close();
    opening.close();
  }
}
