/// <reference lib="dom" />
import mpegtsModule from "mpegts.js";

// The package is CommonJS, but its types describe an ES module.
const mpegts = mpegtsModule as unknown as typeof mpegtsModule.default;
mpegts.LoggingControl.enableAll = false;

/** Plays FLV until the returned function is called. */
export function play(video: HTMLVideoElement, url: string, isLive: boolean, onEnd: (why: string) => void): () => void {
  // A file is played as live too, because a preview cannot seek.
  const player = mpegts.createPlayer({ type: "flv", isLive: true, url: new URL(url, location.href).href }, {
    enableStashBuffer: false,
    liveSync: isLive,
    autoCleanupSourceBuffer: true,
  });
  const ended = () => onEnd("The server has ended the preview.");
  // mpegts.js cannot turn a picture, so the whole element is turned, and made small enough to fit its box.
  player.on(mpegts.Events.METADATA_ARRIVED, ({ rotation }: { rotation?: unknown } = {}) => {
    if (rotation !== 90 && rotation !== 180 && rotation !== 270) return;
    video.style.rotate = `${rotation}deg`;
    if (rotation !== 180) video.style.scale = String(video.clientHeight / video.clientWidth);
  });
  if (isLive) player.on(mpegts.Events.LOADING_COMPLETE, ended);
  player.on(mpegts.Events.ERROR, (type: string) => {
    if (type === mpegts.ErrorTypes.NETWORK_ERROR) ended();
    else onEnd("This browser cannot play the stream's codecs.");
  });
  player.attachMediaElement(video);
  player.load();
  return () => player.destroy();
}
