/** Logs, lists and announces what clients do with streams, in the same way on an origin and on an edge. */

import { Refusal } from "../../base/refusal.ts";
import { quote } from "../../log/log.ts";
import type { StreamLabel } from "../playback/playlist.ts";
import { renditionKey, splitRenditionKey } from "../renditions/renditions.ts";
import type { Client } from "./client.ts";
import type { Located } from "./session.ts";

export async function announcingRefusal<T>(
  client: Client,
  action: "publish" | "play",
  attempt: Promise<T>,
): Promise<T> {
  try {
    return await attempt;
  } catch (refusal) {
    if (refusal instanceof Refusal) {
      client.instance.events.emit({ type: "refused", action, client, info: client.info, refusal });
    }
    throw refusal;
  }
}

/** Resolves to the source that `locating` finds, changed so that each step of its player is announced. */
export function announcingPlay(client: Client, locating: Promise<Located>): Promise<Located> {
  return announcingRefusal(client, "play", locating.then((source) => announced(client, source)));
}

/** An edge that is not proven could be anyone. It is not told a stream's true name, only which viewers share a stream. */
export async function labelForEdge({ info, instance }: Client, { label }: Located): Promise<StreamLabel> {
  if (info.hop?.isProven) return label;
  const [trueId, rendition] = splitRenditionKey(label.id);
  const id = label.isRenamed ? await instance.application.host.services.guard.disguise(trueId) : trueId;
  return { id: renditionKey(id, rendition), key: undefined, isRenamed: false };
}

async function announced(client: Client, source: Located): Promise<Located> {
  const { log, events } = client.instance;
  const { address } = source;
  const { feed, name: edge } = client.info.hop ?? {};
  if (
    feed !== undefined && feed.key === undefined &&
    (source.kind !== "live" || (await labelForEdge(client, source)).id !== feed.id)
  ) {
    throw new Refusal("denied", "That name now leads to another stream.");
  }
  const key = quote(address.key);
  log.info(feed === undefined ? `Client ${client.id} plays ${key}` : `The server ${quote(edge!)} pulls ${key}`);
  let startedAt = new Date();
  let endUse: (() => void) | undefined;
  return {
    ...source,
    report(type, positionMs) {
      source.report?.(type, positionMs);
      if (type === "play" || type === "stop") endUse?.();
      if (type === "play") {
        startedAt = new Date();
        endUse = client.beginUse("play", address, source.kind === "file" ? source : undefined);
      }
      events.emit({ type, client, address, positionMs, startedAt });
    },
  };
}
