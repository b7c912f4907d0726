/** How a server tells another that it speaks for a client, and how much of that the other believes. */

import { createHmac } from "node:crypto";
import { isIP } from "node:net";
import { isLoopback } from "../../base/ip.ts";
import { Refusal } from "../../base/refusal.ts";
import type { ClientInfo, Hop } from "../apps/peer.ts";
import { isSameSecret } from "./key_ring.ts";
import { isLocal } from "./locality.ts";

export const HOP_VERSION = 1;
const MAX_HOPS = 8;
const MAX_CLAIM_CHARS = 64 * 1024;
const MAX_NAME_CHARS = 255;
const ROLES: readonly Hop["role"][] = ["edge", "node", "worker"];
const PROTOCOL = /^[a-z]{2,8}$/;

/** This server, among others. */
export interface Identity {
  /** New at each start. */
  readonly id: string;
  /** A server that proves any of these is believed. */
  readonly secrets: readonly string[];
}

/** What the connecting server says. */
export interface Claim extends Pick<Hop, "via" | "role" | "name" | "isLocal" | "isPlaced" | "feed"> {
  readonly version: number;
  /** As in the `connect` command, so that a proof fits no other. */
  readonly app: string;
  readonly isEncoder: boolean;
  readonly client?: Pick<ClientInfo, "ip" | "protocol" | "swfUrl">;
}

export interface Introduction {
  /** A `Claim`, as JSON. */
  readonly claim: string;
  /** Empty from a server with no secret. */
  readonly proof: string;
  /** The random bytes that our side sent in this connection's handshake. */
  readonly challenge: Uint8Array | undefined;
}

/** The secret itself is never sent, and a proof that was overheard is of no use on another connection. */
export function proofOf(secret: string, challenge: Uint8Array, claim: string): string {
  return createHmac("sha256", secret).update("afterglow hop").update(challenge).update(claim).digest("hex");
}

/** A feed that names its stream outright is no viewer: those that it serves have each passed the gates. */
export function isGateless({ hop }: ClientInfo): boolean {
  return hop?.feed?.key !== undefined;
}

/**
 * Who is connecting, given what the server in between says. Without a proof, that is heeded only where it gives the
 * connection less than it would have had by saying nothing. Throws a `Refusal`.
 */
export function introduced(direct: ClientInfo, app: string, given: Introduction, self: Identity): ClientInfo {
  const claim = parseClaim(given.claim);
  const { challenge, proof } = given;
  const isProven = challenge !== undefined && claim.app === app &&
    self.secrets.some((secret) => isSameSecret(proof, proofOf(secret, challenge, given.claim)));
  const isPlaced = isProven && claim.isPlaced;
  // A node may rightly come back to itself, when it has become the owner of its clients' room.
  if (claim.via.length >= MAX_HOPS || (!isPlaced && claim.via.includes(self.id))) {
    const message = `The edges lead round in a loop, or through more than ${MAX_HOPS} servers.`;
    throw new Refusal("denied", message, { note: message });
  }
  const hop: Hop = {
    via: claim.via,
    role: isProven ? claim.role : "edge",
    name: isProven ? claim.name : direct.ip,
    ip: direct.ip,
    isProven,
    isPlaced,
    isLocal: claim.isLocal && (isPlaced || isLocal(direct)),
    feed: claim.feed && { id: claim.feed.id, key: isProven ? claim.feed.key : undefined },
  };
  if (!isProven || claim.client === undefined) {
    return { ...direct, isEncoder: direct.isEncoder && claim.isEncoder, hop };
  }
  const { ip, protocol, swfUrl } = claim.client;
  // Another machine's loopback is that machine, not this one.
  const ownIp = isLoopback(ip) && !isPlaced ? direct.ip : ip;
  return { ...direct, ip: ownIp, protocol, swfUrl, isEncoder: claim.isEncoder, hop };
}

function parseClaim(text: string): Claim {
  let claim: Partial<Claim> | null = null;
  try {
    if (text.length <= MAX_CLAIM_CHARS) claim = JSON.parse(text);
  } catch {
    // It is refused below.
  }
  if (claim?.version === HOP_VERSION && isWellFormed(claim)) return claim;
  throw new Refusal("denied", `An edge must speak version ${HOP_VERSION} of the protocol between servers.`, {
    note: "it is an edge of another version",
  });
}

function isWellFormed(claim: Partial<Claim>): claim is Claim {
  const { via, role, name, app, feed, client } = claim;
  const isText = (value: unknown) => typeof value === "string";
  const isName = (value: unknown) => isText(value) && value.length <= MAX_NAME_CHARS;
  return Array.isArray(via) && via.length > 0 && via.every(isName) && ROLES.includes(role!) && isName(name) &&
    isText(app) && [claim.isLocal, claim.isPlaced, claim.isEncoder].every((flag) => typeof flag === "boolean") &&
    (feed === undefined || (isText(feed?.id) && (feed.key === undefined || isText(feed.key)))) &&
    (client === undefined ||
      (isText(client?.ip) && isIP(client.ip) !== 0 && isText(client.protocol) && PROTOCOL.test(client.protocol) &&
        isText(client.swfUrl)));
}
