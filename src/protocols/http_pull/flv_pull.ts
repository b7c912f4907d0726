import type { RelayAttempt } from "../../core/jobs/connector.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import { SERVER_DATA } from "../../media/flv/data_message.ts";
import { LiveFlvDemuxer } from "../../media/flv/demuxer.ts";
import { TagStream } from "../../media/flv/tag_stream.ts";
import { Pacer } from "./pacer.ts";
import type { Download, WebClient } from "./web_client.ts";

/** A live server starts with its cached GOP, which must pass at once. Holding it back would delay the stream for good. */
const LIVE_LEAD_MS = 15_000;

/** Writes an HTTP-FLV response to the target, and resolves when it has ended. */
export async function pullFlv(
  download: Download,
  client: WebClient,
  target: Publication,
  attempt: RelayAttempt,
): Promise<void> {
  const tags = new TagStream();
  const demuxer = new LiveFlvDemuxer(attempt.warn);
  const pacer = new Pacer(download.isFile ? 0 : LIVE_LEAD_MS, client.signal);
  attempt.started();
  for (let bytes; (bytes = await download.read());) {
    for (const { kind, timeMs, payload } of tags.push(bytes)) {
      for (const packet of kind === undefined ? [] : demuxer.demux(kind, timeMs, payload)) {
        if (packet.role === "frame") await pacer.until(packet.timeMs);
        client.signal.throwIfAborted();
        if (!SERVER_DATA.has(packet.payload.handler)) target.write(packet);
      }
    }
    client.heldBytes = tags.heldBytes;
  }
}
