/** How the core shares its work with other servers, without knowing how they are reached. */

import type { Identity } from "../access/hop.ts";
import type { LiveStream, Publication, Publisher } from "../live/live_stream.ts";
import type { ObjectChannel } from "../shared/client_objects.ts";
import type { ObjectShelf } from "../shared/object_store.ts";
import type { Application, Connecting } from "./application.ts";
import type { Client } from "./client.ts";
import type { VirtualHost } from "./virtual_host.ts";

export interface Placement {
  readonly identity: Identity;
  edgeFor(host: VirtualHost): Edge | undefined;
  clusterFor(host: VirtualHost): Cluster | undefined;
}

/** Stands in for all the applications of a virtual host. */
export interface Edge {
  /** One for each of the origin's that has been used, with no folder and no script. */
  readonly applications: Application[];
  /** Rejects with a `Refusal`. */
  connect(connecting: Connecting): Promise<Client>;
  close(): Promise<void>;
}

/**
 * The other nodes that serve a virtual host. With a script, an instance and all that is in it belong to one node. With
 * none, each live stream has its own. Those methods that wait reject with a `Refusal`.
 */
export interface Cluster {
  /** Connects the client here, or on the node that has its instance. */
  connect(application: Application, connecting: Connecting): Promise<Client>;
  /** Makes an instance this node's, until a while after it has stopped. */
  claimRoom(application: Application, name: string): Promise<void>;
  claimStream(application: Application, key: string, publisher: Publisher): Promise<Publication>;
  isPublished(application: Application, key: string): boolean;
  /** Feeds a stream from any other node that has it, for as long as it is watched. */
  follow(application: Application, stream: LiveStream): void;
  /** Nothing where the client's shared objects are here. */
  objectsOf(client: Client): ObjectChannel | undefined;
  shelfOf(application: Application): ObjectShelf;
  /** To be called once the applications have stopped. */
  close(): Promise<void>;
}
