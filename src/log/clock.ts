/** A date and time as logs print them, in local time or UTC. */
export interface WallTime {
  /** `YYYY-MM-DD`. */
  readonly date: string;
  /** `HH:MM:SS`. */
  readonly time: string;
  /** `UTC`, or an offset such as `+0100`. */
  readonly zone: string;
}

export function offsetMs(moment: Date, isUtc: boolean): number {
  return isUtc ? 0 : -60_000 * moment.getTimezoneOffset();
}

export function wallTime(moment: Date, isUtc: boolean): WallTime {
  const aheadMs = offsetMs(moment, isUtc);
  const text = new Date(moment.getTime() + aheadMs).toISOString();
  const offset = new Date(Math.abs(aheadMs)).toISOString().slice(11, 16).replace(":", "");
  return {
    date: text.slice(0, 10),
    time: text.slice(11, 19),
    zone: aheadMs === 0 ? "UTC" : `${aheadMs < 0 ? "-" : "+"}${offset}`,
  };
}
