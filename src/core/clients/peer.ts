import type { ObjectEncoding } from "../../base/amf/amf0_encoder.ts";
import type { EncodedOnce } from "../../base/encoded_once.ts";
import type { Traffic } from "../events/counts.ts";
import type { SharedObjectUser } from "../shared/shared_object.ts";

/** All that the core needs of a client's connection, whatever its protocol. */
export interface Peer {
  readonly traffic: Traffic;
  /** Only protocols that carry method calls and shared objects have it, as RTMP does. */
  readonly rpc?: RpcChannel;
  /** `Infinity` removes a limit; `undefined` keeps the current one. A protocol that cannot pace a client leaves it out. */
  limitBandwidth?(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void;
  /** Ends the connection. The protocol then ends the client's publications and players, and calls `Client.leave`. */
  close(why: "disconnect" | "shutdown"): void;
}

/** A call that wants no answer. It is encoded once, however many clients it goes to. */
export type Notice = EncodedOnce<{ readonly method: string; readonly args: readonly unknown[] }>;

/** Calls and shared-object updates to a client. What is sent while it waits for admission is held until then. */
export interface RpcChannel extends SharedObjectUser {
  readonly encoding: ObjectEncoding;
  call(method: string, args: readonly unknown[]): Promise<unknown>;
  notify(notice: Notice): void;
  /** Sends a ping, and returns whether the one before it was answered. */
  ping(): boolean;
}

/** Calls a method of the client, and rejects if its protocol has no calls. */
export function callPeer({ rpc }: Peer, method: string, args: readonly unknown[]): Promise<unknown> {
  return rpc?.call(method, args) ?? Promise.reject(new Error("This client's protocol has no methods"));
}
