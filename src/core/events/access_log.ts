/** What the access log says of clients. */

import type { Refusal, RefusalReason } from "../../base/refusal.ts";
import type { AccessFields } from "../../log/access_format.ts";
import { maskedQuery, maskedUrl } from "../../log/secrets.ts";
import type { StreamAddress } from "../access/address.ts";
import type { ClientInfo } from "../apps/peer.ts";

const STATUS_OF: Readonly<Record<RefusalReason, number>> = {
  denied: 401,
  "bad-name": 400,
  "not-found": 404,
  "invalid-structure": 415,
  "no-supported-track": 415,
  limit: 409,
  failed: 500,
};

export function peerFields(info: ClientInfo): AccessFields {
  return {
    "x-ctx": info.ip,
    "s-ip": info.localIp,
    "c-ip": info.ip,
    "c-proto": info.protocol,
    "c-referrer": maskedUrl(info.swfUrl),
    "c-user-agent": info.agent,
    "x-page-url": maskedUrl(info.pageUrl),
  };
}

/** Only for a client that was admitted: an encoder that is set up wrongly has its key in the path. */
export function urlFields({ url }: ClientInfo): AccessFields {
  const [stem, ...query] = url.split("?");
  return { "s-uri": maskedUrl(url), "cs-uri-stem": stem, "cs-uri-query": maskedQuery(query.join("?")) };
}

export function streamFields({ key, query, format, extension }: StreamAddress): AccessFields {
  return {
    "x-ctx": key,
    "x-sname": key,
    "x-sname-query": maskedQuery(query),
    "x-file-ext": extension.slice(1) || format,
  };
}

/** FMS has 401 for a script's refusal, and 403 for one by the server's own checks. */
export function refusalFields({ reason, details: { note } }: Refusal): AccessFields {
  return { "x-status": reason === "denied" && note !== undefined ? 403 : STATUS_OF[reason], "x-comment": note };
}

export function secondsSince(start: Date): number {
  return Math.max(0, Math.round((Date.now() - start.getTime()) / 1000));
}
