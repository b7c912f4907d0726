/// <reference lib="dom" />
/** The video element of the pages that have one, and the form that chooses what it plays. */

import { play, type Playback } from "/samples/player.js";
import { enableCopying, find, onSubmit, showStatus } from "./page.ts";

let playback: Playback | undefined;

/** `stream` is `application/name[?query]`, and `format` is `flv`, `ws`, `hls` or `webrtc`. The host is always this page's. */
export function addressOf(stream: string, format: string): URL {
  // People paste the URL that they publish to, or that `afterglow sign` printed.
  const [, path, query = ""] = /^(?:[a-z]+:\/\/[^/]*)?\/*([^?]*)(\?.*)?$/is.exec(stream.trim())!;
  const name = path.replace(/(\.flv|\.m3u8|\/whep)$/, "");
  const url = new URL(location.origin);
  url.pathname = name + (format === "webrtc" ? "/whep" : format === "hls" ? ".m3u8" : ".flv");
  url.search = query;
  if (format === "ws") url.protocol = url.protocol.replace("http", "ws");
  return url;
}

export function show(addresses: readonly URL[], isLive: boolean): void {
  const video = find<HTMLVideoElement>("video");
  const describe = () => {
    const picture = video.videoWidth === 0 ? "sound only" : `${video.videoWidth} × ${video.videoHeight}`;
    showStatus(`${isLive ? "Live" : "Loaded"}, ${picture}${video.muted ? ", muted" : ""}`, "good");
  };
  playback?.stop();
  playback = play(video, addresses, {
    isLive,
    onState({ kind, message = isLive ? "Waiting for the stream" : "Loading" }) {
      const isPlaying = kind === "playing";
      find(".curtain").hidden = isPlaying;
      find("#curtain").textContent = message;
      video.onresize = video.onvolumechange = isPlaying ? describe : null;
      if (isPlaying) describe();
      else if (kind === "failed") showStatus("Cannot play", "bad");
      else showStatus(isLive ? "Off the air" : "Loading");
    },
  });
}

/** Plays what the form says, now and whenever it is sent. The page's own address keeps the choice, to be passed on. */
export function followForm(isLive: boolean): void {
  const fields = { stream: find<HTMLInputElement>("#stream"), format: find<HTMLSelectElement>("#format") };
  const given = new URLSearchParams(location.search);
  for (const [name, field] of Object.entries(fields)) field.value = given.get(name) || field.value;
  if (fields.format.value === "") fields.format.selectedIndex = 0;
  const start = () => {
    const address = addressOf(fields.stream.value, fields.format.value);
    find("#address").textContent = address.href;
    show([address], isLive);
  };
  onSubmit("form", () => {
    history.replaceState(
      null,
      "",
      `?${new URLSearchParams({ stream: fields.stream.value, format: fields.format.value })}`,
    );
    start();
  });
  fields.format.addEventListener("change", () => fields.format.form!.requestSubmit());
  enableCopying();
  start();
}
