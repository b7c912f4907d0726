import type { Problem } from "../model.ts";

/** An error from the server's API, or the code `unreachable` if the server did not answer. */
export class ApiError extends Error {
  constructor(readonly code: string, message: string) {
    super(message);
  }
}

export async function request<Answer = void>(method: string, url: string, body?: unknown): Promise<Answer> {
  const response = await fetch(url, {
    method,
    // `X-Requested-With` keeps the browser from showing its own password dialog.
    headers: { "X-Requested-With": "fetch", ...body === undefined ? {} : { "Content-Type": "application/json" } },
    body: JSON.stringify(body),
    // This lets a debug session be closed even while the page is unloading.
    keepalive: method === "DELETE",
  }).catch(() => Promise.reject(new ApiError("unreachable", "The server does not answer.")));
  if (response.status === 401) location.replace(`login${location.hash}`);
  const answer = await response.json().catch(() => undefined);
  if (response.ok) return answer;
  const { code = "failed", message = `The server answered ${response.status}.` } = (answer as Problem)?.error ?? {};
  throw new ApiError(code, message);
}

const RETRY_MS = 2000;

/** Follows an event stream while the page is visible: a browser has only six connections to a server for all its tabs. */
export function follow<Data>(
  url: () => string,
  type: string,
  onData: (data: Data) => void,
  onState: (isOpen: boolean) => void = () => {},
): () => void {
  let source: EventSource | undefined;
  let retryTimer: ReturnType<typeof setTimeout> | undefined;
  const close = () => {
    source?.close();
    clearTimeout(retryTimer);
  };
  const open = () => {
    close();
    if (document.hidden) return;
    source = new EventSource(url());
    source.addEventListener(type, (event) => onData(JSON.parse(event.data)));
    source.onopen = () => onState(true);
    source.onerror = () => {
      close();
      onState(false);
      retryTimer = setTimeout(open, RETRY_MS);
    };
  };
  open();
  document.addEventListener("visibilitychange", open);
  return () => {
    document.removeEventListener("visibilitychange", open);
    close();
  };
}
