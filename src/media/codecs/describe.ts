import { bodyOf, codecOf } from "../flv/tag_body.ts";
import { MediaError } from "../media_file.ts";
import type { Packet } from "../packet.ts";
import { describeAac } from "./aac.ts";
import { describeAc3, describeEac3 } from "./ac3.ts";
import { describeAv1 } from "./av1.ts";
import { describeAvc } from "./avc.ts";
import { describeFlac } from "./flac.ts";
import type { Describer, Format } from "./format.ts";
import { describeHevc } from "./hevc.ts";
import { describeMp3 } from "./mp3.ts";
import { describeOpus } from "./opus.ts";
import { describeVp9 } from "./vp9.ts";

/** What fragmented MP4 carries, by track and FourCC. */
const DESCRIBERS: ReadonlyMap<string, Describer<Format>> = new Map<string, Describer<Format>>([
  ["video avc1", describeAvc],
  ["video hvc1", describeHevc],
  ["video av01", describeAv1],
  ["video vp09", describeVp9],
  ["audio mp4a", describeAac],
  ["audio .mp3", describeMp3],
  ["audio Opus", describeOpus],
  ["audio fLaC", describeFlac],
  ["audio ac-3", describeAc3],
  ["audio ec-3", describeEac3],
]);

/** What a sample entry's fields can hold. */
const MAX_SIDE_PIXELS = 0xffff;
const MIN_SAMPLE_RATE_HZ = 1000;

/**
 * Learns a track's format from a frame that stands alone, and the header before it. Gives nothing if those are missing or
 * cannot be read.
 *
 * @throws {MediaError} If MP4 does not carry the codec.
 */
export function describeTrack(header: Packet | undefined, frame: Packet): Format | undefined {
  const codec = codecOf(frame);
  const describe = DESCRIBERS.get(`${frame.track} ${codec}`);
  if (describe === undefined) {
    throw new MediaError("no-supported-track", `HLS cannot carry ${codec.replace(/[^ -~]/g, "?")} ${frame.track}`);
  }
  // A copy, so that a format does not keep a block of a file in memory.
  const format = describe(
    header && codecOf(header) === codec ? bodyOf(header).slice() : new Uint8Array(),
    bodyOf(frame),
  );
  const isSound = format?.kind === "video"
    ? [format.width, format.height].every((side) => side > 0 && side <= MAX_SIDE_PIXELS)
    : format !== undefined && format.sampleRateHz >= MIN_SAMPLE_RATE_HZ;
  return isSound ? format : undefined;
}
