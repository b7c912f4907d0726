import type { Introduction } from "../access/hop.ts";
import type { Client } from "./client.ts";
import type { ClientInfo, Peer } from "./peer.ts";

/** The one way into the core, for every transport. */
export interface Router {
  /** `app` is `application[/instance][?query]`. A server that connects for a client gives an `introduction`. Rejects with a `Refusal`. */
  connect(
    app: string,
    info: ClientInfo,
    args: readonly unknown[],
    peer: Peer,
    introduction?: Introduction,
  ): Promise<Client>;
}
