import type { Client } from "../../core/clients/client.ts";
import { quote } from "../../log/log.ts";
import type * as Model from "../model.ts";
import { missing } from "../problem.ts";
import type { Place } from "./place.ts";
import type { Scope } from "./scope.ts";
import { nameIn } from "./streams.ts";
import { shortened } from "./text.ts";

/** In the order of their coming. */
export function clientsOf(place: Place): Client[] {
  return [...place.instance?.clients ?? []];
}

export function findClient(place: Place, id: string): Client {
  return place.instance?.clients.values().find((client) => client.id === id) ??
    missing(`There is no client ${quote(id)}.`);
}

/** What a search looks through. */
export function textOfClient({ id, info, uses }: Client): string {
  return [id, info.ip, info.protocol, shortened(info.agent), ...uses.keys().map(({ address }) => address.key)].join(
    " ",
  );
}

export function describeClient(place: Place, client: Client): Model.Client {
  const { ip, protocol, agent, url, pageUrl } = client.info;
  const { bytesIn, bytesOut, messagesIn = 0, messagesOut = 0, droppedMessages = 0, link = null } = client.traffic;
  return {
    id: client.id,
    ip,
    protocol,
    agent: shortened(agent),
    url: bare(url),
    pageUrl: bare(pageUrl),
    connectedAt: client.connectedAt.toISOString(),
    isAdmitted: place.instance?.hasAdmitted(client) ?? false,
    bytesIn,
    bytesOut,
    messagesIn,
    messagesOut,
    droppedMessages,
    link,
    streams: [...client.uses.keys()].map((use) => ({
      name: nameIn(place, use),
      role: use.role,
      kind: use.file === undefined ? "live" : "recorded",
      since: use.since.toISOString(),
    })),
  };
}

export function disconnect(scope: Scope, client: Client): void {
  client.instance.log.info(`${scope.actor} disconnects client ${client.id}`);
  client.peer.close("disconnect");
}

/** Without the parts that may hold a secret. */
function bare(url: string): string {
  return shortened(url).replace(/[?#].*/s, "").replace(/(?<=:\/\/)[^/]*@/, "");
}
