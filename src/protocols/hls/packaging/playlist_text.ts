/** The text of playlists (RFC 8216 and its second edition). Every name in one is ours, and none is a user's. */

import type { VideoFormat } from "../../../media/codecs/format.ts";
import { type Formats, listOf } from "../../../media/mp4/muxer/muxer.ts";

/**
 * A playlist that many viewers share, split after each URI. Joining it with a viewer's query gives that viewer's
 * playlist.
 */
export type PlaylistText = readonly string[];

/** What a multivariant playlist says of one variant. */
export interface Variant {
  /** The formats of all listed segments, starting with those most likely to be played first. */
  readonly formats: readonly Formats[];
  readonly peakBitsPerSecond: number;
  readonly averageBitsPerSecond: number;
  /** The highest rate of the video, in frames a second. */
  readonly frameRate: number | undefined;
  /** Every segment starts with a keyframe. */
  readonly hasIndependentSegments: boolean;
  /** The video carries CEA-608 captions. */
  readonly hasCaptions: boolean;
}

/** All that a multivariant playlist lists. Each index is for `playlistName`. */
export interface Multivariant {
  readonly variants: readonly (Variant & { readonly index: number })[];
  readonly alternativeAudio: readonly number[];
}

/** This lies beside a stream's own address, so a relative link to it works behind a proxy that adds a path prefix. */
export const MEDIA_FOLDER = ".hls";
/** `EXT-X-MAP` needs this version, and nothing that we write needs a later one. */
export const OPENING_LINES: readonly string[] = ["#EXTM3U", "#EXT-X-VERSION:6"];
export const END_LINE = "#EXT-X-ENDLIST";
const QUERY_MARK = "\0";
const TOKEN_BYTES = 12;
const AUDIO_GROUP = '"audio"';
const CAPTION_GROUP = '"cc"';
/** The captions do not say what language they are in. The first channel is the one that every encoder fills. */
const CAPTION_LINE =
  `#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID=${CAPTION_GROUP},NAME="CC1",INSTREAM-ID="CC1",AUTOSELECT=YES`;
/** By transfer characteristics. Any others, and none, mean SDR. */
const HDR_RANGES: ReadonlyMap<number | undefined, string> = new Map([[16, "PQ"], [18, "HLG"]]);

export function uri(fileName: string): string {
  return fileName + QUERY_MARK;
}

export function textOf(lines: readonly string[]): PlaylistText {
  return `${lines.join("\n")}\n`.split(QUERY_MARK);
}

export function withoutEnd(text: PlaylistText): PlaylistText {
  return text.with(-1, text.at(-1)!.replace(`${END_LINE}\n`, ""));
}

export function seconds(timeMs: number): string {
  return (timeMs / 1000).toFixed(3);
}

/** A file's name cannot be guessed, so that even a cache in front of us gives it only to those who were told it. */
export function newToken(): string {
  return crypto.getRandomValues(new Uint8Array(TOKEN_BYTES)).toHex();
}

/** `index` counts a stream's or a title's renditions, of which it is itself the first. */
export function playlistName(index: number): string {
  return index === 0 ? "media.m3u8" : `media-${index}.m3u8`;
}

/** The reverse of `playlistName`. */
export function playlistIndexOf(fileName: string): number | undefined {
  const match = /^media(?:-([1-9]\d{0,2}))?\.m3u8$/.exec(fileName);
  return match === null ? undefined : Number(match[1] ?? 0);
}

export function multivariantText({ variants, alternativeAudio }: Multivariant): PlaylistText {
  const link = (index: number) => uri(`${MEDIA_FOLDER}/${playlistName(index)}`);
  const audioLine = (number: number) => `#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=${AUDIO_GROUP},NAME="Audio ${number}"`;
  // The default sound has no playlist of its own, because it is in each variant's segments.
  const audioLines = alternativeAudio.length === 0 ? [] : [
    `${audioLine(1)},DEFAULT=YES,AUTOSELECT=YES`,
    ...alternativeAudio.map((index, at) => `${audioLine(at + 2)},URI="${link(index)}"`),
  ];
  const audioGroup = audioLines.length === 0 ? [] : [`AUDIO=${AUDIO_GROUP}`];
  return textOf([
    ...OPENING_LINES,
    ...variants.every((variant) => variant.hasIndependentSegments) ? ["#EXT-X-INDEPENDENT-SEGMENTS"] : [],
    ...variants.some((variant) => variant.hasCaptions) ? [CAPTION_LINE] : [],
    ...audioLines,
    ...variants.flatMap((variant) => [
      `#EXT-X-STREAM-INF:${[...attributesOf(variant), ...audioGroup].join(",")}`,
      link(variant.index),
    ]),
  ]);
}

function attributesOf({ formats, peakBitsPerSecond, averageBitsPerSecond, frameRate, hasCaptions }: Variant): string[] {
  const all = formats.flatMap(listOf);
  const video = all.find((format) => format.kind === "video");
  // One for each codec, because players make a decoder from the list, and take two levels of H.264 for two tracks.
  const codecs = new Map(all.toReversed().map((format) => [format.configType, format.codecString]));
  const average = Math.max(1, Math.ceil(averageBitsPerSecond));
  return [
    `BANDWIDTH=${Math.max(average, Math.ceil(peakBitsPerSecond))}`,
    `AVERAGE-BANDWIDTH=${average}`,
    `CODECS="${[...new Set(all.map((format) => codecs.get(format.configType)))].join(",")}"`,
    ...video ? videoAttributes(video, frameRate) : [],
    ...hasCaptions ? [`CLOSED-CAPTIONS=${CAPTION_GROUP}`] : [],
  ];
}

function videoAttributes({ width, height, rotationDegrees, transfer }: VideoFormat, frameRate?: number): string[] {
  return [
    `RESOLUTION=${(rotationDegrees ?? 0) % 180 === 0 ? `${width}x${height}` : `${height}x${width}`}`,
    ...frameRate === undefined ? [] : [`FRAME-RATE=${frameRate.toFixed(3)}`],
    `VIDEO-RANGE=${HDR_RANGES.get(transfer) ?? "SDR"}`,
  ];
}
