import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";

/** Long enough for a player that is started together with its encoder, and short enough for a mistyped name. */
const PUBLISHER_PATIENCE_MS = 5000;

export function notOnAir(): Refusal {
  return new Refusal("not-found", "Nobody is publishing that stream.");
}

/** Calls `giveUp` unless the stream is on the air soon. The signal calls that off. */
export function expectPublisher(stream: LiveStream, signal: AbortSignal, giveUp: () => void): void {
  if (stream.isOnAir) return;
  const seen = new AbortController();
  const unwatch = stream.watch((event) => event === "on-air" && seen.abort());
  const either = AbortSignal.any([signal, seen.signal]);
  sleep(PUBLISHER_PATIENCE_MS, either).then(() => {
    unwatch();
    if (!either.aborted) giveUp();
  });
}
