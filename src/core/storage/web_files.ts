import { createHash } from "node:crypto";
import { concatBytes } from "../../base/bytes.ts";
import type { ByteSource } from "../../media/media_file.ts";
import type { FileOrigin } from "./clips.ts";

/** Blocks are large because object stores charge for each request, and each takes tens of milliseconds. */
const BLOCK_BYTES = 1024 * 1024;
const MAX_CACHED_BLOCKS = 128;
const MAX_REDIRECTS = 5;
const REQUEST_LIMIT_MS = 20_000;
const MAX_ATTEMPTS = 3;

type HeaderList = [string, string][];

interface Range {
  readonly bytes: Uint8Array;
  readonly sizeBytes: number;
  readonly version: string;
}

/** A failure that may be temporary, so the request is tried again. */
class TransientFailure extends Error {}

/** Files on web servers, read by ranges through a cache that all viewers share. No error quotes a URL, which may be signed. */
export class WebFiles {
  readonly #checkReach: (url: URL) => void;
  readonly #blocks = new Map<string, Promise<Uint8Array>>();

  /** `checkReach` throws for a URL that may not be fetched. It is also called for each redirect. */
  constructor(checkReach: (url: URL) => void) {
    this.#checkReach = checkReach;
  }

  /**
   * Resolves to `undefined` if the server has no such file. This is not cached, so every viewer's credentials are
   * checked.
   */
  async find(url: string, headers: HeaderList): Promise<FileOrigin | undefined> {
    const probe = await this.#range(url, headers, 0, 1);
    if (probe === undefined) return undefined;
    const { sizeBytes, version } = probe;
    // A signed query differs for each viewer. With a strong ETag the query can be ignored, so viewers share the cache.
    const isTagged = /^\d+ "/.test(version);
    const id = createHash("sha256").update(JSON.stringify(isTagged ? [url.split("?")[0], version] : [url, headers]))
      .digest("hex");
    const block = (number: number) =>
      this.#cached(`${id} ${version} ${number}`, async () => {
        const offset = number * BLOCK_BYTES;
        const range = await this.#range(url, headers, offset, Math.min(BLOCK_BYTES, sizeBytes - offset));
        if (range?.version !== version) throw new Error("it has changed on its web server");
        return range.bytes;
      });
    const source: ByteSource = {
      sizeBytes,
      async read(offset, lengthBytes) {
        const end = Math.min(sizeBytes, offset + lengthBytes);
        const parts: Uint8Array[] = [];
        for (let at = offset; at < end; at += parts.at(-1)!.length) {
          const start = at % BLOCK_BYTES;
          parts.push((await block(Math.floor(at / BLOCK_BYTES))).slice(start, start + end - at));
        }
        return concatBytes(parts);
      },
    };
    return { id, open: () => Promise.resolve({ source, version, close: () => Promise.resolve() }) };
  }

  #cached(key: string, load: () => Promise<Uint8Array>): Promise<Uint8Array> {
    const block = this.#blocks.get(key) ?? load().catch((error) => {
      this.#blocks.delete(key);
      throw error;
    });
    // Inserting the key again moves it to the end, so the map's first key is the least recently used.
    this.#blocks.delete(key);
    this.#blocks.set(key, block);
    if (this.#blocks.size > MAX_CACHED_BLOCKS) this.#blocks.delete(this.#blocks.keys().next().value!);
    return block;
  }

  async #range(url: string, headers: HeaderList, offset: number, lengthBytes: number): Promise<Range | undefined> {
    for (let attempt = 1;; attempt++) {
      const abort = new AbortController();
      const timer = setTimeout(() => abort.abort(), REQUEST_LIMIT_MS);
      try {
        const response = await this.#fetch(url, headers, `bytes=${offset}-${offset + lengthBytes - 1}`, abort.signal);
        return await rangeOf(response, offset, lengthBytes);
      } catch (error) {
        if (abort.signal.aborted) throw new Error(`its web server took more than ${REQUEST_LIMIT_MS / 1000} s`);
        if (!(error instanceof TransientFailure) || attempt === MAX_ATTEMPTS) throw error;
      } finally {
        clearTimeout(timer);
        abort.abort();
      }
    }
  }

  async #fetch(text: string, headers: HeaderList, range: string, signal: AbortSignal): Promise<Response> {
    const first = URL.parse(text);
    for (let url = first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      if (url === null || !/^https?:$/.test(url.protocol)) throw new Error("its URL is not one of HTTP or HTTPS");
      this.#checkReach(url);
      // The plug-in's headers may be credentials, which are not for another host.
      const sent = new Headers(url.origin === first!.origin ? headers : []);
      sent.set("range", range);
      sent.set("accept-encoding", "identity");
      const { host } = url;
      const response: Response = await fetch(url, { headers: sent, redirect: "manual", signal }).catch(() => {
        throw new TransientFailure(`${host} cannot be reached`);
      });
      const location = response.status >= 300 && response.status < 400 ? response.headers.get("location") : null;
      if (location === null) return response;
      url = URL.parse(location, url);
    }
    throw new Error(`its web server redirects more than ${MAX_REDIRECTS} times`);
  }
}

async function rangeOf(
  { status, headers, body }: Response,
  offset: number,
  lengthBytes: number,
): Promise<Range | undefined> {
  if (status === 404 || status === 410) return undefined;
  if (status === 200) throw new Error("its web server does not serve ranges");
  if (status !== 206) {
    throw new (status >= 500 ? TransientFailure : Error)(`its web server answers with status ${status}`);
  }
  const [, first, last, size] = (/^bytes (\d+)-(\d+)\/(\d{1,15})$/i.exec(headers.get("content-range") ?? "") ?? []).map(
    Number,
  );
  if (first !== offset || last !== offset + lengthBytes - 1) {
    throw new Error("its web server answers with another range");
  }
  const bytes = new Uint8Array(lengthBytes);
  let filled = 0;
  try {
    // `set` throws where a server sends more than it said.
    for await (const part of body ?? []) bytes.set(part, (filled += part.length) - part.length);
  } catch {
    filled = -1;
  }
  if (filled !== lengthBytes) throw new TransientFailure("its web server did not send the whole range");
  return { bytes, sizeBytes: size, version: `${size} ${headers.get("etag") ?? headers.get("last-modified")}` };
}
