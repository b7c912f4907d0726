import type { Packet } from "../packet.ts";

/** Where a demuxer puts what it finds. */
export interface DemuxerHost {
  write(frame: Packet): void;
  /** Says that something is left out. The same `key` may come many times, and should be shown once. */
  notice(key: string, text: string): void;
}
