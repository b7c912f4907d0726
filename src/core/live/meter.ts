import type { PayloadInfo } from "../../media/flv/tag_body.ts";
import type { Packet } from "../../media/packet.ts";

/** Running totals of a live stream, cheap enough to keep for every packet. */
export class Meter {
  bytes = 0;
  videoFrames = 0;
  /** The time of the latest video frame. */
  videoMs = 0;
  droppedMessages = 0;
  /** The present source's latest frames that stand alone, which tell its formats. */
  keyframe: Packet | undefined;
  audioFrame: Packet | undefined;

  count(packet: Packet, role: PayloadInfo["role"]): void {
    this.bytes += packet.payload.length;
    if (role === "marker" || role === "header") return;
    if (packet.track === "audio") this.audioFrame = packet;
    // The further tracks of a picture come with the same time.
    else if (packet.timeMs > this.videoMs) {
      this.videoFrames++;
      this.videoMs = packet.timeMs;
    }
    if (role === "keyframe" && packet.track === "video") this.keyframe = packet;
  }
}
