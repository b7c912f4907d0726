import { Refusal } from "../base/refusal.ts";
import { AAC_TRACK, type EncodeRequest } from "../core/renditions/transcoder.ts";
import { getLog, messageOf } from "../log/log.ts";
import { MatroskaDemuxer } from "../media/matroska/demuxer.ts";
import { MediaError } from "../media/media_file.ts";
import { Packet } from "../media/packet.ts";
import { encodeArguments, LIBX264, type VideoEncoder } from "./arguments.ts";
import { Children } from "./children.ts";
import { hardwareEncoders } from "./hardware.ts";
import { Input } from "./input.ts";
import { Pictures } from "./pictures.ts";

/** A video encoder must be told the frame rate, which is measured over this many frames before it starts. */
const FRAMES_FOR_RATE = 4;
const [MIN_FPS, USUAL_FPS, MAX_FPS] = [1, 30, 120];
const TRIAL_LIMIT_MS = 3000;
/** Longer than one output of ffmpeg can lag behind another. */
const KEYFRAME_MEMORY_US = 10_000_000;

const log = getLog("server");

/** Does the work of `Ffmpeg`, once there is some. */
export class Encoder {
  readonly children: Children;
  readonly pictures: Pictures;
  readonly #candidates: typeof hardwareEncoders;
  #videoEncoder: Promise<VideoEncoder> | undefined;

  constructor(path: string, maxProcesses: number, closed: AbortSignal, candidates = hardwareEncoders) {
    this.children = new Children(path, maxProcesses, closed);
    this.pictures = new Pictures(this.children);
    this.#candidates = candidates;
  }

  async encode(request: EncodeRequest): Promise<void> {
    const [target] = request.targets;
    const batches = request.frames[Symbol.asyncIterator]();
    const opening: Packet[] = [];
    while (opening.length < (target.codec === "avc1" ? FRAMES_FOR_RATE : 1)) {
      const { done, value } = await batches.next();
      if (done) break;
      for (const frame of value) opening.push(frame);
    }
    if (opening.length === 0) return;
    // Only libx264 can aim at a quality instead of a bit rate.
    const mayUseHardware = target.codec === "avc1" && target.kbps !== undefined;
    const encoder = mayUseHardware ? await (this.#videoEncoder ??= this.#choose(opening)) : LIBX264;
    try {
      await this.#run({ ...request, frames: { [Symbol.asyncIterator]: () => batches } }, opening, encoder);
    } catch (error) {
      if (encoder !== LIBX264 && error instanceof Refusal && error.reason === "failed") {
        log.warning(`${encoder.name} has failed, so video is encoded with ${LIBX264.name} from now on`);
        this.#videoEncoder = Promise.resolve(LIBX264);
      }
      throw error instanceof MediaError
        ? new Refusal("failed", `ffmpeg's output cannot be read: ${error.message}.`)
        : error;
    }
  }

  #run({ frames, targets, signal, onFrame }: EncodeRequest, opening: Packet[], encoder: VideoEncoder): Promise<void> {
    const fps = frameRateOf(opening);
    const input = new Input(opening[0], fps);
    const demuxer = new MatroskaDemuxer();
    // Matroska counts whole milliseconds. A keyframe gets back its exact time, by which renditions are aligned.
    const keyframeTimesUs: number[] = [];
    const encode = (batch: readonly Packet[]) => {
      for (const frame of batch) if (frame.startsGop) keyframeTimesUs.push(frame.ptsUs);
      return input.encode(batch);
    };
    async function* bytes(): AsyncGenerator<Uint8Array> {
      yield input.header;
      yield encode(opening.splice(0));
      for await (const batch of frames) yield encode(batch);
    }
    return this.children.run({
      args: encodeArguments(input.format, targets, encoder, fps),
      input: bytes(),
      signal,
      onOutput(output) {
        for (const [index, { track, isKeyframe, ptsUs, payload }] of demuxer.demux(output)) {
          let timeUs = ptsUs + input.offsetMs * 1000;
          while (keyframeTimesUs[0] < timeUs - KEYFRAME_MEMORY_US) keyframeTimesUs.shift();
          if (isKeyframe) timeUs = keyframeTimesUs.find((exactUs) => Math.abs(exactUs - timeUs) < 1000) ?? timeUs;
          const known = track.codec === AAC_TRACK.codec ? AAC_TRACK : track;
          if (index < targets.length) onFrame(index, new Packet(known, "frame", isKeyframe, timeUs, timeUs, payload));
        }
      },
    });
  }

  /** Tries each hardware encoder on the first frames that need one. */
  async #choose(frames: readonly Packet[]): Promise<VideoEncoder> {
    for (const encoder of await this.#candidates()) {
      let works = false;
      const trial: EncodeRequest = {
        frames: (async function* () {})(),
        targets: [{ codec: "avc1", kbps: 1000 }],
        signal: AbortSignal.timeout(TRIAL_LIMIT_MS),
        onFrame: (_, frame) => works ||= frame.isKeyframe && frame.track.config !== undefined,
      };
      const problem = await this.#run(trial, [...frames], encoder).then(() => "it gave no picture", messageOf);
      if (works) {
        log.info(`Video is encoded with ${encoder.name}`);
        return encoder;
      }
      log.info(`${encoder.name} is not used: ${problem}`);
    }
    log.info(`Video is encoded with ${LIBX264.name}`);
    return LIBX264;
  }
}

function frameRateOf(frames: readonly Packet[]): number {
  const fps = (frames.length - 1) * 1e6 / (frames.at(-1)!.dtsUs - frames[0].dtsUs);
  return fps >= MIN_FPS && fps <= MAX_FPS ? fps : USUAL_FPS;
}
