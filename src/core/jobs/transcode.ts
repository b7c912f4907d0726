import { Refusal } from "../../base/refusal.ts";
import { aborted } from "../../base/timers.ts";
import { trackInfoOf } from "../../media/codecs/describe.ts";
import type { LiveStream } from "../live/live_stream.ts";
import { converted } from "../renditions/conversions.ts";
import { Derivation } from "../renditions/derivation.ts";
import { TooSlow } from "../renditions/encoding.ts";
import { parseLadder, type Rung } from "../renditions/ladder.ts";
import { withoutMetadataOf } from "../renditions/metadata.ts";
import { type Offer, renditionsOf } from "../renditions/renditions.ts";
import { audioTrack } from "../renditions/selections.ts";
import { NO_FFMPEG } from "../renditions/transcoder.ts";
import type { JobContext, JobPlan } from "./job_plan.ts";

type VideoRung = Extract<Rung, { height: number }>;

/** Makes renditions with one ffmpeg whenever the stream is on air. Throws a `TypeError` for a list that is not valid. */
export function transcodePlan(list: unknown): JobPlan {
  const ladder = parseLadder(list);
  return {
    kind: "transcode",
    slot: "transcode",
    identity: JSON.stringify(ladder),
    run: (context) => run(ladder, context),
  };
}

async function run(ladder: readonly Rung[], { stream, job, signal }: JobContext): Promise<void> {
  const rungs = ladder.filter((rung) => rung.height !== undefined);
  if (rungs.length > 0 && !stream.transcoder?.isAvailable) {
    stream.notices.add("transcode-no-ffmpeg", `it cannot be transcoded. ${NO_FFMPEG}`);
    throw new Refusal("failed", NO_FFMPEG);
  }
  using cleanUps = new DisposableStack();
  // The renditions get their sound from here, so that it is not converted again for each of them.
  const input = converted(stream, "aac");
  // Viewers do not watch these, but the streams that `Renditions` feeds from them.
  const outputs = rungs.map(() => stream.derive({ delay: 0 }, () => {}));
  /** The rungs that are being encoded, tallest first. Each of the others repeats the source. */
  let encoded: VideoRung[] = [];
  const shed = new Set<VideoRung>();
  const showState = () => job.set(stream.isOnAir ? "running" : "waiting");
  showState();
  cleanUps.defer(stream.watch((event) => {
    if (event === "publisher-gone") return shed.clear();
    encoded = [];
    showState();
  }));

  const derivation = new Derivation(input, outputs, {
    select: (packet) =>
      packet.track.kind === "video" && packet.track.id !== 0 ? undefined : withoutMetadataOf("video", packet),
    encodes: {
      kind: "video",
      keepsDecodeTimes: true,
      targetsFor(keyframe) {
        const { height = Infinity } = trackInfoOf(keyframe);
        encoded = rungs.filter((rung) => rung.height <= height && !shed.has(rung)).sort((a, b) => b.height - a.height);
        return rungs.map((rung) => encoded.includes(rung) ? { ...rung, codec: "avc1" } : undefined);
      },
      started: showState,
      failed(error) {
        job.set("retrying", error);
        if (!(error instanceof TooSlow) || encoded.length < 2) {
          return stream.notices.add("transcode-failed", `transcoding has failed, and starts again. ${error.message}`);
        }
        const tallest = encoded.shift()!;
        shed.add(tallest);
        const text = `the rendition ${tallest.name} is given up until the next broadcast. ${error.message}`;
        stream.notices.add(`transcode-shed ${tallest.name}`, text);
      },
    },
  });
  cleanUps.defer(() => derivation.stop());
  const hasBoth = () => new Set(stream.tracks.map(({ kind }) => kind)).size === 2;
  cleanUps.defer(
    renditionsOf(stream).offer(
      ladder.map((rung): Offer =>
        rung.height === undefined ? { name: rung.name, stream: input, select: audioTrack(0), isListed: hasBoth } : {
          name: rung.name,
          stream: outputs[rungs.indexOf(rung)],
          isListed: () => encoded.includes(rung),
        }
      ),
    ),
  );
  await aborted(signal);
  await drained(stream, [input, ...outputs]);
}

/** After a broadcast the encoder still has its last frames, which a recording of a rendition needs. */
async function drained(source: LiveStream, outputs: readonly LiveStream[]): Promise<void> {
  const over = Promise.withResolvers<void>();
  const look = () => (source.isOnAir || outputs.every(({ isOnAir }) => !isOnAir)) && over.resolve();
  using watches = new DisposableStack();
  for (const stream of [source, ...outputs]) watches.defer(stream.watch(look));
  look();
  await over.promise;
}
