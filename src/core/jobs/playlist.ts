/** The jobs that feed a stream from a list of files and other live streams. */

import { Refusal } from "../../base/refusal.ts";
import { aborted, sleep } from "../../base/timers.ts";
import { quote } from "../../log/log.ts";
import { addressInInstance } from "../access/address.ts";
import type { Publication } from "../live/live_stream.ts";
import { findSource } from "../playback/find_source.ts";
import { nameOf, type PlayRequest, type PlaySource } from "../playback/playlist.ts";
import { createStreamPlayer } from "../playback/stream_player.ts";
import { FEED_SLOT, type JobContext, type JobPlan, type JobScope } from "./job_plan.ts";

/** Keeps a loop of empty or broken items from spinning. */
const MIN_LAP_MS = 250;

/** Makes the server the stream's publisher. */
export function playlistPlan(key: string, items: readonly PlayRequest[], isLooped: boolean): JobPlan {
  async function run({ scope, stream, job, signal }: JobContext): Promise<void> {
    const publication = stream.seize({ isServer: true, displaced: () => job.stop() });
    signal.addEventListener("abort", () => publication.end("stopped"));
    job.set("running");
    await playItems(scope, key, items, isLooped, publication.write, signal).finally(() => publication.end("stopped"));
  }
  const identity = JSON.stringify([items, isLooped]);
  return { kind: "play", slot: FEED_SLOT, identity, sourceKeys: liveKeysOf(key, items), run };
}

/** Loops the items whenever the stream's publisher is away. */
export function fallbackPlan(key: string, items: readonly PlayRequest[]): JobPlan {
  async function run({ scope, stream, job, signal }: JobContext): Promise<void> {
    const failure = Promise.withResolvers<never>();
    const remove = stream.setFallback((write) => {
      const publisherBack = new AbortController();
      job.set("running");
      playItems(scope, key, items, true, write, publisherBack.signal).catch(failure.reject);
      return () => {
        publisherBack.abort();
        job.set("waiting");
      };
    });
    signal.addEventListener("abort", remove);
    // The items are looked up now, so that a mistyped name shows at once and not when the encoder drops.
    const check = async () => {
      for (const item of items) if (job.isActive) await resolve(scope, key, item);
      await aborted(signal);
    };
    await Promise.race([failure.promise, Promise.resolve().then(check)]).finally(remove);
  }
  const identity = JSON.stringify(items);
  return { kind: "fallback", slot: "fallback", identity, sourceKeys: liveKeysOf(key, items), run };
}

/** The keys of the items that are live streams, or may be. */
function liveKeysOf(ownKey: string, items: readonly PlayRequest[]): Set<string> {
  return new Set(items.flatMap(({ name, from }) => {
    const { key } = addressInInstance([], name);
    return from === "live" || (from === "any" && key !== ownKey) ? key : [];
  }));
}

async function playItems(
  scope: JobScope,
  key: string,
  items: readonly PlayRequest[],
  isLooped: boolean,
  write: Publication["write"],
  signal: AbortSignal,
): Promise<void> {
  let lap = Promise.withResolvers<void>();
  let adding: Promise<unknown> = Promise.resolve();
  let hasStarted = false;
  let refusal: Refusal | undefined;
  const player = createStreamPlayer({
    write,
    endsWithPublisher: true,
    resolve: (request) => resolve(scope, key, request),
    settled: () => adding.then(() => {}, () => {}),
    notify(event) {
      if (event.kind === "start") hasStarted = true;
      else if (event.kind === "complete") lap.resolve();
      else if (event.kind === "refused") {
        if (refusal === undefined) {
          scope.log.warning(`The playlist of ${quote(key)} skips an item: ${event.refusal.message}`);
        }
        refusal = event.refusal;
      }
    },
  });
  signal.addEventListener("abort", () => {
    player.close();
    lap.resolve();
  });
  try {
    do {
      const startMs = performance.now();
      lap = Promise.withResolvers();
      hasStarted = false;
      adding = items.reduce((before, item) => before.then(() => player.play(item, false)), Promise.resolve());
      await adding;
      if (signal.aborted) return;
      if (!hasStarted) throw refusal ?? new Refusal("not-found", "The playlist is empty.");
      await lap.promise;
      if (performance.now() - startMs < MIN_LAP_MS && isLooped) await sleep(MIN_LAP_MS, signal);
    } while (isLooped && !signal.aborted);
  } finally {
    player.close();
  }
}

/** Unlike a client, the server waits for a publisher only if the item says that it is live. */
async function resolve(scope: JobScope, ownKey: string, request: PlayRequest): Promise<PlaySource> {
  const address = addressInInstance(scope.folders, request.name);
  if (request.from === "live") return { kind: "live", open: () => scope.streams.openToPlay(address.key) };
  // A stream may play its own recording, but not itself.
  const from = address.key === ownKey && request.from === "any" ? 0 : request.from;
  const source = await findSource(scope, [address], from);
  if (source?.kind === "file" || (source !== undefined && from === "any" && scope.streams.isOnAir(address.key))) {
    return source;
  }
  throw new Refusal("not-found", `There is no file or live stream named ${nameOf(request)}.`);
}
