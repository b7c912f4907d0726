import type { MediaKind, Packet } from "../../../media/packet.ts";
import type { RtcpMessage } from "../../../media/rtp/rtcp.ts";
import type { Wire } from "./media_role.ts";
import type { OutgoingTrack } from "./outgoing_track.ts";
import { Playout } from "./playout.ts";

/** A little under a second, since `check` comes at about half seconds. */
const REPORT_EVERY_MS = 900;
/** A viewer is slow if it asks again for this share of a second's packets, or if this much waits for its TCP socket. */
const [SLOW_MISSED_SHARE, MIN_JUDGED_PACKETS, SLOW_BACKLOG_BYTES] = [0.3, 20, 256 * 1024];

/** Sends frames to one peer, repairs its losses, and skips to a keyframe when it cannot keep up. */
export class Sender {
  droppedFrames = 0;
  readonly #wire: Wire;
  readonly #tracks: Partial<Record<MediaKind, OutgoingTrack>>;
  readonly #playout: Playout;
  readonly #onSlow: () => unknown;
  #needsKeyframe = true;
  #reportedAtMs = -Infinity;
  #isClosed = false;

  constructor(wire: Wire, tracks: Partial<Record<MediaKind, OutgoingTrack>>, onSlow: () => unknown = () => {}) {
    this.#onSlow = onSlow;
    this.#wire = wire;
    this.#tracks = tracks;
    this.#playout = new Playout((frame, timeMs) => tracks[frame.track.kind as MediaKind]!.send(wire, frame, timeMs));
  }

  /** With `arePast` the frames are a GOP cache, which the viewer is hurried through. */
  send(frames: readonly Packet[], arePast: boolean): void {
    if (this.#isClosed) return;
    const nowMs = performance.now();
    const isBackedUp = this.#wire.backlogBytes > SLOW_BACKLOG_BYTES;
    const past: Packet[] = [];
    if (isBackedUp) this.#fallBehind();
    for (const frame of frames) {
      const isPicture = frame.track.kind === "video";
      if (this.#tracks[frame.track.kind as MediaKind]?.codecFor(frame.track.codec) === undefined) continue;
      if (isPicture && frame.isKeyframe && !isBackedUp) this.#needsKeyframe = false;
      if (isBackedUp || (isPicture && this.#needsKeyframe)) this.droppedFrames++;
      else if (!arePast) this.#playout.add(frame, nowMs);
      else if (isPicture) past.push(frame);
    }
    if (past.length > 0) this.#playout.catchUp(past);
  }

  /** A request for a keyframe needs no action: the next one is sent anyway, and none can be made sooner. */
  rtcp(message: RtcpMessage): void {
    if (message.kind !== "nack") return;
    Object.values(this.#tracks).find(({ ssrc }) => ssrc === message.ssrc)?.resend(this.#wire, message.sequences);
  }

  check(nowMs: number): void {
    if (nowMs - this.#reportedAtMs < REPORT_EVERY_MS) return;
    this.#reportedAtMs = nowMs;
    for (const track of Object.values(this.#tracks)) track.report(this.#wire, nowMs);
    const recent = this.#tracks.video?.recent;
    if (recent === undefined || recent.sent < MIN_JUDGED_PACKETS) return;
    if (recent.missed > recent.sent * SLOW_MISSED_SHARE) this.#fallBehind();
    recent.sent = recent.missed = 0;
  }

  close(): void {
    this.#isClosed = true;
    this.#playout.stop();
  }

  /** Sending more pictures, or sending them again, would only add to the jam. */
  #fallBehind(): void {
    if (this.#needsKeyframe) return;
    this.#needsKeyframe = true;
    this.#playout.stop();
    this.#tracks.video?.forgetHistory();
    this.#onSlow();
  }
}
