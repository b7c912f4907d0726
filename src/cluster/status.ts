/** What a server knows of the others, for its administrators. */

import type { VirtualHost } from "../core/apps/virtual_host.ts";
import type { Subject } from "./nodes/owners.ts";
import type { Topology } from "./topology.ts";

export interface OtherServer {
  readonly role: "store" | "node" | "origin" | "edge" | "worker";
  readonly name: string;
  readonly state: "up" | "down" | "standby" | "unproven";
  readonly isSelf: boolean;
  clients: number;
  /** The live streams that it pulls from this server. */
  pulls: number;
}

export interface Owned extends Subject {
  readonly node: string;
  readonly isHere: boolean;
}

export function otherServers({ node, edges, workers }: Topology, hosts: readonly VirtualHost[]): OtherServer[] {
  const servers = new Map<string, OtherServer>();
  const add = (role: OtherServer["role"], name: string, state: OtherServer["state"], clients = 0, isSelf = false) => {
    const key = `${role} ${name}`;
    const server = servers.get(key) ?? { role, name, state, isSelf, clients: 0, pulls: 0 };
    server.clients += clients;
    servers.set(key, server);
    return server;
  };
  if (node !== undefined) add("store", node.storeName, node.isStoreUp ? "up" : "down");
  for (const { id, destination, connections } of node?.members.all.values() ?? []) {
    add("node", nameOf(destination.url), "up", connections, id === node!.id);
  }
  for (const { all, current, unreachable } of edges.flatMap(({ routes }) => [...routes.values()])) {
    for (const origin of all) {
      const state = unreachable.has(origin) ? "down" : origin === current ? "up" : "standby";
      add("origin", origin.url, state, origin.connections.size);
    }
  }
  const byNumber = [...workers.workers].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  for (const [name, state] of byNumber) add("worker", name, state === "up" ? "up" : "down");
  for (const instance of hosts.flatMap(({ instances }) => [...instances])) {
    for (const client of instance.clients) {
      const { hop } = client.info;
      if (hop === undefined || !instance.hasAdmitted(client)) continue;
      const server = add(hop.role, hop.name, hop.isProven ? "up" : "unproven");
      if (hop.feed !== undefined) server.pulls++;
      // A node reports the number of its clients itself.
      else if (hop.role !== "node") server.clients++;
    }
  }
  return [...servers.values()];
}

/** The rooms and streams of the live nodes, according to the latest changes that this node has seen. */
export function ownedInCluster({ node }: Topology): Owned[] {
  return (node?.owners.all ?? []).flatMap(({ subject, node: id }) => {
    const owner = node!.members.all.get(id);
    return owner === undefined ? [] : [{ ...subject, node: nameOf(owner.destination.url), isHere: id === node!.id }];
  });
}

/** A node's `host:port`, which is also the name that it gives when it connects. */
function nameOf(url: string): string {
  return url.replace(/^\w+:\/\//, "");
}
