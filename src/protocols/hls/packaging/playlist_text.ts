/** The text of playlists (RFC 8216 and its second edition). Every name in one is ours, and none is a user's. */

import type { VideoFormat } from "../../../media/codecs/format.ts";
import { type Formats, listOf } from "../../../media/mp4/muxer/muxer.ts";

/**
 * A playlist that many viewers share, split after each URI. Joining it with a viewer's query gives that viewer's
 * playlist.
 */
export type PlaylistText = readonly string[];

/** What a multivariant playlist says of its one variant. */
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

/** This lies beside a stream's own address, so a relative link to it works behind a proxy that adds a path prefix. */
export const MEDIA_FOLDER = ".hls";
export const MEDIA_PLAYLIST = "media.m3u8";
/** `EXT-X-MAP` needs this version, and nothing that we write needs a later one. */
export const OPENING_LINES: readonly string[] = ["#EXTM3U", "#EXT-X-VERSION:6"];
export const END_LINE = "#EXT-X-ENDLIST";
const QUERY_MARK = "\0";
const TOKEN_BYTES = 12;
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

export function multivariantText(variant: Variant): PlaylistText {
  return textOf([
    ...OPENING_LINES,
    ...variant.hasIndependentSegments ? ["#EXT-X-INDEPENDENT-SEGMENTS"] : [],
    ...variant.hasCaptions ? [CAPTION_LINE] : [],
    `#EXT-X-STREAM-INF:${attributesOf(variant).join(",")}`,
    uri(`${MEDIA_FOLDER}/${MEDIA_PLAYLIST}`),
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
