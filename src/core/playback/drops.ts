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
    for (const { track: { kind }, sizeBytes } of packets) {
      if (kind === "data") continue;
      this.media[kind].messages++;
      this.media[kind].bytes += sizeBytes;
    }
  }
}
