/** HTTP requests for a pull. No error quotes more of a URL than its origin, because the rest may hold a key. */

import { unescape } from "node:querystring";
import { concatBytes, encodeUtf8, joinBytes } from "../../base/bytes.ts";
import type { MemoryHolder } from "../../base/memory_budget.ts";
import { messageOf } from "../../base/text.ts";
import { withDeadline } from "../../base/timers.ts";
import type { Endpoint, RelayAttempt } from "../../core/jobs/connector.ts";
import type { ByteRange } from "./playlist.ts";

const MAX_REDIRECTS = 5;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
/** The other server may itself have to start a camera before it answers. */
const ANSWER_LIMIT_MS = 30_000;
const SILENCE_LIMIT_MS = 15_000;
/** For the whole of a playlist or a segment, which a server could otherwise send a byte at a time. */
const BODY_LIMIT_MS = 60_000;

export function endpointOf({ origin, hostname, port, protocol }: URL): Endpoint {
  return { origin, hostname, port: port === "" ? (protocol === "https:" ? 443 : 80) : Number(port) };
}

/** Makes the requests of one attempt, and counts its traffic and memory. Disposing of it ends them all. */
export class WebClient implements MemoryHolder, Disposable {
  readonly memoryKind = "connections";
  readonly traffic = { bytesIn: 0, bytesOut: 0 };
  /** What has been received and not yet passed on. Whoever keeps bytes adds them here, and takes them off again. */
  heldBytes = 0;
  readonly #attempt: RelayAttempt;
  readonly #closed = new AbortController();
  readonly #stop = () => this.#closed.abort(new Error("The relay has stopped"));
  readonly #requests = new Set<AbortController>();
  readonly #home: URL;

  /** A user and password in `home` are sent with every request to its origin, and to no other. */
  constructor(home: URL, attempt: RelayAttempt) {
    this.#home = home;
    this.#attempt = attempt;
    this.signal.addEventListener("abort", () => this.#requests.forEach((request) => request.abort()));
    if (attempt.signal.aborted) this.#stop();
    attempt.signal.addEventListener("abort", this.#stop);
  }

  /** Aborts when the attempt is over, with the reason. */
  get signal(): AbortSignal {
    return this.#closed.signal;
  }

  /** Follows redirects itself, so that each is checked against the grants before it is contacted. */
  async get(first: URL, range?: ByteRange): Promise<Download> {
    for (let url: URL | null = first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (url === null || !/^https?:$/.test(url.protocol)) {
        throw new Error("The server links to a URL that is not HTTP or HTTPS");
      }
      this.#attempt.checkReach(endpointOf(url));
      this.signal.throwIfAborted();
      const request = new AbortController();
      this.#requests.add(request);
      const response = await this.#fetch(url, range, request.signal);
      const { status, headers } = response;
      const release = () => this.#requests.delete(request);
      if (status === (range === undefined ? 200 : 206)) return new Download(url, response, this, release);
      request.abort();
      release();
      const location = REDIRECT_STATUSES.includes(status) ? headers.get("location") : null;
      if (status === 200) throw new Error(`${url.origin} does not serve byte ranges`);
      if (location === null) throw new Error(`${url.origin} answers with status ${status}`);
      url = URL.parse(location, withoutLogin(url));
    }
    throw new Error(`The server redirects more than ${MAX_REDIRECTS} times`);
  }

  shed(reason: Error): boolean {
    this.#closed.abort(reason);
    return true;
  }

  [Symbol.dispose](): void {
    this.#attempt.signal.removeEventListener("abort", this.#stop);
    this.#stop();
  }

  #fetch(url: URL, range: ByteRange | undefined, signal: AbortSignal): Promise<Response> {
    const headers = new Headers({ "user-agent": "Afterglow" });
    const login = [url, this.#home].find((one) => one.origin === url.origin && one.username + one.password !== "");
    if (login !== undefined) {
      headers.set("authorization", `Basic ${encodeUtf8(unescape(`${login.username}:${login.password}`)).toBase64()}`);
    }
    if (range !== undefined) headers.set("range", `bytes=${range.offset}-${range.offset + range.lengthBytes - 1}`);
    const response = fetch(withoutLogin(url), { headers, redirect: "manual", signal }).catch((error) => {
      throw new Error(`${url.origin} cannot be reached${causeOf(error)}`);
    });
    const late = () => new Error(`${url.origin} has not answered for ${ANSWER_LIMIT_MS / 1000} s`);
    return withDeadline(response, ANSWER_LIMIT_MS, late);
  }
}

/** The body of one response. */
export class Download {
  /** Where it came from after any redirects, which is what its links are relative to. */
  readonly url: URL;
  /** The server has stated its length, so it is not a live stream. */
  readonly isFile: boolean;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  readonly #client: WebClient;
  readonly #onEnd: () => void;
  #peeked: Uint8Array | undefined;

  constructor(url: URL, { body, headers }: Response, client: WebClient, onEnd: () => void) {
    this.url = withoutLogin(url);
    this.isFile = headers.has("content-length");
    this.#reader = body?.getReader();
    this.#client = client;
    this.#onEnd = onEnd;
  }

  /** Gives at least this many of the next bytes, unless the body ends first. They are still there to be read. */
  async peek(sizeBytes: number): Promise<Uint8Array> {
    let head: Uint8Array = new Uint8Array();
    for (let part; head.length < sizeBytes && (part = await this.read());) head = joinBytes(head, part);
    return this.#peeked = head;
  }

  /** Gives the next bytes, or `undefined` at the end. */
  async read(): Promise<Uint8Array | undefined> {
    const peeked = this.#peeked;
    this.#peeked = undefined;
    if (peeked !== undefined || this.#reader === undefined) return peeked;
    const { origin } = this.url;
    const { value } = await withDeadline(
      this.#reader.read().catch(() => Promise.reject(new Error(`The connection to ${origin} was lost`))),
      SILENCE_LIMIT_MS,
      () => new Error(`${origin} has sent nothing for ${SILENCE_LIMIT_MS / 1000} s`),
    );
    if (value === undefined) this.#onEnd();
    else this.#client.traffic.bytesIn += value.length;
    return value;
  }

  /** `what` names it in an error, as in "A segment". */
  async readAll(what: string, limitBytes: number): Promise<Uint8Array> {
    const deadlineMs = performance.now() + BODY_LIMIT_MS;
    const parts: Uint8Array[] = [];
    let sizeBytes = 0;
    try {
      for (let part; (part = await this.read());) {
        parts.push(part);
        sizeBytes += part.length;
        this.#client.heldBytes += part.length;
        if (sizeBytes > limitBytes) throw new Error(`${what} has more than ${limitBytes} bytes`);
        if (performance.now() > deadlineMs) {
          throw new Error(`${what} takes more than ${BODY_LIMIT_MS / 1000} s to load`);
        }
      }
      return concatBytes(parts);
    } finally {
      this.#client.heldBytes -= sizeBytes;
    }
  }
}

function withoutLogin(url: URL): URL {
  return Object.assign(new URL(url), { username: "", password: "" });
}

/** The runtime's own message quotes the URL, so only its kind is passed on. */
function causeOf(error: unknown): string {
  const text = `${messageOf(error)} ${error instanceof Error ? messageOf(error.cause) : ""}`.replace(/http\S+/g, "");
  if (/certificate/i.test(text)) return ": its certificate is not trusted";
  if (/refused/i.test(text)) return ": it refuses the connection";
  return /dns error/i.test(text) ? ": its name is not known" : "";
}
