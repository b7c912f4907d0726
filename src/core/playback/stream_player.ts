/** Plays files and live streams into a stream of the server's own. */

import { Capabilities } from "../../media/flv/capabilities.ts";
import { makeMetadata, metadataIn } from "../../media/flv/data_message.ts";
import type { Packet } from "../../media/packet.ts";
import type { Publication } from "../live/live_stream.ts";
import { Player, type PlayerOptions } from "./player.ts";
import type { PlayEvent } from "./viewer.ts";

export interface StreamPlayerOptions extends Omit<PlayerOptions, "viewer" | "pacing"> {
  readonly write: Publication["write"];
  notify(event: PlayEvent): void;
}

/** A live stream has no buffer to fill, so files are sent as their frames fall due. */
const REAL_TIME = { minBufferMs: 0, stepMs: 10 };

/** A player whose output is a publication. */
export function createStreamPlayer({ write, notify, ...options }: StreamPlayerOptions): Player {
  return new Player({
    ...options,
    pacing: REAL_TIME,
    viewer: {
      capabilities: Capabilities.EVERYTHING,
      backlogBytes: 0,
      drained: () => Promise.resolve(),
      send(batch) {
        for (const packet of batch.content) write(asLive(packet));
      },
      notify,
    },
  });
}

/** A file's duration would tell players that the live stream ends with it. */
function asLive(packet: Packet): Packet {
  const fields = metadataIn(packet);
  // Subscribers are not told when a data keyframe is cleared, so a copy of one must not be kept.
  if (fields === undefined) return packet.role === "data-keyframe" ? packet.with({ role: "data" }) : packet;
  const { duration: _, ...rest } = fields;
  return makeMetadata(rest, packet.timeMs);
}
