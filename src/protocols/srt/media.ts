/** Frames over an SRT link, as MPEG-TS. The listener and the caller both use this, in both directions. */

import type { Batch } from "../../core/live/batch.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import type { Receiver } from "../../core/playback/play_source.ts";
import { Capabilities } from "../../media/flv/capabilities.ts";
import { TsDemuxer } from "../../media/mpegts/demuxer.ts";
import { TsMuxer } from "../../media/mpegts/muxer.ts";
import type { Packet } from "../../media/packet.ts";
import { TrackProbe } from "../../media/track_probe.ts";
import type { SrtLink } from "./link.ts";

/** Encoders gather up to this much audio in one packet, so a second audio track may start that much later. */
const OPENING_MS = 500;

/** Writes what arrives to a publication, and ends that with the link. Resolves as `link.closed` does. */
export async function receiveInto(link: SrtLink, publication: Publication): Promise<Error | undefined> {
  const demuxer = new TsDemuxer(publication);
  link.sink = {
    get heldBytes() {
      return demuxer.heldBytes;
    },
    take(payload, followsLoss) {
      if (followsLoss) demuxer.lose();
      demuxer.push(payload);
    },
  };
  const error = await link.closed;

  demuxer.flush();
  publication.end(error === undefined ? "stopped" : "lost");
  return error;
}

/** Sends frames. It holds the first ones back until it knows the tracks, because receivers read only the first PMT. */
export class TsSender implements Receiver {
  readonly capabilities: Capabilities = Capabilities.EVERYTHING;
  readonly #link: SrtLink;
  readonly #muxer: TsMuxer;
  readonly #wantsExtraVideo: boolean;
  readonly #probe = new TrackProbe();
  #held: Packet[] | undefined = [];

  constructor(link: SrtLink, notice: (key: string, text: string) => void, wantsExtraVideo: boolean) {
    this.#link = link;
    this.#muxer = new TsMuxer(notice);
    this.#wantsExtraVideo = wantsExtraVideo;
  }

  get backlogBytes(): number {
    return this.#link.backlogBytes;
  }

  send({ content, frames, hasExtraVideo }: Batch): void {
    if (hasExtraVideo && !this.#wantsExtraVideo) {
      frames = frames.filter(({ track }) => track.kind !== "video" || track.id === 0);
    }
    if (this.#held === undefined) return this.#link.write(this.#muxer.encode(frames));
    for (const packet of content) this.#probe.add(packet);
    for (const frame of frames) this.#held.push(frame.with({ payload: frame.payload.detached() }));
    if (this.#probe.isFull || (this.#probe.isSettled && this.#probe.spanMs >= OPENING_MS)) this.flush();
  }

  dropped(packets: readonly Packet[]): void {
    this.#link.droppedMessages += packets.length;
  }

  drained(): Promise<void> {
    return this.#link.drained();
  }

  /** Sends what is held back. */
  flush(): void {
    if (this.#held !== undefined) this.#link.write(this.#muxer.encode(this.#held));
    this.#held = undefined;
  }
}
