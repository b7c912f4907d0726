import { equalBytes } from "../../base/bytes.ts";
import { codecName } from "../codecs/names.ts";
import { makeFrame, makeTrack, type Track } from "../packet.ts";
import { type FoundFrame, type FrameFinder, frameFinderOf, MIN_HEADER_BYTES } from "./audio_framing.ts";
import { ByteQueue } from "./byte_queue.ts";
import type { DemuxerHost } from "./host.ts";
import type { ElementaryStream, PesTimes } from "./pes.ts";

/** An Opus packet of 120 ms is the largest that any of the codecs has. */
const MAX_FRAME_BYTES = 64 * 1024;
/** After a loss a part of one frame is skipped. This much without any frame is something else. */
const MAX_SKIPPED_BYTES = 8192;

/** Makes frames of an audio stream. A PES packet's time is that of the first frame that starts in it. */
export class AudioStream implements ElementaryStream {
  readonly #codec: string;
  readonly #id: number;
  readonly #host: DemuxerHost;
  readonly #find: FrameFinder;
  readonly #held = new ByteQueue();
  #track: Track | undefined;
  /** The time of the next frame, counted on from the last timestamp. */
  #nextUs: number | undefined;
  /** A timestamp that applies from this position in what is held. */
  #stamp: { at: number; readonly timeUs: number } | undefined;
  #skippedBytes = 0;

  constructor(codec: string, id: number, opusChannelCode: number, host: DemuxerHost) {
    this.#codec = codec;
    this.#id = id;
    this.#host = host;
    this.#find = frameFinderOf(codec, opusChannelCode);
  }

  get heldBytes(): number {
    return this.#held.capacityBytes;
  }

  begin(times: PesTimes | undefined): void {
    // An Opus packet of silence is shorter than the headers of other codecs.
    if (this.#codec === "Opus") this.#takeFrames(1);
    if (times !== undefined) this.#stamp = { at: this.#held.sizeBytes, timeUs: times.ptsUs };
  }

  append(bytes: Uint8Array): void {
    this.#held.append(bytes);
    this.#takeFrames(MIN_HEADER_BYTES);
  }

  lose(): void {
    this.#held.discard(this.#held.sizeBytes);
    this.#nextUs = this.#stamp = undefined;
  }

  flush(): void {
    this.#takeFrames(1);
    this.lose();
  }

  #takeFrames(minBytes: number): void {
    const { bytes } = this.#held;
    let at = 0;
    while (bytes.length - at >= minBytes) {
      const frame = this.#find(bytes.subarray(at));
      // Other data looks like a frame now and then, so one that was found by searching has to be followed by another.
      const needsProof = this.#skippedBytes > 0 && at !== this.#stamp?.at;
      const end = at + (frame?.sizeBytes ?? 0);
      const isPossible = frame !== undefined && frame.sizeBytes <= MAX_FRAME_BYTES;
      if (isPossible && end + (needsProof ? MIN_HEADER_BYTES : 0) > bytes.length) break;
      if (!isPossible || (needsProof && this.#find(bytes.subarray(end)) === undefined)) {
        this.#skip();
        at++;
      } else {
        if (at >= (this.#stamp?.at ?? Infinity)) [this.#nextUs, this.#stamp] = [this.#stamp!.timeUs, undefined];
        this.#write(frame, bytes.slice(at + frame.dataAt, end));
        at = end;
      }
    }
    this.#held.discard(at);
    if (this.#stamp !== undefined) this.#stamp.at -= at;
  }

  #write({ config, durationUs }: FoundFrame, data: Uint8Array): void {
    this.#skippedBytes = 0;
    if (this.#nextUs === undefined || data.length === 0) return;
    if (this.#track === undefined || !equalBytes(config, this.#track.config)) {
      this.#track = makeTrack("audio", this.#codec, config, this.#id);
    }
    this.#host.write(makeFrame(this.#track, data, { dtsUs: Math.round(this.#nextUs) }));
    this.#nextUs += durationUs;
  }

  #skip(): void {
    if (++this.#skippedBytes !== MAX_SKIPPED_BYTES) return;
    const what = this.#codec === ".mp3"
      ? "MP2 audio"
      : `audio that is said to be ${codecName(this.#codec)}, but is not,`;
    this.#host.notice(`ts-audio-${this.#id}`, `${what} is left out. Set the encoder to AAC`);
  }
}
