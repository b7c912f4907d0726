/** How many milliseconds live media may be held back to be sent in one write. `auto` adapts to the load. */
export type Delay = number | "auto";

const MAX_DELAY_MS = 2000;

export const DELAY_RULE = `auto, or a number of milliseconds from 0 to ${MAX_DELAY_MS}`;

/** Returns `undefined` if the text breaks `DELAY_RULE`. */
export function parseDelay(text: string): Delay | undefined {
  if (/^auto$/i.test(text)) return "auto";
  const delayMs = Number(/^(\d+) ?(ms)?$/i.exec(text)?.[1]);
  return delayMs <= MAX_DELAY_MS ? delayMs : undefined;
}
