import type { ObjectEncoding } from "../../base/amf/amf0_encoder.ts";
import type { EncodedOnce } from "../../base/encoded_once.ts";
import type { Drops } from "../playback/drops.ts";
import type { SharedObjectUser } from "../shared/shared_object.ts";

/** What a client said of itself when it connected. */
export interface ClientInfo {
  readonly ip: string;
  /** The server's own address on this connection. */
  readonly localIp: string;
  readonly protocol: string;
  readonly url: string;
  readonly agent: string;
  readonly pageUrl: string;
  readonly swfUrl: string;
  /** It says that it has come to publish. */
  readonly isEncoder?: boolean;
  readonly hop?: Hop;
  /** It came through a proxy that said so, and `ip` is the proxy's. */
  readonly isForwarded?: boolean;
}

/** The server that a client came by. */
export interface Hop {
  /** The ids of all the servers on its way, the nearest last. */
  readonly via: readonly string[];
  readonly role: "edge" | "node" | "worker";
  /** What the server calls itself, or without a proof its address. */
  readonly name: string;
  readonly ip: string;
  /** It has the shared secret, so the rest of the `ClientInfo` is the client's own. */
  readonly isProven: boolean;
  /** A node of our cluster has sent it here, and it is not to be sent on. */
  readonly isPlaced: boolean;
  /** Whether the client is at this machine, which the connection's address does not tell. */
  readonly isLocal: boolean;
  /** It is no client, but pulls this live stream for the server's viewers. See `StreamLabel`. */
  readonly feed: { readonly id: string; readonly key: string | undefined } | undefined;
}

export interface Traffic {
  readonly bytesIn: number;
  readonly bytesOut: number;
  readonly droppedMessages: number;
  /** The rest are counted for RTMP only. */
  readonly droppedMedia?: Drops["media"];
  /** What waits to be sent. */
  readonly backlogBytes?: number;
  readonly messagesIn?: number;
  readonly messagesOut?: number;
  /** The round trip of the last ping that was answered. */
  readonly pingMs?: number;
}

export type Notice = EncodedOnce<{ readonly method: string; readonly args: readonly unknown[] }>;

/** A client's connection, as the core needs it from any transport. What is sent before admission waits for it. */
export interface Peer extends SharedObjectUser {
  readonly traffic: Traffic;
  readonly encoding?: ObjectEncoding;
  call(method: string, args: readonly unknown[]): Promise<unknown>;
  /** A call that wants no answer. */
  notify(notice: Notice): void;
  /** Sends a ping, and returns whether the one before it was answered. */
  ping?(): boolean;
  /** `Infinity` lifts a limit, and nothing leaves it as it is. */
  limitBandwidth(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void;
  close(why: "disconnect" | "shutdown"): void;
}
