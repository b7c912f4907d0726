/** How the core shares its work with other servers, without knowing how they are reached. */

import type { Identity } from "../access/hop.ts";
import type { Connecting } from "../clients/client.ts";
import type { ClientSession } from "../clients/session.ts";
import type { Application, ApplicationHost, Distribution } from "./application.ts";

export interface PlacedHost extends ApplicationHost {
  readonly applications: readonly Application[];
}

export interface Placement {
  readonly identity: Identity;
  edgeFor(host: PlacedHost): Edge | undefined;
  clusterFor(host: PlacedHost): Cluster | undefined;
}

/** Serves a virtual host whose applications all run at an origin. */
export interface Edge {
  /** A stand-in, with no folder and no script, for each of the origin's applications that has been used. */
  readonly applications: Application[];
  /** Rejects with a `Refusal`. */
  connect(connecting: Connecting): Promise<ClientSession>;
  close(): Promise<void>;
}

/**
 * The other nodes that serve a virtual host. With a script, an instance and all that is in it belong to one node. Without
 * one, each live stream belongs to the node that it is published on.
 */
export interface Cluster {
  /** Connects the client here, or on the node that owns its instance. Rejects with a `Refusal`. */
  connect(application: Application, connecting: Connecting): Promise<ClientSession>;
  distribute(application: Application): Distribution;
  /** Call this once the applications have stopped. */
  close(): Promise<void>;
}
