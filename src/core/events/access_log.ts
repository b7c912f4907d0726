/** Writes the core's events to the access log, in FMS's fields. */

import type { Refusal, RefusalReason } from "../../base/refusal.ts";
import type { AccessFields } from "../../log/access_format.ts";
import { maskedQuery, maskedUrl } from "../../log/secrets.ts";
import type { ServerLogs } from "../../log/server_logs.ts";
import type { StreamAddress } from "../access/address.ts";
import type { ClientInfo } from "../access/client_info.ts";
import { type ActivityEvent, activityNameOf, type ClientFacts, type EventPlace, type Events } from "./events.ts";

const STATUS_OF: Readonly<Record<RefusalReason, number>> = {
  denied: 401,
  "bad-name": 400,
  "not-found": 404,
  "invalid-structure": 415,
  "no-supported-track": 415,
  limit: 409,
  failed: 500,
};

/** Listens until the returned function is called. */
export function writeAccessLog(events: Events, logs: Pick<ServerLogs, "access">): () => void {
  return events.listen((event) => {
    if (event.type !== "stream") logs.access(activityNameOf(event), fieldsOf(event, event.place));
  });
}

function fieldsOf(event: ActivityEvent, place: EventPlace): AccessFields {
  const client = "client" in event ? event.client : undefined;
  return {
    "x-adaptor": place.adaptor,
    "x-vhost": place.virtualHost,
    "x-app": place.application,
    "x-appinst": place.instance,
    "x-status": place.instance === undefined ? undefined : 200,
    ...client && clientFields(client),
    ...event.type === "refused" && { ...peerFields(event.info), ...refusalFields(event.refusal) },
    ..."address" in event &&
      { ...streamFields(event.address), "x-spos": event.positionMs && Math.round(event.positionMs) },
    "x-duration": "startedAt" in event ? event.startedAt && secondsSince(event.startedAt) : undefined,
  };
}

function clientFields({ id, info, traffic }: ClientFacts): AccessFields {
  return {
    ...peerFields(info),
    ...urlFields(info),
    "c-client-id": id,
    "cs-bytes": traffic.bytesIn,
    "sc-bytes": traffic.bytesOut,
  };
}

function peerFields(info: ClientInfo): AccessFields {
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
function urlFields({ url }: ClientInfo): AccessFields {
  const [stem, ...query] = url.split("?");
  return { "s-uri": maskedUrl(url), "cs-uri-stem": stem, "cs-uri-query": maskedQuery(query.join("?")) };
}

function streamFields({ key, query, format, extension }: StreamAddress): AccessFields {
  return {
    "x-ctx": key,
    "x-sname": key,
    "x-sname-query": maskedQuery(query),
    "x-file-ext": extension.slice(1) || format,
  };
}

/** FMS has 401 for a script's refusal, and 403 for one by the server's own checks. */
function refusalFields({ reason, details: { note } }: Refusal): AccessFields {
  return { "x-status": reason === "denied" && note !== undefined ? 403 : STATUS_OF[reason], "x-comment": note };
}

function secondsSince(start: Date): number {
  return Math.max(0, Math.round((Date.now() - start.getTime()) / 1000));
}
