import { Refusal } from "../../base/refusal.ts";
import { aborted, sleep } from "../../base/timers.ts";
import { quote } from "../../log/log.ts";
import { Capabilities } from "../../media/flv/capabilities.ts";
import { makeMetadata, metadataIn } from "../../media/flv/data_message.ts";
import type { Packet } from "../../media/packet.ts";
import { addressInInstance } from "../access/address.ts";
import type { Instance } from "../apps/instance.ts";
import type { LiveStream, Publication } from "../live/live_stream.ts";
import { Player } from "../playback/player.ts";
import { nameOf, type PlayRequest, type PlaySource } from "../playback/playlist.ts";
import { Job } from "./job.ts";

/** A live stream has no buffer to fill, so files are sent as their frames fall due. */
export const REAL_TIME = { minBufferMs: 0, stepMs: 10 };
/** A loop of empty or broken items must not spin. */
const MIN_LAP_MS = 250;

/** Makes the server the publisher of a stream, fed from files and other live streams. */
export function startPlaylist(
  instance: Instance,
  stream: LiveStream,
  items: readonly PlayRequest[],
  isLooped: boolean,
): Job {
  return new Job(async (job, signal) => {
    const publication = stream.seize({ isServer: true, displaced: () => job.stop() });
    signal.addEventListener("abort", () => publication.end("stopped"));
    job.set("running");
    await feed(instance, stream, items, isLooped, publication.write, signal).finally(() => publication.end("stopped"));
  });
}

/** Loops the items whenever the stream's publisher is away. */
export function startFallback(instance: Instance, stream: LiveStream, items: readonly PlayRequest[]): Job {
  return new Job(async (job, signal) => {
    const failure = Promise.withResolvers<never>();
    const remove = stream.setFallback((write) => {
      const period = new AbortController();
      job.set("running");
      feed(instance, stream, items, true, write, period.signal).catch(failure.reject);
      return () => {
        period.abort();
        job.set("waiting");
      };
    });
    signal.addEventListener("abort", remove);
    // A mistyped name should show now, not when the encoder drops.
    const check = async () => {
      for (const item of items) if (job.isActive) await resolve(instance, stream, item);
      await aborted(signal);
    };
    await Promise.race([failure.promise, Promise.resolve().then(check)]).finally(remove);
  });
}

async function feed(
  instance: Instance,
  target: LiveStream,
  items: readonly PlayRequest[],
  isLooped: boolean,
  write: Publication["write"],
  signal: AbortSignal,
): Promise<void> {
  let lap = Promise.withResolvers<void>();
  let adding: Promise<unknown> = Promise.resolve();
  let hasStarted = false;
  let refusal: Refusal | undefined;
  const player = new Player({
    pacing: REAL_TIME,
    endsWithPublisher: true,
    resolve: (request) => resolve(instance, target, request),
    settled: () => adding.then(() => {}, () => {}),
    viewer: {
      capabilities: Capabilities.EVERYTHING,
      backlogBytes: 0,
      drained: () => Promise.resolve(),
      send(batch) {
        for (const packet of batch.content) write(asLive(packet));
      },
      notify(event) {
        if (event.kind === "start") hasStarted = true;
        else if (event.kind === "complete") lap.resolve();
        else if (event.kind === "refused") {
          if (refusal === undefined) {
            instance.log.warning(`The playlist of ${quote(target.key)} skips an item: ${event.refusal.message}`);
          }
          refusal = event.refusal;
        }
      },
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

/** Unlike a client, the server waits for a publisher only when the item says that it is live. */
async function resolve(instance: Instance, target: LiveStream, request: PlayRequest): Promise<PlaySource> {
  const address = addressInInstance(instance.folders, request.name);
  if (request.from === "live") return { kind: "live", open: () => instance.streams.open(address.key) };
  // A stream may play its own recording, but not itself.
  const from = address.key === target.key && request.from === "any" ? 0 : request.from;
  const source = await instance.findSource([address], from);
  if (
    source?.kind === "file" || (source !== undefined && from === "any" && instance.streams.find(address.key)?.isOnAir)
  ) return source;
  throw new Refusal("not-found", `There is no file or live stream named ${nameOf(request)}.`);
}

/** A file's duration would tell players that the live stream ends with it. */
export function asLive(packet: Packet): Packet {
  const fields = metadataIn(packet);
  // Subscribers are not told when a data keyframe is cleared, so a copy of one must not be kept.
  if (fields === undefined) return packet.role === "data-keyframe" ? packet.with({ role: "data" }) : packet;
  const { duration: _, ...rest } = fields;
  return makeMetadata(rest, packet.timeMs);
}
