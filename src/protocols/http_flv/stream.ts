import type { Refusal } from "../../base/refusal.ts";
import { playSource, type Receiver } from "../../core/playback/play_source.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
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
const SOCKET_AHEAD_MS = 5000;

/**
 * Sends a source as FLV, in a response or a WebSocket, until it ends or its publisher leaves. It passes no gate. Rejects
 * with a `Refusal`.
 */
export async function streamFlv(exchange: Exchange, source: PlaySource, options: FlvStreamOptions = {}): Promise<void> {
  const isSocket = wantsWebSocket(exchange.request);
  if (isSocket) exchange.upgrade();
  const ended = new AbortController();
  let refusal: Refusal | undefined;
  const opening = new FlvOpening({
    start(fileHeader) {
      if (!isSocket) exchange.open(200, HEADERS);
      exchange.write(fileHeader);
      if (!exchange.wantsBody) ended.abort();
    },
    send: (batch) => exchange.writeShared(batch, encodeTags),
  });
  const { outbox } = exchange;
  const receiver: Receiver = {
    capabilities: withTracksQuery(WEB_PLAYER, exchange.query),
    get backlogBytes() {
      return outbox.backlogBytes;
    },
    send: (batch) => opening.send(batch),
    dropped: (packets) => options.onDropped?.(packets.length),
    drained: () => outbox.drained(),
  };
  for (const signal of [exchange.signal, options.signal]) {
    if (signal?.aborted) return;
    signal?.addEventListener("abort", () => ended.abort(), { signal: ended.signal });
  }
  try {
    // A WebSocket has been answered already, and can wait for a publisher as long as RTMP does.
    if (source.kind === "live" && !isSocket) {
      expectPublisher(source.open(), ended.signal, () => {
        refusal = notOnAir();
        ended.abort();
      });
    }
    await playSource(source, receiver, {
      signal: ended.signal,
      fromMs: options.fromMs,
      aheadMs: isSocket ? SOCKET_AHEAD_MS : Infinity,
    });
    if (refusal !== undefined) throw refusal;
    opening.settle();
  } finally {
    ended.abort();

    opening.close();
  }
}
