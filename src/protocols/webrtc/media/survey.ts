/** Looks at the start of a stream or a file, so that a viewer that cannot play it is told why before it connects. */

import { sleep } from "../../../base/timers.ts";
import type { Subscriber } from "../../../core/live/fan_out.ts";
import type { LiveStream } from "../../../core/live/live_stream.ts";
import type { PlaySource } from "../../../core/playback/playlist.ts";
import type { Packet, Track } from "../../../media/packet.ts";
import { extraPatienceMs, isOnAirSoon } from "../../common/on_air.ts";

/** An encoder that uses B-frames has sent one by then. */
const TELLING_PICTURES = 8;
/** How long a live stream is watched, at most, if it is on air and if it is not. */
const [ON_AIR_MS, OFF_AIR_MS] = [1000, 5000];
const MAX_FILE_READS = 4;

export class Survey {
  video: Track | undefined;
  audio: Track | undefined;
  /** A picture is shown before one that came earlier. WebRTC's decoders cannot take that. */
  hasBFrames = false;
  #pictureCount = 0;
  #last: Packet | undefined;

  get isEmpty(): boolean {
    return this.video === undefined && this.audio === undefined;
  }

  /** More of the stream would change nothing. Pictures that are shown as soon as they are decoded are never reordered. */
  get isSettled(): boolean {
    if (this.video === undefined) return this.audio !== undefined;
    return this.hasBFrames || this.#pictureCount >= TELLING_PICTURES ||
      (this.#last !== undefined && this.#last.ptsUs === this.#last.dtsUs);
  }

  add(packets: readonly Packet[]): void {
    for (const packet of packets) {
      const { track, role } = packet;
      if (track.id !== 0 || track.kind === "data" || (role !== "frame" && role !== "sequence-header")) continue;
      this[track.kind] = track;
      if (track.kind !== "video" || role !== "frame") continue;
      this.hasBFrames ||= isReordered(packet, this.#last);
      this.#last = packet;
      this.#pictureCount++;
    }
  }
}

export function isReordered(picture: Packet, before: Packet | undefined): boolean {
  return before !== undefined && !picture.isKeyframe && picture.ptsUs < before.ptsUs && picture.dtsUs >= before.dtsUs;
}

/** The survey of a live stream is empty if nobody publishes it. With `waits`, a publisher has a few seconds to come. */
export async function surveyOf(source: PlaySource, waits: boolean, signal: AbortSignal): Promise<Survey> {
  const survey = new Survey();
  if (source.kind === "live") {
    await watchLive(source.open(), survey, waits, signal);
    return survey;
  }
  await using clip = await source.open();
  try {
    const cursor = await clip.seek(0);
    survey.add(cursor.headers);
    for (let reads = 0; reads < MAX_FILE_READS && (reads === 0 || !survey.isSettled); reads++) {
      survey.add(await cursor.read());
    }
  } catch (error) {
    throw source.refusalFor(error);
  }
  return survey;
}

async function watchLive(stream: LiveStream, survey: Survey, waits: boolean, signal: AbortSignal): Promise<void> {
  const settled = new AbortController();
  const subscriber: Subscriber = {
    backlogBytes: 0,
    send({ content }) {
      survey.add(content);
      if (survey.isSettled) settled.abort();
    },
    failed: () => settled.abort(),
  };
  const unwatch = stream.watch(() => {});
  stream.subscribe(subscriber);
  const over = AbortSignal.any([signal, settled.signal]);
  await sleep(stream.isOnAir ? ON_AIR_MS : waits ? OFF_AIR_MS : 0, over);
  if (waits && !stream.isOnAir && extraPatienceMs(stream) > 0 && await isOnAirSoon(stream, over, 0)) {
    await sleep(ON_AIR_MS, over);
  }
  stream.unsubscribe(subscriber);
  // An edge pulls a stream only while it is watched, so this watch lasts as long as the viewer.
  if (signal.aborted) unwatch();
  else signal.addEventListener("abort", unwatch);
}
