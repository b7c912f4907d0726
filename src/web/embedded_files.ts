import { createHash } from "node:crypto";
import { extname } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { Exchange, Headers } from "../net/http/exchange.ts";
import { readEmbedded } from "../packaging.ts";

const TYPES: Readonly<Record<string, string>> = {
  ".css": "text/css; charset=utf-8",
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
  ".ts": "application/typescript; charset=utf-8",
};

interface Prepared {
  readonly bytes: Uint8Array;
  readonly zipped: Uint8Array;
  readonly tag: string;
}

/** As many as the program embeds, since no caller takes a name from a request. */
const prepared = new Map<string, Promise<Prepared>>();

/** Answers with a file that the program embeds, compressed if the client takes that. */
export async function sendEmbedded(exchange: Exchange, name: string, headers: Headers = {}): Promise<void> {
  if (!prepared.has(name)) prepared.set(name, prepare(name));
  const { bytes, zipped, tag } = await prepared.get(name)!;
  const common = { "Cache-Control": "no-cache", Vary: "Accept-Encoding", ETag: tag, ...headers };
  if (exchange.header("if-none-match")?.includes(tag)) return exchange.reply(304, common);
  const { takesGzip } = exchange;
  exchange.reply(
    200,
    { "Content-Type": TYPES[extname(name)], ...common, ...takesGzip ? { "Content-Encoding": "gzip" } : {} },
    [takesGzip ? zipped : bytes],
  );
}

async function prepare(name: string): Promise<Prepared> {
  try {
    const bytes = await readEmbedded(name);
    const tag = `W/"${createHash("sha256").update(bytes).digest("base64url").slice(0, 22)}"`;
    return { bytes, zipped: await promisify(gzip)(bytes), tag };
  } catch (error) {
    prepared.delete(name);
    throw error;
  }
}
