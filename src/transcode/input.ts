import { encodeFileHeader, encodeTags } from "../media/flv/tags.ts";
import { CODEC_IDS } from "../media/matroska/ebml.ts";
import { encodeMatroskaFrames, encodeMatroskaHeader } from "../media/matroska/muxer.ts";
import type { Packet } from "../media/packet.ts";

/** The time of the first frame that ffmpeg gets. It leaves room for what is shown, or an encoder puts, before that. */
const FIRST_MS = 1000;

/** One track as ffmpeg reads it: in Matroska, or in FLV if it is in one of the older codecs that only FLV has. */
export class Input {
  readonly format: "matroska" | "flv";
  /** What to add to the times that come out of ffmpeg, to put them back on the track's timeline. */
  readonly offsetMs: number;
  readonly header: Uint8Array;

  constructor(keyframe: Packet, fps: number) {
    const { kind, codec } = keyframe.track;
    this.format = CODEC_IDS.has(codec) ? "matroska" : "flv";
    this.offsetMs = keyframe.timeMs - FIRST_MS;
    this.header = this.format === "flv"
      ? encodeFileHeader(kind === "audio", kind === "video")
      : encodeMatroskaHeader(keyframe, 1000 / fps);
  }

  encode(frames: readonly Packet[]): Uint8Array {
    const shifted = frames.filter(({ data }) => data.length > 0).map((frame) => frame.shifted(-this.offsetMs));
    return this.format === "flv" ? encodeTags(shifted) : encodeMatroskaFrames(shifted);
  }
}
