/** Finds the keyframe to seek to. Some writers list every sample as a keyframe, or only the first, or the wrong ones. */

import { nalSyntaxOf } from "../../codecs/common/nal_codecs.ts";
import type { Entry } from "../../codecs/common/nal_syntax.ts";
import { LENGTH_BYTES } from "../../codecs/nal.ts";
import type { ByteSource } from "../../media_file.ts";
import { entryOf, findUnits } from "../../repair/framing.ts";
import type { IndexedTrack } from "./track_builder.ts";

/** A listed keyframe that is further back than this may have unlisted ones after it. */
const MAX_TRUSTED_GAP_MS = 12_000;
/** One seek reads no more than this in search of a true keyframe. Then it goes by the list. */
const MAX_SEARCHED_SAMPLES = 1024;
const MAX_SEARCHED_BYTES = 32 * 1024 * 1024;

/** The last sample at or before `index` from which the track decodes. */
export async function entryAtOrBefore(track: IndexedTrack, source: ByteSource, index: number): Promise<number> {
  const { samples } = track;
  const listed = samples.keyframeAtOrBefore(index);
  const entry = await entryOfSample(track, source, listed);
  if (entry === "unknown") return listed;
  const isOnlyFirst = samples.keyframeAtOrBefore(samples.count - 1) === 0;
  const hasListedNeighbour = [listed - 1, listed + 1].some((at) =>
    at >= 0 && at < samples.count && samples.isKeyframe(at)
  );
  const isTrue = isKeyframe(entry) || (entry === "intra" && !hasListedNeighbour);
  if (isTrue && !isOnlyFirst && samples.timeMs(index) - samples.timeMs(listed) <= MAX_TRUSTED_GAP_MS) return listed;
  let readBytes = 0;
  for (let at = index; at > index - MAX_SEARCHED_SAMPLES && readBytes < MAX_SEARCHED_BYTES; at--) {
    if (at === 0 || (at === listed ? isTrue : isKeyframe(await entryOfSample(track, source, at)))) return at;
    readBytes += samples.sizeBytes(at);
  }
  return listed;
}

function isKeyframe(entry: Entry | "unknown"): boolean {
  return entry === "closed" || entry === "open" || entry === "gradual";
}

async function entryOfSample(
  { samples, codecs }: IndexedTrack,
  source: ByteSource,
  index: number,
): Promise<Entry | "unknown"> {
  const { codec, config } = codecs[samples.descriptionIndex(index)].track;
  const syntax = nalSyntaxOf(codec);
  if (syntax === undefined) return "unknown";
  const sample = await source.read(samples.fileOffset(index), samples.sizeBytes(index));
  const units = findUnits(syntax, sample, (config && syntax.parseRecord(config)?.lengthBytes) ?? LENGTH_BYTES)?.units;
  return units === undefined || units.length === 0 ? "unknown" : entryOf(syntax, units) ?? "none";
}
