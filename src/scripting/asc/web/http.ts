import { concatBytes } from "../../../base/bytes.ts";
import type { Environment } from "../runtime/environment.ts";

export interface HttpRequest {
  readonly url: string;
  readonly headers?: Iterable<[string, string]>;
  /** If there is a body, the request is a POST. */
  readonly body?: string | Uint8Array;
}

export interface HttpResponse {
  /** 0 if there was no answer. */
  readonly status: number;
  readonly isOk: boolean;
  readonly bytes: Uint8Array;
  text(): string;
}

const MAX_RESPONSE_BYTES = 8 * 1024 * 1024;
/** The limit is shared by all the instances of an application. */
const MAX_REQUESTS = 500;

const REDIRECTS = [301, 302, 303, 307, 308];
const CREDENTIALS = /^((proxy-)?authorization|cookie)$/i;

let requests = 0;

export function isHttpUrl(url: string): boolean {
  return /^\s*https?:\/\//i.test(url);
}

/**
 * Makes a script's HTTP request. The worker's permissions restrict it, and each redirect, to the granted hosts. It
 * never rejects: a failure has status 0, and is logged with only the URL's host.
 */
export async function request(environment: Environment, wanted: HttpRequest): Promise<HttpResponse> {
  const { httpTimeoutMs, maxRedirects } = environment.settings;
  const origin = isHttpUrl(wanted.url) ? URL.parse(wanted.url)?.origin : undefined;
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), httpTimeoutMs);
  try {
    if (++requests > MAX_REQUESTS) throw new RangeError(`${MAX_REQUESTS} requests are under way, which is the limit`);
    if (origin === undefined) throw new RangeError("the URL should start with http:// or https:// and a host");
    const signal = AbortSignal.any([environment.stopped, deadline.signal]);
    const response = await follow(wanted, maxRedirects, signal);
    const bytes = await readBody(response);
    const text = () => decoderFor(response.headers.get("content-type") ?? "").decode(bytes);
    return { status: response.status, isOk: response.ok, bytes, text };
  } catch (error) {
    const cause = deadline.signal.aborted ? `there was no answer within ${httpTimeoutMs / 1000} s` : causeOf(error);
    environment.log("warning", `A request${origin === undefined ? "" : ` to ${origin}`} failed: ${cause}`);
    return { status: 0, isOk: false, bytes: new Uint8Array(0), text: () => "" };
  } finally {
    requests--;
    clearTimeout(timer);
  }
}

/** `fetch` would follow redirects by itself, but not to the limit that the settings give. */
async function follow(
  { url, body, ...rest }: HttpRequest,
  maxRedirects: number,
  signal: AbortSignal,
): Promise<Response> {
  let headers = [...rest.headers ?? []];
  for (let redirects = 0;; redirects++) {
    const method = body === undefined ? "GET" : "POST";
    const response = await fetch(url, {
      method,
      headers,
      body: body as BodyInit | undefined,
      signal,
      redirect: "manual",
    });
    const location = REDIRECTS.includes(response.status) ? response.headers.get("location") : null;
    if (location === null) return response;
    await response.body?.cancel();
    const next = URL.parse(location, url);
    if (redirects === maxRedirects) {
      throw new RangeError(`it was redirected more than ${maxRedirects} times (HTTP/Redirect)`);
    }
    if (next === null || !isHttpUrl(next.href)) throw new RangeError("it was redirected to something else than HTTP");
    if (next.origin !== new URL(url).origin) headers = headers.filter(([name]) => !CREDENTIALS.test(name));
    if (response.status < 307) body = undefined;
    url = next.href;
  }
}

async function readBody({ body }: Response): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  let sizeBytes = 0;
  for await (const part of body ?? []) {
    if ((sizeBytes += part.length) > MAX_RESPONSE_BYTES) {
      throw new RangeError(`the answer is larger than the limit of ${MAX_RESPONSE_BYTES} bytes`);
    }
    parts.push(part);
  }
  return concatBytes(parts);
}

function decoderFor(contentType: string): TextDecoder {
  try {
    return new TextDecoder(/charset="?([\w-]+)/i.exec(contentType)?.[1]);
  } catch {
    return new TextDecoder();
  }
}

/** A cause that is safe to log. The runtime's other messages quote the URL or a header, which may hold a password. */
function causeOf(error: unknown): string {
  if (error instanceof RangeError || error instanceof Deno.errors.NotCapable) return error.message;
  const text = error instanceof Error ? `${error.message} ${error.cause}` : "";
  return /connection (refused|reset|closed)|dns error|certificate|header/i.exec(text)?.[0].toLowerCase()
    .replace(/^(certificate|header)$/, "a $1 is not valid") ??
    "the connection failed";
}
