import type { Problem } from "../model.ts";

/** An error from the server's API, or the code `unreachable` if the server did not answer. */
export class ApiError extends Error {
  constructor(readonly code: string, message: string) {
    super(message);
  }
}

/** A server that hangs keeps its connections open, so only a deadline shows that it will not answer. */
const READ_TIMEOUT_MS = 10_000;
/** A change may wait for scripts to stop and start. */
const CHANGE_TIMEOUT_MS = 120_000;

export async function request<Answer = void>(method: string, url: string, body?: unknown): Promise<Answer> {
  const response = await fetch(url, {
    method,
    // `X-Requested-With` keeps the browser from showing its own password dialog.
    headers: { "X-Requested-With": "fetch", ...body === undefined ? {} : { "Content-Type": "application/json" } },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? READ_TIMEOUT_MS : CHANGE_TIMEOUT_MS),
    // This lets a debug session be closed even while the page is unloading.
    keepalive: method === "DELETE",
  }).catch(unreachable);
  if (response.status === 401) location.replace(`login?ended${location.hash}`);
  if (response.ok) return response.status === 204 ? undefined as Answer : await response.json().catch(unreachable);
  const answer = await response.json().catch(() => undefined);
  // A proxy answers for a server that is down, but not in the API's words.
  if (answer === undefined && response.status >= 502) unreachable();
  const { code = "failed", message = `The server answered ${response.status}.` } = (answer as Problem)?.error ?? {};
  throw new ApiError(code, message);
}

function unreachable(): never {
  throw new ApiError("unreachable", "The server does not answer.");
}

const RETRY_MS = 2000;

/**
 * Follows an event stream while the page is visible: a browser has only six connections to a server for all its tabs. A
 * stream that brings nothing for `silenceMs` counts as lost.
 */
export function follow<Data>(
  url: () => string,
  type: string,
  onData: (data: Data) => void,
  onState: (isOpen: boolean) => void = () => {},
  silenceMs?: number,
): () => void {
  let source: EventSource | undefined;
  /** Waits for the next event while the stream is open, and for the next attempt while it is not. */
  let timer: ReturnType<typeof setTimeout> | undefined;
  const close = () => {
    source?.close();
    clearTimeout(timer);
  };
  const lost = () => {
    close();
    onState(false);
    timer = setTimeout(open, RETRY_MS);
  };
  const expectMore = () => {
    clearTimeout(timer);
    if (silenceMs !== undefined) timer = setTimeout(lost, silenceMs);
  };
  const open = () => {
    close();
    if (document.hidden) return;
    source = new EventSource(url());
    source.addEventListener(type, (event) => {
      expectMore();
      onData(JSON.parse(event.data));
    });
    source.onopen = () => onState(true);
    source.onerror = lost;
    expectMore();
  };
  open();
  document.addEventListener("visibilitychange", open);
  return () => {
    document.removeEventListener("visibilitychange", open);
    close();
  };
}
