import type { Box } from "../box.ts";

/** Real lists have one or two entries. Those beyond the limit are not looked at. */
const MAX_EDITS = 1024;
const EMPTY_EDIT = -1;

/** Where a part of a track's media lies on the movie's timeline. */
export interface Edit {
  /** The time on the movie's timeline at which this part begins. */
  readonly delayMs: number;
  /** The media time that is presented first. */
  readonly startTicks: number;
  /** How much of the media is presented; infinite for all the rest. */
  readonly durationMs: number;
}

/** Gives the parts that are presented, in their order. There is at least one. Parts that adjoin become one. */
export function parseEdits(trak: Box, movieTicksPerSecond: number, ticksPerSecond: number): Edit[] {
  const list = trak.find("edts")?.find("elst");
  const isLong = list?.version === 1;
  const entryBytes = isLong ? 20 : 12;
  const count = Math.min(list?.entryCount(4, entryBytes) ?? 0, MAX_EDITS);
  const edits: Edit[] = [];
  let delayMs = 0;
  for (let index = 0; list && index < count && delayMs < Infinity; index++) {
    const at = 8 + index * entryBytes;
    const durationTicks = isLong ? list.u64(at) : list.u32(at);
    let durationMs = movieTicksPerSecond > 0 ? durationTicks * 1000 / movieTicksPerSecond : 0;
    const startTicks = isLong ? list.i64(at + 8) : list.i32(at + 4);
    if (startTicks !== EMPTY_EDIT && (durationMs > 0 || index === count - 1)) {
      // A writer that does not know the length yet leaves it 0.
      if (durationMs === 0 && edits.length === 0) durationMs = Infinity;
      const last = edits.at(-1);
      const adjoins = last !== undefined && Math.abs(last.delayMs + last.durationMs - delayMs) < 1 &&
        Math.abs((startTicks - last.startTicks) * 1000 / ticksPerSecond - last.durationMs) < 2;
      if (adjoins) edits[edits.length - 1] = { ...last, durationMs: last.durationMs + durationMs };
      else if (durationMs > 0) edits.push({ delayMs, startTicks, durationMs });
    }
    delayMs += durationMs;
  }
  return edits.length > 0 ? edits : [{ delayMs, startTicks: 0, durationMs: Infinity }];
}
