import { MediaError } from "../media_file.ts";
import type { MediaKind, Packet, Track } from "../packet.ts";
import { describeAac } from "./aac.ts";
import { describeAc3, describeEac3 } from "./ac3.ts";
import { describeAv1 } from "./av1.ts";
import { describeAvc } from "./avc.ts";
import { describeFlac } from "./flac.ts";
import type { Describer, Format } from "./format.ts";
import { describeHevc } from "./hevc.ts";
import { describeMp3 } from "./mp3.ts";
import { describeOpus } from "./opus.ts";
import { carriesCaptions } from "./sei.ts";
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

export function fitsMp4({ kind, codec }: Track): boolean {
  return DESCRIBERS.has(`${kind} ${codec}`);
}

/**
 * Learns a track's format from its config and one of its keyframes. Gives `undefined` if they cannot be read.
 *
 * @throws {MediaError} If MP4 does not carry the codec.
 */
export function describeTrack({ kind, codec, config, rotationDegrees }: Track, keyframe: Packet): Format | undefined {
  const describe = DESCRIBERS.get(`${kind} ${codec}`);
  if (describe === undefined) {
    throw new MediaError("no-supported-track", `HLS cannot carry ${codec.replace(/[^ -~]/g, "?")} ${kind}`);
  }
  const format = describe(config ?? new Uint8Array(), keyframe.data);
  const isValid = format?.kind === "video"
    ? [format.width, format.height].every((side) => side > 0 && side <= MAX_SIDE_PIXELS)
    : format !== undefined && format.sampleRateHz >= MIN_SAMPLE_RATE_HZ;
  if (!isValid) return undefined;
  return format?.kind === "video" && rotationDegrees ? { ...format, rotationDegrees } : format;
}

/** What is known of a track. Sizes and rates are missing where the codec is unknown or its config cannot be read. */
export interface TrackInfo {
  readonly kind: MediaKind;
  readonly id: number;
  readonly codec: string;
  readonly width?: number;
  readonly height?: number;
  readonly sampleRateHz?: number;
  readonly channelCount?: number;
  /** Set if the video carries CEA-608 or CEA-708 captions. A live stream sets it at the first frame that has any. */
  readonly hasCaptions?: true;
}

export function trackInfoOf(keyframe: Packet): TrackInfo {
  const { kind, id, codec } = keyframe.track;
  const info = { kind: kind as MediaKind, id, codec, ...carriesCaptions(keyframe) && { hasCaptions: true as const } };
  const format = DESCRIBERS.has(`${kind} ${codec}`) ? describeTrack(keyframe.track, keyframe) : undefined;
  if (format === undefined) return info;
  return format.kind === "video"
    ? { ...info, width: format.width, height: format.height }
    : { ...info, sampleRateHz: format.sampleRateHz, channelCount: format.channelCount };
}
