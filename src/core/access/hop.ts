/** How an edge, node or worker tells the next server which client it is connecting for, and how far that is trusted. */

import { createHmac } from "node:crypto";
import { isIP } from "node:net";
import * as v from "valibot";
import { isLoopback } from "../../base/ip.ts";
import { Refusal } from "../../base/refusal.ts";
import { isPathElement } from "./address.ts";
import type { ClientInfo, Feed, Hop } from "./client_info.ts";
import { isSameSecret } from "./key_ring.ts";
import { isLocal } from "./locality.ts";

export const HOP_VERSION = 1;
const MAX_HOPS = 8;
const MAX_CLAIM_CHARS = 64 * 1024;
const MAX_NAME_CHARS = 255;

/** How this server identifies itself to other servers, and recognises them. */
export interface Identity {
  /** New at each start. */
  readonly id: string;
  /** Another server is trusted if it proves that it knows any of these. */
  readonly secrets: readonly string[];
}

/** What the connecting server says about itself and its client. */
export interface Claim extends Pick<Hop, "via" | "role" | "name" | "isLocal" | "isPlaced"> {
  readonly version: number;
  /** The `app` of the `connect` command, so that the proof is valid for no other application. */
  readonly app: string;
  readonly isEncoder: boolean;
  readonly feed?: Pick<Feed, "id"> & Partial<Feed>;
  readonly client?: Pick<ClientInfo, "ip" | "protocol" | "swfUrl" | "firstAdmittedAtMs">;
}

const shortText = v.pipe(v.string(), v.maxLength(MAX_NAME_CHARS));
const pathElements = v.pipe(v.array(v.pipe(v.string(), v.check(isPathElement))), v.readonly());
const fileSchema = v.object({
  instance: pathElements,
  name: pathElements,
  format: v.picklist(["flv", "mp3", "mp4", "id3"]),
  extension: v.pipe(v.string(), v.regex(/^(\.[a-z0-9]{3})?$/i)),
  virtualKey: v.optional(v.string()),
});
const claimSchema = v.object({
  version: v.literal(HOP_VERSION),
  via: v.pipe(v.array(shortText), v.nonEmpty()),
  role: v.picklist(["edge", "node", "worker"]),
  name: shortText,
  app: v.string(),
  isLocal: v.boolean(),
  isPlaced: v.boolean(),
  isEncoder: v.boolean(),
  feed: v.optional(v.object({ id: v.string(), key: v.optional(v.string()), file: v.optional(fileSchema) })),
  client: v.optional(v.object({
    ip: v.pipe(v.string(), v.check((ip) => isIP(ip) !== 0)),
    protocol: v.pipe(v.string(), v.regex(/^[a-z]{2,8}$/)),
    swfUrl: v.string(),
    firstAdmittedAtMs: v.optional(v.number()),
  })),
});
const claimText = v.pipe(v.string(), v.maxLength(MAX_CLAIM_CHARS), v.parseJson(), claimSchema);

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

/**
 * Whether the connection is another server's feed of a stream. A feed skips the gates, because each viewer that it
 * serves has passed them already.
 */
export function isGateless({ hop }: ClientInfo): boolean {
  return hop?.feed?.key !== undefined;
}

/**
 * Works out who the real client is from the claim of the server in between. A claim without a valid proof is used only
 * where it reduces the connection's rights. Throws a `Refusal`.
 */
export function introduced(direct: ClientInfo, app: string, given: Introduction, self: Identity): ClientInfo {
  const claim = parseClaim(given.claim);
  const { challenge, proof } = given;
  const isProven = challenge !== undefined && claim.app === app &&
    self.secrets.some((secret) => isSameSecret(proof, proofOf(secret, challenge, given.claim)));
  const isPlaced = isProven && claim.isPlaced;
  // It is no loop when a node connects to itself because it has become the owner of its clients' instance.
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
    feed: claim.feed &&
      { id: claim.feed.id, key: isProven ? claim.feed.key : undefined, file: isPlaced ? claim.feed.file : undefined },
  };
  if (!isProven || claim.client === undefined) {
    return { ...direct, isEncoder: direct.isEncoder && claim.isEncoder, hop };
  }
  const { ip, protocol, swfUrl, firstAdmittedAtMs } = claim.client;
  // A loopback address that another machine reports means that machine, so it must not count as local here.
  const ownIp = isLoopback(ip) && !isPlaced ? direct.ip : ip;
  return { ...direct, ip: ownIp, protocol, swfUrl, firstAdmittedAtMs, isEncoder: claim.isEncoder, hop };
}

function parseClaim(text: string): Claim {
  const claim = v.safeParse(claimText, text, { abortEarly: true });
  if (claim.success) return claim.output;
  throw new Refusal("denied", `An edge must speak version ${HOP_VERSION} of the protocol between servers.`, {
    note: "it is an edge of another version",
  });
}
