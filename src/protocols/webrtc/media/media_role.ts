import type { MediaKind } from "../../../media/packet.ts";
import type { RtcpMessage } from "../../../media/rtp/rtcp.ts";
import type { AnsweredTrack } from "../signalling/answer.ts";
import type { Transport } from "../transport/transport.ts";

/** What the media code needs of a peer's transport. */
export type Wire = Pick<Transport, "sendRtp" | "sendRtcp" | "backlogBytes">;

/** What a peer has come to do: publish or play. */
export interface MediaRole {
  readonly tracks: Partial<Record<MediaKind, AnsweredTrack>>;
  /** Frames that were lost on their way in, or skipped on their way out. */
  readonly droppedFrames: number;
  /** The peer is connected. Resolves if the media comes to an end, and rejects with a `Refusal` if it cannot go on. */
  run(wire: Wire): Promise<void>;
  rtp(bytes: Uint8Array, nowMs: number): void;
  rtcp(message: RtcpMessage, nowMs: number): void;
  /** To be called about twice a second. */
  check?(nowMs: number): void;
  /** A publisher that was `lost` may come back, so its viewers wait for it. */
  close(how: "stopped" | "lost"): void;
}
