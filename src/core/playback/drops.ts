import type { MediaKind, Packet } from "../../media/packet.ts";

/** What a viewer has missed by being slow. */
export class Drops {
  messages = 0;
  readonly media: Record<MediaKind, { messages: number; bytes: number }> = {
    audio: { messages: 0, bytes: 0 },
    video: { messages: 0, bytes: 0 },
  };

  add(packets: readonly Packet[]): void {
    this.messages += packets.length;
    for (const { track, payload } of packets) {
      if (track === "data") continue;
      this.media[track].messages++;
      this.media[track].bytes += payload.length;
    }
  }
}
