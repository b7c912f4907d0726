import type { AmfObject } from "../../../base/amf/values.ts";
import type { Publication } from "../../../core/live/live_stream.ts";
import { SERVER_DATA } from "../../../media/flv/data_message.ts";
import { UserControl, userControlMessage } from "../wire/control.ts";
import { MessageDemuxer } from "../wire/media_messages.ts";
import type { RtmpClient } from "./rtmp_client.ts";

export interface PullOptions {
  readonly name: string;
  /** The arguments of `play` after the name. By default they ask for a live stream only. */
  readonly playArguments?: readonly number[];
  /** The buffer length to announce, if any. */
  readonly bufferMs?: number;
  /** Ends the pull. */
  readonly signal: AbortSignal;
  /**
   * Gets the packets. It is ended each time that the remote publisher stops, and written to again if another starts.
   */
  readonly target: Pick<Publication, "write" | "end">;
  onStatus(info: AmfObject): void;
  warn(problem: string): void;
}

export const LIVE_ONLY = -1000;

/** Plays another server's stream into a publication. It resolves once `play` has been sent. */
export async function startPulling(client: RtmpClient, options: PullOptions): Promise<void> {
  const { name, playArguments = [LIVE_ONLY], bufferMs, signal, target, warn } = options;
  let demuxer = new MessageDemuxer(warn);
  const streamId = await client.openStream({
    status(info) {
      if (info.code === "NetStream.Play.UnpublishNotify") {
        // The next publisher's times and sequence headers have nothing to do with the last one's.
        demuxer = new MessageDemuxer(warn);
        target.end("stopped");
      }
      options.onStatus(info);
    },
    media(message) {
      for (const packet of demuxer.demux(message)) {
        if (!signal.aborted && !SERVER_DATA.has(packet.payload.handler)) target.write(packet);
      }
    },
  }, signal);
  client.tell(streamId, "play", name, ...playArguments);
  if (bufferMs !== undefined) client.send(userControlMessage(UserControl.bufferLength, streamId, bufferMs));
}
