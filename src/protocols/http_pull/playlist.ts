/** Reads HLS playlists (RFC 8216). No error quotes the playlist, because its links may hold keys. */

import { ProtocolError } from "../../base/protocol_error.ts";

export const MAX_PLAYLIST_BYTES = 4 * 1024 * 1024;
/** More than a day of two-second segments. */
const MAX_ENTRIES = 50_000;
const MAX_LINE_CHARS = 16 * 1024;
const MAX_DURATION_MS = 3_600_000;
/** A byte order mark and `#EXTM3U`. */
export const SIGNATURE_BYTES = 10;
/** A live playlist is joined this many target durations from its end, as section 6.3.3 asks. */
const LIVE_EDGE_TARGETS = 3;

export interface ByteRange {
  readonly offset: number;
  readonly lengthBytes: number;
}

export interface Resource {
  /** As it is written, so it may be relative. */
  readonly uri: string;
  readonly range: ByteRange | undefined;
}

export interface Segment extends Resource {
  readonly sequence: number;
  readonly durationMs: number;
  readonly discontinuitySequence: number;
  readonly followsDiscontinuity: boolean;
  /** The server says that it has no media here. */
  readonly isGap: boolean;
  /** Its initialization section. */
  readonly map: Resource | undefined;
}

export interface MediaPlaylist {
  readonly kind: "media";
  readonly targetMs: number;
  readonly segments: readonly Segment[];
  readonly hasEnded: boolean;
}

/** The best variant of a multivariant playlist. */
export interface VariantChoice {
  readonly kind: "multivariant";
  readonly uri: string;
  /** Set if its sound is in a playlist of its own. */
  readonly audioUri: string | undefined;
}

type Attributes = ReadonlyMap<string, string>;

/** A tag and what follows its colon, or a link, which has the tag `URI`. */
type Line = readonly [tag: string, value: string];

export function isPlaylist(head: Uint8Array): boolean {
  return new TextDecoder().decode(head.subarray(0, SIGNATURE_BYTES)).startsWith("#EXTM3U");
}

/** Throws a `ProtocolError` for a playlist that cannot be played. Tags that it does not know are passed over. */
export function parsePlaylist(text: string): MediaPlaylist | VariantChoice {
  if (!text.trimStart().startsWith("#EXTM3U")) throw invalid("does not start with #EXTM3U");
  const lines = (text.match(/[^\r\n]+/g) ?? []).map((line) => line.trim()).filter(Boolean).map(parseLine);
  if (lines.filter(([tag]) => tag === "URI").length > MAX_ENTRIES) throw invalid(`has over ${MAX_ENTRIES} entries`);
  return lines.some(([tag]) => tag === "#EXT-X-STREAM-INF") ? chooseVariant(lines) : parseMedia(lines);
}

/** The segment to start from: the first of a finished playlist, and one near the end of a live one. */
export function startingSegment({ segments, targetMs, hasEnded }: MediaPlaylist): Segment | undefined {
  let leftMs = hasEnded ? Infinity : LIVE_EDGE_TARGETS * targetMs;
  return segments.findLast(({ durationMs }) => (leftMs -= durationMs) <= 0) ?? segments[0];
}

function parseLine(line: string): Line {
  if (line.length > MAX_LINE_CHARS) throw invalid(`has a line of over ${MAX_LINE_CHARS} characters`);
  if (!line.startsWith("#")) return ["URI", line];
  const [tag] = line.split(":", 1);
  return [tag, line.slice(tag.length + 1).trim()];
}

function chooseVariant(lines: readonly Line[]): VariantChoice {
  const renditions: Attributes[] = [];
  let best: { uri: string; bandwidth: number; audioGroup: string | undefined } | undefined;
  let variant: Attributes | undefined;
  for (const [tag, value] of lines) {
    if (tag === "#EXT-X-MEDIA") renditions.push(parseAttributes(value));
    else if (tag === "#EXT-X-STREAM-INF") variant = parseAttributes(value);
    else if (tag === "URI" && variant !== undefined) {
      const bandwidth = Number(variant.get("BANDWIDTH")) || 0;
      if (bandwidth > (best?.bandwidth ?? -Infinity)) {
        best = { uri: value, bandwidth, audioGroup: variant.get("AUDIO") };
      }
      variant = undefined;
    }
  }
  if (best === undefined) throw invalid("links to no variant");
  const { uri, audioGroup } = best;
  const group = renditions.filter((one) => one.get("TYPE") === "AUDIO" && one.get("GROUP-ID") === audioGroup);
  const audioUri = (group.find((one) => one.get("DEFAULT") === "YES") ?? group.at(0))?.get("URI");
  return { kind: "multivariant", uri, audioUri: audioUri === uri ? undefined : audioUri };
}

