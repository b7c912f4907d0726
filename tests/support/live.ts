/** Live streams, frames and subscribers for unit tests, with no server around them. */

import type { Batch } from "../../src/core/live/batch.ts";
import { LiveStream, type Publication } from "../../src/core/live/live_stream.ts";
import { makeFrame, makeTrack, type Packet } from "../../src/media/packet.ts";

export const [GRACE_MS, TAKEOVER_MS] = [5000, 3000];
const VIDEO = makeTrack("video", "avc1", Uint8Array.of(1));
const AUDIO = makeTrack("audio", ".mp3");

export function liveStream(settings = {}, announce = (_change: string) => {}, transcoder = undefined) {
  const logged: string[] = [];
  const note = (line: string) => void logged.push(line);
  const log = { debug: note, info: note, warning: note, error: note };
  const all = { delay: 0, graceMs: GRACE_MS, takeoverMs: TAKEOVER_MS, ...settings };
  return { stream: new LiveStream("cam", all as never, log as never, () => {}, announce, { transcoder }), logged };
}

export function publisher(isServer = false) {
  return {
    isServer,
    wasDisplaced: false,
    displaced() {
      this.wasDisplaced = true;
    },
  };
}

/** `k0 p40 a40` is a keyframe at 0 ms, and another picture and an audio frame at 40 ms. */
export function write(
  { write }: Pick<Publication, "write">,
  script: string,
  { video = VIDEO, data = Uint8Array.of(0) } = {},
) {
  for (const word of script.split(" ")) {
    const dtsUs = Number(word.slice(1)) * 1000;
    write(makeFrame(word[0] === "a" ? AUDIO : video, data, { dtsUs, isKeyframe: word[0] === "k" }));
  }
}

export class Sink {
  backlogBytes = 0;
  packets: Packet[] = [];
  droppedCount = 0;
  failure: Error | undefined;

  send(batch: Batch) {
    this.packets.push(...batch.content);
  }

  dropped(packets: readonly Packet[]) {
    this.droppedCount += packets.length;
  }

  failed(error: Error) {
    this.failure = error;
  }

  /** What has come since the last call, spelled as for `write`. A sequence header is `H`, and data is its handler's name. */
  take() {
    return this.packets.splice(0).map(({ track, role, isKeyframe, timeMs, payload }) => {
      if (role !== "frame") return payload.handler || "H";
      return (track.kind === "audio" ? "a" : isKeyframe ? "k" : "p") + timeMs;
    }).join(" ");
  }
}
