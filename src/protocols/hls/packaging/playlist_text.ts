/** The text of playlists (RFC 8216 and its second edition). Every name in one is ours, and none is a user's. */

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
}

/** This lies beside a stream's own address, so a relative link to it works behind a proxy that adds a path prefix. */
export const MEDIA_FOLDER = ".hls";
export const MEDIA_PLAYLIST = "media.m3u8";
/** `EXT-X-MAP` needs this version, and nothing that we write needs a later one. */
export const OPENING_LINES: readonly string[] = ["#EXTM3U", "#EXT-X-VERSION:6"];
const QUERY_MARK = "\0";
const TOKEN_BYTES = 12;

export function uri(fileName: string): string {
  return fileName + QUERY_MARK;
}

export function textOf(lines: readonly string[]): PlaylistText {
  return `${lines.join("\n")}\n`.split(QUERY_MARK);
}

export function seconds(timeMs: number): string {
  return (timeMs / 1000).toFixed(3);
}

/** A file's name cannot be guessed, so that even a cache in front of us gives it only to those who were told it. */
export function newToken(): string {
  return crypto.getRandomValues(new Uint8Array(TOKEN_BYTES)).toHex();
}

export function multivariantText({ formats, peakBitsPerSecond }: Variant): PlaylistText {
  const all = formats.flatMap(listOf);
  const video = all.find((format) => format.kind === "video");
  // One for each codec, because players make a decoder from the list, and take two levels of H.264 for two tracks.
  const codecs = new Map(all.toReversed().map((format) => [format.configType, format.codecString]));
  const attributes = [
    `BANDWIDTH=${Math.max(1, Math.ceil(peakBitsPerSecond))}`,
    `CODECS="${[...new Set(all.map((format) => codecs.get(format.configType)))].join(",")}"`,
    ...video ? [`RESOLUTION=${video.width}x${video.height}`] : [],
  ];
  return textOf([
    ...OPENING_LINES,
    `#EXT-X-STREAM-INF:${attributes.join(",")}`,
    uri(`${MEDIA_FOLDER}/${MEDIA_PLAYLIST}`),
  ]);
}
