/** Formats numbers, sizes and times for display. */

export const NOTHING = "–";

const wholeNumbers = new Intl.NumberFormat();
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });

export function formatCount(count: number): string {
  return wholeNumbers.format(count);
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function formatBitRate(bitsPerSecond: number): string {
  return scaled(bitsPerSecond, ["b/s", "kb/s", "Mb/s", "Gb/s"]);
}

export function formatBytes(bytes: number): string {
  return scaled(bytes, ["B", "kB", "MB", "GB", "TB"]);
}

export function formatDecimal(value: number): string {
  return String(Number(value.toFixed(value < 100 ? 1 : 0)));
}

export function formatClock(time: string | number): string {
  return clock.format(new Date(time));
}

/** Shows only the two largest units. */
export function formatDuration(durationMs: number): string {
  const seconds = Math.max(0, Math.floor(durationMs / 1000));
  const [days, hours, minutes] = [seconds / 86_400, seconds / 3600 % 24, seconds / 60 % 60].map(Math.floor);
  if (days > 0) return `${days} d ${hours} h`;
  if (hours > 0) return `${hours} h ${minutes} min`;
  return minutes > 0 ? `${minutes} min ${seconds % 60} s` : `${seconds} s`;
}

function scaled(value: number, units: readonly string[]): string {
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= 1000;
  return `${formatDecimal(value)} ${units[step]}`;
}
