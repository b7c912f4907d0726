import { Refusal } from "../base/refusal.ts";
import type { Still } from "../core/renditions/transcoder.ts";
import { MatroskaDemuxer } from "../media/matroska/demuxer.ts";
import { MediaError } from "../media/media_file.ts";
import type { Packet } from "../media/packet.ts";
import { jpegArguments, stillArguments } from "./arguments.ts";
import type { Children } from "./children.ts";
import { Input } from "./input.ts";

/** Anyone who may watch can ask for pictures, so they take turns, and leave the other processes to live streams. */
const MAX_AT_ONCE = 2;
const MAX_WAITING = 256;
const LIMIT_MS = 15_000;

/** The short runs of ffmpeg, which work on one picture. */
export class Pictures {
  readonly #children: Children;
  readonly #waiting: (() => void)[] = [];
  #runningCount = 0;

  constructor(children: Children) {
    this.#children = children;
  }

  async jpegs(keyframe: Packet, heights: readonly (number | undefined)[]): Promise<Uint8Array[]> {
    const input = new Input(keyframe, 1);
    const args = jpegArguments(input.format, heights, keyframe.track.rotationDegrees);
    const frames = new Map(await this.#run(args, [input.header, input.encode([keyframe])]));
    if (heights.some((_, index) => !frames.has(index))) throw unreadable();
    return heights.map((_, index) => frames.get(index)!.data);
  }

  async still(still: Still): Promise<Packet[]> {
    const { image } = still;
    const format = image[0] === 0x89 && image[1] === 0x50 ? "png" : image[0] === 0xff && image[1] === 0xd8 && "jpeg";
    if (!format) throw new Refusal("invalid-structure", "The picture is neither a PNG nor a JPEG file.");
    const frames = await this.#run(stillArguments(`${format}_pipe`, still), [image]);
    if (frames.length === 0) throw unreadable();
    return frames.map(([, frame]) => frame);
  }

  async #run(args: readonly string[], input: readonly Uint8Array[]): Promise<[index: number, frame: Packet][]> {
    if (this.#waiting.length >= MAX_WAITING) throw new Refusal("limit", "Too many pictures are being made.");
    if (this.#runningCount < MAX_AT_ONCE) this.#runningCount++;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    const demuxer = new MatroskaDemuxer();
    const frames: [number, Packet][] = [];
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(), LIMIT_MS);
    try {
      await this.#children.run({
        args,
        input,
        signal: late.signal,
        onOutput: (bytes) => frames.push(...demuxer.demux(bytes)),
      });
    } catch (error) {
      throw error instanceof MediaError ? unreadable() : error;
    } finally {
      clearTimeout(timer);
      // The turn passes straight to the next in line.
      const next = this.#waiting.shift();
      if (next === undefined) this.#runningCount--;
      next?.();
    }
    if (late.signal.aborted) throw new Refusal("failed", `ffmpeg has made no picture in ${LIMIT_MS / 1000} s.`);
    return frames;
  }
}

function unreadable(): Refusal {
  return new Refusal("no-supported-track", "ffmpeg cannot read the picture.");
}
