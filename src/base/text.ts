/** Wording for log lines. It is apart from the logger, which a sandbox does not load. */

const MAX_QUOTED_CHARS = 200;

/** Marks off a name that a peer chose, on one line and of bounded length. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_CHARS ? `${text.slice(0, MAX_QUOTED_CHARS)}…` : text);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
