/** Helpers for the text of log lines. They are kept apart from the logger, because a sandbox does not load that. */

const MAX_QUOTED_CHARS = 200;

/** Quotes a name that a peer chose, so that it stays on one line and has a bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_CHARS ? `${text.slice(0, MAX_QUOTED_CHARS)}…` : text);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Text with a stray `%` was never encoded, and stays as it is. */
export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
