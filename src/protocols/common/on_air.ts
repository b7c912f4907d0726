import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { Notices } from "../../core/live/notices.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
import { getLog } from "../../log/log.ts";

/** Long enough for a player that is started together with its encoder, and short enough for a mistyped name. */
const PUBLISHER_PATIENCE_MS = 5000;

/** A camera may need this much longer to answer and to reach a keyframe. */
const ON_DEMAND_PATIENCE_MS = 15_000;

/** What to add to a viewer's wait for the first picture. */
export function extraPatienceMs(stream: LiveStream): number {
  return stream.startsOnDemand ? ON_DEMAND_PATIENCE_MS : 0;
}

export function notOnAir(): Refusal {
  return new Refusal("not-found", "Nobody is publishing that stream.");
}

/** Resolves as soon as the stream is on the air, or to false when the time is up or the signal aborts. */
export async function isOnAirSoon(
  stream: LiveStream,
  signal: AbortSignal,
  patienceMs = PUBLISHER_PATIENCE_MS,
): Promise<boolean> {
  if (stream.isOnAir) return true;
  const seen = new AbortController();
  const unwatch = stream.watch((event) => event === "on-air" && seen.abort());
  const over = AbortSignal.any([signal, seen.signal]);
  await sleep(patienceMs, over);
  // This is asked only now, because an edge first has to hear from its origin that the stream is pulled on demand.
  if (extraPatienceMs(stream) > 0) await sleep(extraPatienceMs(stream), over);
  unwatch();
  return seen.signal.aborted;
}

/** Calls `giveUp` unless the stream is on the air soon. The signal calls that off. */
export function expectPublisher(stream: LiveStream, signal: AbortSignal, giveUp: () => void): void {
  isOnAirSoon(stream, signal).then((isOnAir) => isOnAir || signal.aborted || giveUp());
}

/** A file has no list of notices, so its viewer logs each one once. */
export function noticesOf(source: PlaySource): Notices["add"] {
  return (source.kind === "live"
    ? source.open().notices
    : new Notices((text) => getLog("server").warning(`Playing a file: ${text}`))).add;
}