function parseMedia(lines: readonly Line[]): MediaPlaylist {
  const segments: Segment[] = [];
  let [firstSequence, discontinuitySequence, targetMs, hasEnded] = [0, 0, 0, false];
  let map: Resource | undefined;
  /** What the tags so far have said of the next segment. */
  let next: { durationMs?: number; range?: string; followsDiscontinuity?: boolean; isGap?: boolean } = {};
  for (const [tag, value] of lines) {
    if (tag === "#EXTINF") next.durationMs = parseDuration(value.split(",", 1)[0], tag);
    else if (tag === "#EXT-X-BYTERANGE") next.range = value;
    else if (tag === "#EXT-X-DISCONTINUITY") next.followsDiscontinuity = true;
    else if (tag === "#EXT-X-GAP") next.isGap = true;
    else if (tag === "#EXT-X-ENDLIST") hasEnded = true;
    else if (tag === "#EXT-X-TARGETDURATION") targetMs = Math.max(targetMs, parseDuration(value, tag));
    else if (tag === "#EXT-X-MAP") map = parseMap(parseAttributes(value));
    else if (tag === "#EXT-X-MEDIA-SEQUENCE" && segments.length === 0) firstSequence = parseCount(value, tag);
    else if (tag === "#EXT-X-DISCONTINUITY-SEQUENCE") discontinuitySequence = parseCount(value, tag);
    else if (tag === "#EXT-X-KEY" && parseAttributes(value).get("METHOD") !== "NONE") {
      throw invalid("is encrypted, and only unencrypted HLS can be pulled");
    } else if (tag === "URI") {
      const { durationMs, followsDiscontinuity = false, isGap = false } = next;
      if (durationMs === undefined) throw invalid("has a segment with no #EXTINF");
      const former = segments.at(-1)?.range;
      const range = parseRange(next.range, former === undefined ? 0 : former.offset + former.lengthBytes);
      if (followsDiscontinuity) discontinuitySequence++;
      const sequence = firstSequence + segments.length;
      segments.push({
        uri: value,
        range,
        sequence,
        durationMs,
        discontinuitySequence,
        followsDiscontinuity,
        isGap,
        map,
      });
      // Many servers state a target duration that is shorter than their segments.
      targetMs = Math.max(targetMs, durationMs);
      next = {};
    }
  }
  return { kind: "media", targetMs, segments, hasEnded };
}

function parseMap(attributes: Attributes): Resource {
  const uri = attributes.get("URI");
  if (uri === undefined) throw invalid("has an #EXT-X-MAP with no URI");
  return { uri, range: parseRange(attributes.get("BYTERANGE"), 0) };
}

function parseRange(text: string | undefined, usualOffset: number): ByteRange | undefined {
  if (text === undefined) return undefined;
  const [length, offset] = text.split("@", 2).map((part) => parseCount(part, "byte range"));
  if (length === 0) throw invalid("has an empty byte range");
  return { offset: offset ?? usualOffset, lengthBytes: length };
}

function parseAttributes(text: string): Attributes {
  const pairs = text.matchAll(/(?:^|,)\s*([A-Z0-9-]+)=(?:"([^"]*)"|([^,]*))/g);
  return new Map(pairs.map(([, name, quoted, plain]) => [name, quoted ?? plain.trim()]));
}

function parseCount(text: string, what: string): number {
  if (!/^\d+$/.test(text) || Number(text) > Number.MAX_SAFE_INTEGER - MAX_ENTRIES) throw invalid(`has a bad ${what}`);
  return Number(text);
}

function parseDuration(seconds: string, tag: string): number {
  const durationMs = Math.round(parseFloat(seconds) * 1000);
  if (!(durationMs >= 0 && durationMs <= MAX_DURATION_MS)) throw invalid(`has a bad ${tag}`);
  return durationMs;
}

function invalid(cause: string): ProtocolError {
  return new ProtocolError(`The HLS playlist ${cause}`);
}
