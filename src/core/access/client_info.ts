import type { StreamAddress } from "./address.ts";

/** Who is connecting: what the connection shows, and what the client says of itself. */
export interface ClientInfo {
  readonly ip: string;
  /** The server's own address on this connection. */
  readonly localIp: string;
  /** The scheme of its URL, such as `rtmp` or `https`. */
  readonly protocol: string;
  readonly url: string;
  readonly agent: string;
  readonly pageUrl: string;
  readonly swfUrl: string;
  /** The client says that it has come to publish. */
  readonly isEncoder?: boolean;
  /**
   * Set for a viewer who passes the gates again after a pause: the time of day at which it first did. Its signed URL has
   * to have been good then.
   */
  readonly firstAdmittedAtMs?: number;
  /** Set if another of our servers has made the connection. */
  readonly hop?: Hop;
  /** The request has a proxy's forwarding headers, so `ip` is the proxy's address. */
  readonly isForwarded?: boolean;
}

/** The edge, cluster node or worker that has connected to this server, for a client or to pull a stream. */
export interface Hop {
  /** The ids of all the servers that the connection has passed through, the nearest last. */
  readonly via: readonly string[];
  readonly role: "edge" | "node" | "worker";
  /** The name that the server gives itself, or its address if it is not proven. */
  readonly name: string;
  readonly ip: string;
  /** The server has proved that it knows the shared secret, so the `ClientInfo` describes its client and not itself. */
  readonly isProven: boolean;
  /** A node of our cluster has chosen this node for the client, so the client must not be forwarded again. */
  readonly isPlaced: boolean;
  /** Whether the original client is on this machine. The address of the connection cannot show that. */
  readonly isLocal: boolean;
  /** Set if the connection is not for one client, but pulls this live stream for all of that server's viewers. */
  readonly feed: Feed | undefined;
}

export interface Feed {
  readonly id: string;
  readonly key: string | undefined;
  /** Set by a node of our cluster that asks for this file instead of the live stream. */
  readonly file?: Omit<StreamAddress, "key" | "query">;
}
