import type { AmfObject } from "../../../base/amf/values.ts";
import type { LiveStream, Publication } from "../../../core/live/live_stream.ts";
import type { PlayRequest } from "../../../core/playback/playlist.ts";
import { messageOf } from "../../../log/log.ts";
import { LIVE_ONLY, startPulling } from "../../../protocols/rtmp/client/pull.ts";
import { statusObject } from "../../../protocols/rtmp/wire/command.ts";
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
  let publication = seize();
  const finish = () => {
    over.abort();
    publication.end("stopped");
  };
  for (const ending of [signal, connection.closed]) {
    if (ending.aborted) return queueMicrotask(finish);
    ending.addEventListener("abort", finish, { signal: over.signal });
  }
  try {
    await startPulling(connection.client, {
      name,
      playArguments: [
        from === "any" ? -2000 : from === "live" ? LIVE_ONLY : from,
        lengthMs === Infinity ? -1000 : lengthMs,
      ],
      bufferMs,
      signal: over.signal,
      // The item stays on air while it waits for the next publisher.
      target: { write: (packet) => publication.write(packet), end: () => publication = seize() },
      warn: (problem) => tell(statusObject("warning", "NetStream.Play.Failed", `The stream's ${problem}`)),
      onStatus(info) {
        if (!OWN_STATUS.test(String(info.code))) tell(info);
        if (info.code === "NetStream.Play.Stop" || info.level === "error") finish();
      },
    });
  } catch (error) {
    if (!over.signal.aborted) tell(statusObject("error", "NetStream.Play.Failed", messageOf(error)));
    finish();
  }
}
