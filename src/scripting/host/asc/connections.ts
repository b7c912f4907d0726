import type { AmfObject } from "../../../base/amf/values.ts";
import type { RtmpClient } from "../../../protocols/rtmp/client/rtmp_client.ts";
import { type Message, MessageType } from "../../../protocols/rtmp/wire/message.ts";
import { decodeSharedObject, type SharedObjectMessage } from "../../../protocols/rtmp/wire/shared_object.ts";

export interface StreamListener {
  status(info: AmfObject): void;
  media?(message: Message): void;
}

/** A script's `NetConnection`, on which any number of streams and shared objects travel. */
export class Connection {
  /** By name. */
  readonly objects = new Map<string, (message: SharedObjectMessage) => void>();
  readonly #streams = new Map<number, StreamListener>();
  readonly #closed = new AbortController();

  constructor(readonly client: RtmpClient, onStatus: StreamListener["status"]) {
    // Many servers say nothing to a publisher, and a script's connection may lie idle for days.
    client.expectsReplies = false;
    client.onAnyStatus = (streamId, info) =>
      streamId === 0 ? onStatus(info) : this.#streams.get(streamId)?.status(info);
    client.onMedia = (message) => {
      if (message.type !== MessageType.sharedObject && message.type !== MessageType.sharedObjectAmf3) {
        return this.#streams.get(message.streamId)?.media?.(message);
      }
      const update = decodeSharedObject(message);
      this.objects.get(update.name)?.(update);
    };
    client.closed.then(() => this.#closed.abort());
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  /** Resolves to the id of a stream that lasts until the signal aborts, or to nothing if it has by then. */
  async openStream(listener: StreamListener, signal: AbortSignal): Promise<number | undefined> {
    const streamId = await this.client.createStream();
    const close = () => {
      this.#streams.delete(streamId);
      this.client.tell(0, "deleteStream", streamId);
    };
    if (signal.aborted) return void close();
    this.#streams.set(streamId, listener);
    signal.addEventListener("abort", close);
    return streamId;
  }
}
