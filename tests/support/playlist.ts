/** A reader of HLS playlists that holds them to RFC 8216 and its second edition, apart from the server's own code. */
import assert from "node:assert/strict";

export interface Part {
  uri: string;
  seconds: number;
  isIndependent: boolean;
}

export interface Segment {
  sequence: number;
  discontinuities: number;
  map: string;
  parts: Part[];
  dateMs?: number;
  /** Neither is set while it has only parts. */
  uri?: string;
  seconds?: number;
}

export type Playlist = ReturnType<typeof readPlaylist>;

const attributesOf = (text = "") =>
  Object.fromEntries([...text.matchAll(/([A-Z-]+)=(?:"([^"]*)"|([^,]*))/g)].map(([, key, a, b]) => [key, a ?? b]));

/** A playlist that starts after `firstSequence` has lost segments, and so must not be short. */
export function readPlaylist(text: string, firstSequence = 0) {
  assert.match(text, /^#EXTM3U\n#EXT-X-VERSION:6\n.*\n$/s);
  // The specification allows gaps, but players hang at them.
  assert.doesNotMatch(text, /EXT-X-GAP|GAP=YES/);
  const valueOf = (tag: string) => new RegExp(`^#EXT-X-${tag}:(.*)$`, "m").exec(text)?.[1];
  const segments: Segment[] = [];
  let next: Segment = {
    sequence: Number(valueOf("MEDIA-SEQUENCE") ?? 0),
    discontinuities: Number(valueOf("DISCONTINUITY-SEQUENCE") ?? 0),
    map: "",
    parts: [],
  };
  for (const line of text.trimEnd().split("\n")) {
    const [, tag, value] = /^#([A-Z0-9-]+):?(.*)$/.exec(line) ?? [];
    if (tag === "EXT-X-DISCONTINUITY") next.discontinuities++;
    if (tag === "EXT-X-MAP") next.map = attributesOf(value).URI;
    if (tag === "EXT-X-PROGRAM-DATE-TIME") next.dateMs = Date.parse(value);
    if (tag === "EXTINF") next.seconds = parseFloat(value);
    if (tag === "EXT-X-PART") {
      const { URI, DURATION, INDEPENDENT } = attributesOf(value);
      next.parts.push({ uri: URI, seconds: +DURATION, isIndependent: !!INDEPENDENT });
    }
    if (tag !== undefined) continue;
    segments.push({ ...next, uri: line });
    next = { ...next, sequence: next.sequence + 1, parts: [], dateMs: undefined, seconds: undefined };
  }
  const playlist = {
    segments,
    open: next,
    target: Number(valueOf("TARGETDURATION")),
    partTarget: Number(attributesOf(valueOf("PART-INF"))["PART-TARGET"] ?? 0),
    hint: attributesOf(valueOf("PRELOAD-HINT")).URI,
    hasEnded: text.endsWith("#EXT-X-ENDLIST\n"),
  };
  const { target, partTarget } = playlist;
  assert.ok(Number.isInteger(target) && target > 0 && segments.length > 0, text);
  if (partTarget > 0) assert.ok(+attributesOf(valueOf("SERVER-CONTROL"))["PART-HOLD-BACK"] >= 3 * partTarget);
  for (const { map, seconds, parts } of [...segments, ...next.parts.length > 0 ? [next] : []]) {
    assert.ok(map !== "" && (seconds === undefined || (seconds > 0 && Math.round(seconds) <= target)), text);
    parts.forEach((part, at) => {
      assert.ok(part.seconds > 0 && part.seconds <= partTarget, text);
      assert.ok(part.seconds >= 0.85 * partTarget || (at === parts.length - 1 && seconds !== undefined), text);
    });
    const partSeconds = parts.reduce((sum, part) => sum + part.seconds, 0);
    if (seconds !== undefined && parts.length > 0) assert.ok(Math.abs(partSeconds - seconds) < 0.002, text);
  }
  if (!playlist.hasEnded && segments[0].sequence > firstSequence) {
    assert.ok(segments.reduce((sum, { seconds }) => sum + seconds!, 0) >= 3 * target, text);
  }
  return playlist;
}

/** The attributes of a multivariant playlist's one variant, among them all that Apple's authoring rules require. */
export function readVariant(text: string) {
  const variant = attributesOf(/^#EXT-X-STREAM-INF:(.*)$/m.exec(text)![1]);
  assert.ok(
    +variant["AVERAGE-BANDWIDTH"] > 0 && +variant["AVERAGE-BANDWIDTH"] <= +variant.BANDWIDTH && variant.CODECS,
    text,
  );
  if (variant.RESOLUTION) assert.ok(/^\d+\.\d{3}$/.test(variant["FRAME-RATE"]) && variant["VIDEO-RANGE"], text);
  return variant;
}

/** A live playlist may only lose segments at its start and gain at its end. */
export function assertFollows(later: Playlist, earlier: Playlist) {
  assert.deepEqual([later.target, later.partTarget], [earlier.target, earlier.partTarget]);
  assert.ok(later.segments[0].sequence >= earlier.segments[0].sequence && later.open.sequence >= earlier.open.sequence);
  for (const old of [...earlier.segments, earlier.open]) {
    const now = [...later.segments, later.open].find(({ sequence }) => sequence === old.sequence);
    if (now === undefined) continue;
    if (now.parts.length > 0) assert.deepEqual(now.parts.slice(0, old.parts.length), old.parts);
    if (old.uri !== undefined) assert.deepEqual({ ...now, parts: [] }, { ...old, parts: [] });
    else if (old.parts.length > 0) assert.deepEqual([now.map, now.discontinuities], [old.map, old.discontinuities]);
  }
}
