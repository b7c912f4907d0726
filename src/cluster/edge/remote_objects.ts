import { EncodedOnce } from "../../base/encoded_once.ts";
import { MAX_OBJECTS_IN_USE, type ObjectChannel } from "../../core/shared/client_objects.ts";
import type { SharedObjectMessage } from "../../core/shared/message.ts";
import type { SharedObjectUser } from "../../core/shared/shared_object.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { type Message, MessageType } from "../../protocols/rtmp/wire/message.ts";
import { decodeSharedObject, sharedObjectMessage } from "../../protocols/rtmp/wire/shared_object.ts";
import type { Uplink } from "./uplink.ts";

/**
 * Passes a client's shared-object messages to the origin. After a reconnect it subscribes again, and the client gets
 * each object whole.
 */
export class RemoteObjects implements ObjectChannel {
  readonly #uplink: Uplink;
  /** The names of the objects that the client uses, and whether each is persistent. */
  readonly #inUse = new Map<string, boolean>();

  constructor(uplink: Uplink) {
    this.#uplink = uplink;
    uplink.restorers.add((connection) => {
      for (const [name, isPersistent] of this.#inUse) {
        send(connection, { name, isPersistent, version: 0, events: [{ kind: "use" }] });
      }
    });
  }

  async handle(message: SharedObjectMessage): Promise<void> {
    const connection = await this.#uplink.connection().catch(() => undefined);
    if (connection === undefined) return;
    const { name, isPersistent, events } = message;
    for (const { kind } of events) {
      if (kind === "release") this.#inUse.delete(name);
      else if (kind === "use" && this.#inUse.size < MAX_OBJECTS_IN_USE) this.#inUse.set(name, isPersistent);
    }
    send(connection, message);
  }

  close(): void {
    this.#inUse.clear();
  }
}

/** Passes a message from the origin to the client, if it is a shared-object message. */
export function passUpdate(message: Message, user: SharedObjectUser | undefined): void {
  if (message.type !== MessageType.sharedObject && message.type !== MessageType.sharedObjectAmf3) return;
  user?.receive(new EncodedOnce(decodeSharedObject(message)));
}

function send(connection: RtmpClient, message: SharedObjectMessage): void {
  connection.send(sharedObjectMessage(message, connection.encoding));
}
