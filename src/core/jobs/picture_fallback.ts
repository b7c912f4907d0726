/** The job that shows a PNG or JPEG file while a stream's publisher is away. */

import { Refusal } from "../../base/refusal.ts";
import { aborted, sleep } from "../../base/timers.ts";
import { describeTrack, fitsMp4, trackInfoOf } from "../../media/codecs/describe.ts";
import { isSameFormat, makeFrame, type MediaKind, type Packet } from "../../media/packet.ts";
import { addressInInstance } from "../access/address.ts";
import type { Subscriber } from "../live/fan_out.ts";
import type { Publication } from "../live/live_stream.ts";
import { AAC_TRACK, NO_FFMPEG } from "../renditions/transcoder.ts";
import type { JobContext, JobPlan } from "./job_plan.ts";

const MAX_PICTURE_BYTES = 32 * 1024 * 1024;
/** The picture is encoded once, as one GOP, which is then sent again and again. */
const GOP = { fps: 25, frameCount: 50 };
const FRAME_US = 1_000_000 / GOP.fps;
/** For a stream whose own sound is not known or has no frame of silence. */
const USUAL_SOUND = makeFrame(AAC_TRACK, new Uint8Array(), { dtsUs: 0 });

export function isPictureName(name: string): boolean {
  return /\.(png|jpe?g)$/i.test(name);
}

/** The picture gets the size of the last publisher's video, and the silence the format of its sound. */
export function pictureFallbackPlan(name: string): JobPlan {
  async function run({ scope, stream, job, signal }: JobContext): Promise<void> {
    const { transcoder } = stream;
    if (!transcoder?.isAvailable) throw new Refusal("failed", NO_FFMPEG);
    const image = await readPicture(scope, name);
    const failure = Promise.withResolvers<never>();
    failure.promise.catch(() => {});
    /** A keyframe of each default track of the latest publisher. */
    let samples: Partial<Record<MediaKind, Packet>> = {};
    let isNewPublisher = true;
    let encoded: { readonly key: string; readonly gop: Promise<Packet[]> } | undefined;
    const encode = () => {
      const { width, height } = samples.video ? trackInfoOf(samples.video) : {} as Record<string, undefined>;
      const size = width && height ? { width, height } : undefined;
      const key = JSON.stringify(size ?? null);
      if (encoded?.key !== key) {
        (encoded = { key, gop: transcoder.still({ image, size, ...GOP }) }).gop.catch(failure.reject);
      }
      return encoded.gop;
    };
    const observer: Subscriber = {
      backlogBytes: 0,
      failed: failure.reject,
      restarted: () => isNewPublisher = true,
      send({ frames }) {
        for (const frame of stream.isShowingFallback ? [] : frames) {
          const kind = frame.track.kind as MediaKind;
          if (!frame.isKeyframe || frame.track.id !== 0) continue;
          if (isNewPublisher) samples = {};
          isNewPublisher = false;
          if (isSameFormat(frame.track, samples[kind]?.track)) continue;
          samples[kind] = frame.with({ payload: frame.payload.detached() });
          // It is encoded ahead of need, so that it can stand in at once.
          if (kind === "video") encode();
        }
      },
    };
    using cleanUps = new DisposableStack();
    stream.subscribe(observer);
    cleanUps.defer(() => stream.unsubscribe(observer));
    if (signal.aborted) return;
    cleanUps.defer(stream.setFallback((write) => {
      const publisherBack = new AbortController();
      const sound = samples.audio ?? (samples.video === undefined ? USUAL_SOUND : undefined);
      job.set("running");
      encode().then((gop) => loop(gop, sound, write, publisherBack.signal)).catch(failure.reject);
      return () => {
        publisherBack.abort();
        job.set("waiting");
      };
    }));
    await Promise.race([failure.promise, aborted(signal)]);
  }
  return { kind: "fallback", slot: "fallback", identity: name, run };
}

async function readPicture(
  { application: { library }, folders }: JobContext["scope"],
  name: string,
): Promise<Uint8Array> {
  const path = await library.find(addressInInstance(folders, name), [""]);
  if (path === undefined) throw new Refusal("not-found", `There is no picture named ${name}.`);
  if ((await Deno.stat(path)).size <= MAX_PICTURE_BYTES) return await Deno.readFile(path);
  throw new Refusal("limit", `A picture may have at most ${MAX_PICTURE_BYTES} bytes.`);
}

async function loop(
  gop: readonly Packet[],
  sound: Packet | undefined,
  write: Publication["write"],
  signal: AbortSignal,
): Promise<void> {
  const silence = sound && (silenceLike(sound) ?? silenceLike(USUAL_SOUND));
  const startMs = performance.now();
  for (let count = 0, soundUs = 0; !signal.aborted; count++) {
    const dtsUs = count * FRAME_US;
    const { track, data, isKeyframe } = gop[count % gop.length];
    write(makeFrame(track, data, { dtsUs, isKeyframe }));
    for (; silence !== undefined && soundUs <= dtsUs; soundUs += silence.durationUs) {
      write(makeFrame(silence.track, silence.data, { dtsUs: Math.round(soundUs) }));
    }
    await sleep(startMs + (dtsUs + FRAME_US) / 1000 - performance.now(), signal);
  }
}

function silenceLike(sample: Packet): (Pick<Packet, "track" | "data"> & { readonly durationUs: number }) | undefined {
  const format = fitsMp4(sample.track) ? describeTrack(sample.track, sample) : undefined;
  if (format?.kind !== "audio" || format.silentFrame === undefined) return undefined;
  const [{ durationTicks }] = format.toSamples(format.silentFrame);
  return { track: sample.track, data: format.silentFrame, durationUs: 1e6 * durationTicks / format.sampleRateHz };
}
