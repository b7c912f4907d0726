import { concatBytes } from "../../base/bytes.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Batch } from "../../core/live/batch.ts";
import type { Receiver } from "../../core/playback/play_source.ts";
import { codecName } from "../../media/codecs/names.ts";
import type { Packet } from "../../media/packet.ts";
import { TrackProbe } from "../../media/track_probe.ts";
import type { Link } from "../../net/link.ts";
import { type Origin, OutgoingTrack } from "./wire/outgoing_track.ts";

/** Sends a stream's default tracks. It learns them from the first frames, and holds those until the viewer asks to play. */
export class RtspViewer implements Receiver {
  tracks: readonly OutgoingTrack[] = [];
  droppedMessages = 0;
  readonly #link: Link;
  readonly #notice: (key: string, text: string) => void;
  readonly #probe = new TrackProbe();
  readonly #described = Promise.withResolvers<string>();
  #isDescribed = false;
  #held: Packet[] = [];
  #origin: Origin | undefined;
  #hasEnded = false;

  constructor(link: Link, notice: (key: string, text: string) => void) {
    this.#link = link;
    this.#notice = notice;
  }

  /** Resolves to the SDP, or rejects with a `Refusal`. */
  get described(): Promise<string> {
    return this.#described.promise;
  }

  get isPlaying(): boolean {
    return this.#origin !== undefined;
  }

  get backlogBytes(): number {
    return this.#link.outbox.backlogBytes;
  }

  drained(): Promise<void> {
    return this.#link.outbox.drained();
  }

  dropped(packets: readonly Packet[]): void {
    this.droppedMessages += packets.length;
  }

  send({ content, frames }: Batch): void {
    if (this.#origin !== undefined) return this.#write(frames, this.#origin);
    for (const packet of content) this.#probe.add(packet);
    for (const frame of frames) this.#held.push(frame.with({ payload: frame.payload.detached() }));
    if (this.#isDescribed && this.#probe.isFull) this.#link.cut(new Error("The viewer has not asked to play in time"));
    else if (this.#probe.isSettled) this.#describe();
  }

  play(): void {
    if (this.#origin !== undefined) return;
    const timeUs = this.#held.reduce((leastUs, { dtsUs }) => Math.min(leastUs, dtsUs), Infinity);
    this.#write(this.#held.splice(0), this.#origin = { timeUs, wallMs: Date.now() });
    if (this.#hasEnded) this.end();
  }

  /** The source has no more. With an error, a viewer that still waits for the SDP is refused. */
  end(error?: unknown): void {
    if (error !== undefined) this.#described.reject(error);
    this.#describe();
    this.#hasEnded = true;
    if (this.#origin === undefined) return;
    this.#link.outbox.write(concatBytes(this.tracks.flatMap((track) => track.encodeGoodbye())));
    this.#link.outbox.drained().then(() => this.#link.end());
  }

  #describe(): void {
    if (this.#isDescribed) return;
    this.#isDescribed = true;
    this.tracks = ["video", "audio"].flatMap((kind) => {
      const first = this.#held.find(({ track }) => track.kind === kind);
      const track = first && OutgoingTrack.of(first);
      if (first === undefined || track !== undefined) return track ?? [];
      const remedy = kind === "video" ? "H.264 or HEVC" : "AAC or Opus";
      this.#notice(
        `rtsp-without-${kind}`,
        `RTSP viewers get no ${codecName(first.track.codec)} ${kind}. Set the encoder to ${remedy}`,
      );
      return [];
    });
    if (this.tracks.length === 0) {
      return this.#described.reject(new Refusal("no-supported-track", "The stream has no track that RTSP carries."));
    }
    const session = ["v=0", "o=- 0 0 IN IP4 0.0.0.0", "s=Afterglow", "c=IN IP4 0.0.0.0", "t=0 0", "a=control:*"];
    this.#described.resolve([...session, ...this.tracks.flatMap(({ sdpLines }) => sdpLines), ""].join("\r\n"));
  }

  #write(frames: readonly Packet[], origin: Origin): void {
    const parts: Uint8Array[] = [];
    for (const frame of frames) {
      const track = this.tracks.find(({ kind }) => kind === frame.track.kind);
      // RTSP cannot describe a stream anew, but a player that connects again gets the new description.
      if (track?.carries(frame) === false) return this.#link.cut(new Error("The stream's format has changed"));
      if (track !== undefined) parts.push(...track.encode(frame, origin));
    }
    if (parts.length > 0) this.#link.outbox.write(parts.length === 1 ? parts[0] : concatBytes(parts));
  }
}
