import { createHmac } from "node:crypto";
import { DEFAULT_VIRTUAL_HOST } from "../../config/settings/virtual_host_settings.ts";
import { isSameSecret } from "./key_ring.ts";

/**
 * The stream that a signature is for. `path` is `application/[instance/]name`, without `_definst_`, prefix or
 * extension.
 */
export interface SignedStream {
  readonly virtualHost: string;
  readonly path: string;
}

/** `expires` is in seconds since 1970. No path starts with a slash, so two virtual hosts never sign the same text. */
export function signatureOf(key: string, { virtualHost, path }: SignedStream, expires: string): string {
  const host = virtualHost === DEFAULT_VIRTUAL_HOST ? "" : `/${virtualHost}/`;
  return createHmac("sha256", key).update(`${expires}/${host}${path}`).digest("hex");
}

export function checkSignature(
  key: string,
  stream: SignedStream,
  query: URLSearchParams,
  nowMs: number,
): "good" | "missing" | "wrong" | "expired" {
  const [expires, signature] = [query.get("expires"), query.get("signature")];
  if (expires === null || signature === null) return "missing";
  if (!/^\d{1,12}$/.test(expires) || !isSameSecret(signature.toLowerCase(), signatureOf(key, stream, expires))) {
    return "wrong";
  }
  return 1000 * Number(expires) > nowMs ? "good" : "expired";
}
