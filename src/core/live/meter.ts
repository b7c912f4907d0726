import type { Packet } from "../../media/packet.ts";

/** Running totals of a live stream, cheap enough to keep for every packet. */
export class Meter {
  bytes = 0;
  videoFrames = 0;
  /** The time of the latest video frame. */
  videoMs = 0;
  droppedMessages = 0;

  count({ track, role, timeMs, sizeBytes }: Packet): void {
    this.bytes += sizeBytes;
    // The same picture on several video tracks has one time, and counts once.
    if (role !== "frame" || track.kind !== "video" || timeMs <= this.videoMs) return;
    this.videoFrames++;
    this.videoMs = timeMs;
  }
}
