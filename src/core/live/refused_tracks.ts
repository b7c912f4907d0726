import { codecName } from "../../media/codecs/names.ts";
import type { Capabilities } from "../../media/flv/capabilities.ts";
import type { Packet } from "../../media/packet.ts";
import type { Notices } from "./notices.ts";

export type Receiver = "viewer" | "destination";

/** Tells the operator of the tracks among `packets` that a receiver does not get because it cannot take them. */
export function noteRefusedTracks(
  packets: readonly Packet[],
  capabilities: Capabilities,
  receiver: Receiver,
  notices: Notices,
): void {
  for (const { track, isKeyframe } of packets) {
    if (!isKeyframe) continue;
    // Most viewers take only the default tracks and want no more, but a destination is meant to get the whole stream.
    if (receiver === "destination" && track.id !== 0 && !capabilities.features.multitrack) {
      notices.add(
        `destination-lacks-multitrack-${track.kind}`,
        `a push destination takes only one ${track.kind} track, so it does not get track ${track.id} ` +
          `(${codecName(track.codec)}). Publish that track as a stream of its own`,
      );
    }
    if (!capabilities.refuses(track)) continue;
    const key = `${receiver}-refuses-${track.codec}`;
    if (notices.has(key)) continue;
    notices.add(
      key,
      `a ${receiver === "viewer" ? "viewer" : "push destination"} says that it cannot take ${
        codecName(track.codec)
      }, ` +
        `so it gets no ${track.kind}. Encode the ${track.kind} as ${track.kind === "video" ? "H.264" : "AAC"}`,
    );
  }
}
