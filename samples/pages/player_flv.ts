/// <reference lib="dom" />
import mpegtsModule from "mpegts.js";
import type { Ending } from "./player.ts";

// Its types describe an ES module, and it is CommonJS.
const mpegts = mpegtsModule as unknown as typeof mpegtsModule.default;
mpegts.LoggingControl.enableAll = false;

/** In seconds of buffer: it plays a little faster to stay near the target, and skips if it is far behind. */
const LIVE = {
  enableStashBuffer: false,
  autoCleanupSourceBuffer: true,
  liveSync: true,
  liveSyncTargetLatency: 0.3,
  liveSyncMaxLatency: 0.45,
  liveSyncPlaybackRate: 1.15,
  liveBufferLatencyChasing: true,
  liveBufferLatencyMaxLatency: 1.2,
  liveBufferLatencyMinRemain: 0.3,
};

/** Gives the function that undoes it. */
export function attachFlv(
  video: HTMLVideoElement,
  url: URL,
  isLive: boolean,
  end: (how: Ending) => void,
  onRotated?: () => void,
): () => void {
  if (!mpegts.isSupported()) {
    end({ kind: "unsupported" });
    return () => {};
  }
  const player = mpegts.createPlayer({ type: "flv", url: url.href, isLive }, isLive ? LIVE : { accurateSeek: true });
  player.on(mpegts.Events.ERROR, (type: string, detail: string, info?: { code?: number }) => {
    if (type !== mpegts.ErrorTypes.NETWORK_ERROR) return end({ kind: "undecodable" });
    end({ kind: "network", status: detail === mpegts.ErrorDetails.NETWORK_STATUS_CODE_INVALID ? info?.code ?? 0 : 0 });
  });
  // mpegts.js cannot turn a picture.
  player.on(mpegts.Events.METADATA_ARRIVED, (fields?: { rotation?: unknown }) => fields?.rotation && onRotated?.());
  if (isLive) player.on(mpegts.Events.LOADING_COMPLETE, () => end({ kind: "over" }));
  player.attachMediaElement(video);
  player.load();
  return () => player.destroy();
}
