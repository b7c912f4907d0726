import type { ClientInfo } from "../access/client_info.ts";
import type { Introduction } from "../access/hop.ts";
import type { Peer } from "./peer.ts";
import type { ClientSession } from "./session.ts";

export interface ConnectRequest {
  /** `application[/instance][?query]`. Keys, tokens and logins are in the query. */
  readonly app: string;
  readonly info: ClientInfo;
  readonly peer: Peer;
  /** For the application's `onConnect`. */
  readonly args?: readonly unknown[];
  /** Given by another of our servers, which connects on behalf of a client of its own. */
  readonly introduction?: Introduction;
}

/** A method that one protocol offers to the clients of any that has calls. No application is asked. */
export type ServerMethod = (caller: ClientSession, args: readonly unknown[]) => Promise<unknown>;

/** The one way into the core, for every protocol. One that has a single stream for a connection uses it by `StreamSession`. */
export interface Router {
  /** By their names, which start with `@`. */
  readonly methods?: ReadonlyMap<string, ServerMethod>;
  /** Passes the address lists, the limits, the plug-ins and the application's gate, or rejects with a `Refusal`. */
  connect(request: ConnectRequest): Promise<ClientSession>;
}
