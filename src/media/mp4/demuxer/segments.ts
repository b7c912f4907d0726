import { type ByteSource, MAX_PAYLOAD_BYTES, MediaError } from "../../media_file.ts";
import { makeFrame, type Packet } from "../../packet.ts";
import { type Box, invalidMp4 } from "../box.ts";
import { BoxScanner } from "./box_scanner.ts";
import { indexFragments, type SampleSink } from "./fragments.ts";
import { chooseTracks, type TrackHeader } from "./movie.ts";
import { loadMoov } from "./mp4_file.ts";
import type { StoredSample } from "./track_builder.ts";

/** For each track. It is over a quarter of an hour at 60 frames a second. */
const MAX_SEGMENT_SAMPLES = 65_536;

/** Makes frames of fragmented MP4 that comes as an initialization section and separate segments, as in HLS. */
export class Mp4SegmentDemuxer {
  readonly #mvex: Box;
  readonly #tracks: readonly SegmentTrack[];

  /** `warnings` say which tracks are left out. */
  private constructor(mvex: Box, tracks: readonly SegmentTrack[], readonly warnings: readonly string[]) {
    this.#mvex = mvex;
    this.#tracks = tracks;
  }

  /** Rejects with a `MediaError`, as `demux` does. */
  static async open(initialization: Uint8Array): Promise<Mp4SegmentDemuxer> {
    const moov = await loadMoov(new BoxScanner(sourceOf(initialization)));
    const choices = [chooseTracks(moov, "video"), chooseTracks(moov, "audio")];
    const tracks = choices.flatMap(({ headers }) => headers).map((header) => new SegmentTrack(header));
    const warnings = choices.flatMap(({ unsupported, problems }) => [
      ...unsupported.map((codec) => `Playing without ${codec}, which cannot be carried`),
      ...problems,
    ]);
    if (tracks.length > 0) return new Mp4SegmentDemuxer(moov.require("mvex"), tracks, warnings);
    throw new MediaError("no-supported-track", "The MP4 segments have no audio or video that can be carried");
  }

  /** Gives the frames in decode order, at the sender's own times. */
  async demux(segment: Uint8Array): Promise<Packet[]> {
    await indexFragments(this.#mvex, this.#tracks, new BoxScanner(sourceOf(segment)));
    // Samples may overlap, so a small segment could otherwise yield gigabytes.
    if (this.#tracks.reduce((sum, track) => sum + track.sampleBytes, 0) > segment.length) {
      throw invalidMp4("a segment is smaller than its samples");
    }
    return this.#tracks.flatMap((track) => track.takeFrames(segment)).sort((a, b) => a.dtsUs - b.dtsUs);
  }
}

class SegmentTrack implements SampleSink {
  decodeTicks = 0;
  #samples: (StoredSample & { readonly decodeTicks: number })[] = [];
  /** Decode times are this much earlier than stated, so that no frame is shown before it is decoded. */
  #leadTicks = 0;

  constructor(readonly header: TrackHeader) {}

  get sampleBytes(): number {
    return this.#samples.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  }

  claim(sampleCount: number): void {
    if (this.#samples.length + sampleCount <= MAX_SEGMENT_SAMPLES) return;
    throw invalidMp4(`a segment has over ${MAX_SEGMENT_SAMPLES} samples in one track`);
  }

  add(sample: StoredSample): void {
    this.#samples.push({ ...sample, decodeTicks: this.decodeTicks });
    this.#leadTicks = Math.max(this.#leadTicks, -sample.compositionTicks);
    this.decodeTicks += sample.durationTicks;
  }

  takeFrames(segment: Uint8Array): Packet[] {
    const { codecs, edit, ticksPerSecond } = this.header;
    const toUs = (ticks: number) =>
      Math.round(((ticks - edit.startTicks) / ticksPerSecond + edit.delayMs / 1000) * 1e6);
    return this.#samples.splice(0).filter(({ sizeBytes }) => sizeBytes > 0).map((sample) => {
      const { fileOffset, sizeBytes, decodeTicks } = sample;
      const codec = codecs[sample.descriptionNumber - 1];
      if (codec === undefined) throw invalidMp4("a sample has no description");
      if (fileOffset < 0 || fileOffset + sizeBytes > segment.length) {
        throw invalidMp4("a sample is outside its segment");
      }
      if (codec.prefixBytes + sizeBytes > MAX_PAYLOAD_BYTES) throw invalidMp4("a sample is too large for a message");
      // It is a copy, so that a frame that is cached does not keep the whole segment in memory.
      return makeFrame(codec.track, segment.slice(fileOffset, fileOffset + sizeBytes), {
        dtsUs: toUs(decodeTicks - this.#leadTicks),
        ptsUs: toUs(decodeTicks + sample.compositionTicks),
        isKeyframe: sample.isSync,
      });
    });
  }
}

function sourceOf(bytes: Uint8Array): ByteSource {
  return { sizeBytes: bytes.length, read: (offset, length) => Promise.resolve(bytes.slice(offset, offset + length)) };
}
