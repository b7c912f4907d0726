import type { AmfObject } from "../../../base/amf/values.ts";
import type { SharedObjectMessage } from "../../../core/shared/message.ts";
import type { RtmpClient } from "../../../protocols/rtmp/client/rtmp_client.ts";
import { MessageType } from "../../../protocols/rtmp/wire/message.ts";
import { decodeSharedObject } from "../../../protocols/rtmp/wire/shared_object.ts";

/** A script's `NetConnection`, on which any number of streams and shared objects travel. */
export class Connection {
  /** By name. */
  readonly objects = new Map<string, (message: SharedObjectMessage) => void>();
  readonly #closed = new AbortController();

  constructor(readonly client: RtmpClient, onStatus: (info: AmfObject) => void) {
    // Many servers say nothing to a publisher, and a script's connection may lie idle for days.
    client.expectsReplies = false;
    client.onStatus = onStatus;
    client.onMedia = (message) => {
      if (message.type !== MessageType.sharedObject && message.type !== MessageType.sharedObjectAmf3) return;
      const update = decodeSharedObject(message);
      this.objects.get(update.name)?.(update);
    };
    client.closed.then(() => this.#closed.abort());
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }
}
