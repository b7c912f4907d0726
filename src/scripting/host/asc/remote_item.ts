import type { AmfObject } from "../../../base/amf/values.ts";
import type { LiveStream, Publication } from "../../../core/live/live_stream.ts";
import type { PlayRequest } from "../../../core/playback/playlist.ts";
import { messageOf } from "../../../log/log.ts";
import { SERVER_DATA } from "../../../protocols/rtmp/client/relay.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
import { UserControl, userControlMessage } from "../../../protocols/rtmp/wire/control.ts";
import { MessageDemuxer } from "../../../protocols/rtmp/wire/media_messages.ts";
import type { Connection } from "./connections.ts";

export interface RemoteItem {
  readonly connection: Connection;
  readonly request: PlayRequest;
  readonly bufferMs: number;
}

/** The playlist reports these itself. */
const OWN_STATUS = /^NetStream\.Play\.(Reset|Start|Stop)$/;

/** Plays another server's stream or file into `stream`, which goes off the air when that is over. */
export async function playRemote(
  { connection, request: { name, from, lengthMs }, bufferMs }: RemoteItem,
  stream: LiveStream,
  tell: (info: AmfObject) => void,
  signal: AbortSignal,
): Promise<void> {
  const over = new AbortController();
  const seize = (): Publication => stream.seize({ isServer: true, displaced() {} });
  const warn = (problem: string) => tell(statusObject("warning", "NetStream.Play.Failed", `Its ${problem}`));
  let [publication, demuxer] = [seize(), new MessageDemuxer(warn)];
  const finish = () => {
    over.abort();
    publication.end("stopped");
  };
  for (const ending of [signal, connection.closed]) {
    if (ending.aborted) return queueMicrotask(finish);
    ending.addEventListener("abort", finish, { signal: over.signal });
  }
  try {
    const streamId = await connection.openStream({
      status(info) {
        if (!OWN_STATUS.test(String(info.code))) tell(info);
        // The next publisher's times and headers have nothing to do with the last one's.
        if (info.code === "NetStream.Play.UnpublishNotify") {
          [publication, demuxer] = [seize(), new MessageDemuxer(warn)];
        } else if (info.code === "NetStream.Play.Stop" || info.level === "error") finish();
      },
      media(message) {
        for (const packet of demuxer.demux(message)) {
          if (!SERVER_DATA.has(packet.payload.handler)) publication.write(packet);
        }
      },
    }, over.signal);
    if (streamId === undefined) return;
    const startMs = from === "any" ? -2000 : from === "live" ? -1000 : from;
    connection.client.send(userControlMessage(UserControl.bufferLength, streamId, bufferMs));
    connection.client.tell(streamId, "play", name, startMs, lengthMs === Infinity ? -1000 : lengthMs);
  } catch (error) {
    if (!over.signal.aborted) tell(statusObject("error", "NetStream.Play.Failed", messageOf(error)));
    finish();
  }
}
