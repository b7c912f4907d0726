import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";

/** Long enough for a player that is started together with its encoder, and short enough for a mistyped name. */
const PUBLISHER_PATIENCE_MS = 5000;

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
  await sleep(patienceMs, AbortSignal.any([signal, seen.signal]));
  unwatch();
  return seen.signal.aborted;
}

/** Calls `giveUp` unless the stream is on the air soon. The signal calls that off. */
export function expectPublisher(stream: LiveStream, signal: AbortSignal, giveUp: () => void): void {
  isOnAirSoon(stream, signal).then((isOnAir) => isOnAir || signal.aborted || giveUp());
}
