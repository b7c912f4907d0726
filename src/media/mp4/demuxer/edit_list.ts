import type { Box } from "../box.ts";

/** Real lists have one or two entries. Those beyond the limit are not looked at. */
const MAX_EDITS = 1024;
const EMPTY_EDIT = -1;

/** Where a track's media lies on the movie's timeline. */
export interface Edit {
  /** The empty time before the track begins. */
  readonly delayMs: number;
  /** The media time that is presented first. */
  readonly startTicks: number;
  /** How much of the media is presented; infinite for all the rest. */
  readonly durationMs: number;
}

/** A stream cannot jump about in its media, so a list of several cuts plays from the first cut to the media's end. */
export function parseEdit(trak: Box, movieTicksPerSecond: number): Edit {
  const list = trak.find("edts")?.find("elst");
  const isLong = list?.version === 1;
  const entryBytes = isLong ? 20 : 12;
  const count = Math.min(list?.entryCount(4, entryBytes) ?? 0, MAX_EDITS);
  let delayMs = 0;
  for (let index = 0; list && index < count; index++) {
    const at = 8 + index * entryBytes;
    const durationTicks = isLong ? list.u64(at) : list.u32(at);
    const durationMs = movieTicksPerSecond > 0 ? durationTicks * 1000 / movieTicksPerSecond : 0;
    const startTicks = isLong ? list.i64(at + 8) : list.i32(at + 4);
    if (startTicks !== EMPTY_EDIT) {
      return { delayMs, startTicks, durationMs: index === count - 1 && durationMs > 0 ? durationMs : Infinity };
    }
    delayMs += durationMs;
  }
  return { delayMs, startTicks: 0, durationMs: Infinity };
}
