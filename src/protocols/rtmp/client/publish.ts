import type { AmfObject } from "../../../base/amf/values.ts";
import { withDeadline } from "../../../base/timers.ts";
import type { Subscriber } from "../../../core/live/fan_out.ts";
import type { Notices } from "../../../core/live/notices.ts";
import { SentHeaders } from "../../../core/live/sent_headers.ts";
import { isMetadata } from "../../../media/flv/data_message.ts";
import { messageOfPacket, publisherMessageOf } from "../wire/media_messages.ts";
import { StatusError } from "../wire/pending_calls.ts";
import type { RtmpClient } from "./rtmp_client.ts";

export interface PublishOptions {
  readonly name: string;
  /** `live`, `record` or `append`. */
  readonly mode: string;
  /** Deletes the message stream, after which no status is heard. */
  readonly signal?: AbortSignal;
  /** Takes every status of the stream, both before and after the server has accepted it. */
  onStatus(info: AmfObject, isAccepted: boolean): void;
  /** Waits with no deadline, and takes no error status as a refusal. `onStatus` decides when to give up. */
  readonly isPatient?: boolean;
}

/** Longer than a gate may take at an Afterglow server. */
const START_TIMEOUT_MS = 40_000;

/**
 * Asks to publish, and resolves to the id of the message stream once the server has accepted. Rejects with a `StatusError`
 * if the server refuses, and with another error if it does not answer, the connection ends or the signal aborts.
 */
export async function startPublishing(client: RtmpClient, options: PublishOptions): Promise<number> {
  const { name, mode, isPatient } = options;
  const failed = new AbortController();
  const signal = options.signal ? AbortSignal.any([options.signal, failed.signal]) : failed.signal;
  const accepted = Promise.withResolvers<void>();
  let isAccepted = false;
  const streamId = await client.openStream({
    status(info) {
      isAccepted ||= info.code === "NetStream.Publish.Start";
      options.onStatus(info, isAccepted);
      if (isAccepted) accepted.resolve();
      else if (info.level === "error" && !isPatient) accepted.reject(new StatusError(info));
    },
  }, signal);
  client.tell(streamId, "publish", name, mode);
  signal.addEventListener("abort", () => accepted.reject(signal.reason));
  const onEnded = () => accepted.reject(client.ended.reason);
  if (client.ended.aborted) onEnded();
  client.ended.addEventListener("abort", onEnded);
  try {
    const late = () => new Error("The server did not answer publish");
    await (isPatient ? accepted.promise : withDeadline(accepted.promise, START_TIMEOUT_MS, late));
  } catch (error) {
    failed.abort();
    throw error;
  } finally {
    client.ended.removeEventListener("abort", onEnded);
  }
  return streamId;
}

/** Sends a live stream on a message stream that is being published. */
export function pushSubscriber(
  client: RtmpClient,
  streamId: number,
  failed: Subscriber["failed"],
  notices: () => Notices | undefined,
): Subscriber {
  const headers = new SentHeaders();
  let zeroMs: number | undefined;
  return {
    failed,
    get backlogBytes() {
      return client.outbox.backlogBytes;
    },
    send(batch) {
      batch = headers.pass(batch.adaptedTo(client.capabilities, "destination", notices()));
      if (batch.content.length === 0) return;
      // Ingest servers expect times to start at 0.
      zeroMs ??= batch.frames[0]?.timeMs;
      client.send(
        ...batch.shifted(-(zeroMs ?? Infinity), 0).content.map((packet) =>
          // Other data keyframes go as plain data, since many servers take any `@setDataFrame` for the metadata.
          isMetadata(packet) ? publisherMessageOf(packet, streamId) : messageOfPacket(packet, streamId)
        ),
      );
    },
  };
}
