import { EncodedOnce } from "../../base/encoded_once.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Peer } from "../../core/clients/peer.ts";
import type { ObjectChannel } from "../../core/shared/client_objects.ts";
import type { SharedObjectMessage } from "../../core/shared/message.ts";
import type { ProxyRequest, Route } from "../edge/destination.ts";
import { passUpdate, RemoteObjects } from "../edge/remote_objects.ts";
import { BRIDGE_MS, Uplink } from "../edge/uplink.ts";

/** With no script a client stays on its node, and only its shared-object messages go to the owner of its instance. */
export class RoomObjects implements ObjectChannel {
  readonly #uplink: Uplink;
  readonly #objects: RemoteObjects;
  readonly #peer: Peer;
  #isOpen = false;

  constructor(route: Route, proxied: ProxyRequest, peer: Peer) {
    this.#peer = peer;
    this.#uplink = new Uplink(route, proxied, {
      bridgeMs: BRIDGE_MS,
      isAmf3: peer.rpc?.encoding === 3,
      prepare: (connection) => {
        connection.onMedia = (message) => passUpdate(message, peer.rpc);
      },
      onEnd: (why) => peer.close(why),
    });
    this.#objects = new RemoteObjects(this.#uplink);
  }

  async handle(message: SharedObjectMessage): Promise<void> {
    try {
      if (!this.#isOpen) await this.#uplink.open();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const events = [{ kind: "status", code: "SharedObject.ObjectCreationFailed", level: "error" } as const];
      return this.#peer.rpc?.receive(new EncodedOnce({ ...message, version: 0, events }));
    }
    this.#isOpen = true;
    await this.#objects.handle(message);
  }

  close(): void {
    this.#uplink.close();
  }
}
