import { Refusal } from "../../base/refusal.ts";
import { isMetadata } from "../../media/flv/data_message.ts";
import type { MediaKind, Packet } from "../../media/packet.ts";
import { HeaderAnnouncer } from "../../media/repair/header_announcer.ts";
import type { Clip } from "../storage/clips.ts";
import type { Target, Transcoder } from "./transcoder.ts";

/** A track that is this far behind what has been read has ended or paused, and is not waited for. */
const MAX_SKEW_MS = 60_000;
/** An encoder that takes no frame for this long has hung. */
const MAX_STALL_MS = 60_000;

/** Encodes the given kinds of a file's default tracks, and passes all of it to `write` in the order of its times. */
export async function convertClip(
  clip: Clip,
  targets: ReadonlyMap<MediaKind, Target>,
  transcoder: Transcoder,
  write: (packets: readonly Packet[]) => Promise<void>,
): Promise<void> {
  const stop = new AbortController();
  const failure = Promise.withResolvers<never>();
  failure.promise.catch(() => {});
  const watchdog = () => setTimeout(() => failure.reject(new Refusal("failed", "ffmpeg has hung.")), MAX_STALL_MS);
  let timer = watchdog();
  const ready: Packet[] = [];
  const encoders = [...targets].map(([kind, target]) => {
    const { readable, writable } = new TransformStream<Packet[], Packet[]>();
    const state = { kind, input: writable.getWriter(), reachedMs: 0 };
    const onFrame = (_: number, frame: Packet) => {
      clearTimeout(timer);
      timer = watchdog();
      state.reachedMs = frame.timeMs;
      // An audio encoder begins with a frame of silence from before its input.
      if (frame.timeMs >= 0) ready.push(frame);
    };
    const done = transcoder.encode({ frames: readable, targets: [target], signal: stop.signal, onFrame });
    return Object.assign(state, { done: done.catch(failure.reject), hasKeyframe: false });
  });
  const announcer = new HeaderAnnouncer();
  const flush = (untilMs: number) => {
    const count = ready.sort((a, b) => a.dtsUs - b.dtsUs).findLastIndex(({ timeMs }) => timeMs <= untilMs) + 1;
    return write(ready.splice(0, count).flatMap((packet) => [announcer.headerBefore(packet) ?? [], packet].flat()));
  };
  try {
    const cursor = await clip.seek(0);
    for (let packets; (packets = await cursor.read()).length > 0;) {
      const wanted = packets.filter((one) => one.track.id === 0 && (one.role === "frame" || one.role === "data"));
      ready.push(...wanted.filter((one) => !targets.has(one.track.kind as MediaKind) && !isMetadata(one)));
      for (const encoder of encoders) {
        const frames = wanted.filter((one) =>
          one.track.kind === encoder.kind && (encoder.hasKeyframe ||= one.isKeyframe)
        );
        if (frames.length > 0) await Promise.race([encoder.input.write(frames), failure.promise]);
      }
      const readMs = packets.at(-1)!.timeMs;
      await flush(Math.max(readMs - MAX_SKEW_MS, Math.min(...encoders.map(({ reachedMs }) => reachedMs))));
    }
    for (const { input } of encoders) input.close().catch(() => {});
    await Promise.race([failure.promise, Promise.all(encoders.map(({ done }) => done))]);
    await flush(Infinity);
  } finally {
    stop.abort();
    clearTimeout(timer);
    for (const { input } of encoders) input.abort().catch(() => {});
  }
}
