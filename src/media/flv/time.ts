/** Places a 32-bit wire time on the unbounded timeline, as near as possible to `previousMs`. */
export function unwrapTime(wireMs: number, previousMs: number): number {
  return previousMs + ((wireMs - previousMs) | 0);
}
