import { headerKey, isHeader, isSameHeader, type Packet, trackKey } from "../../media/packet.ts";
import { Batch } from "./batch.ts";
import { MAX_HEADERS_BYTES } from "./stream_headers.ts";

/**
 * Keeps one receiver from getting a sequence header that it has, as it would when a publisher returns or a playlist moves on.
 * ffmpeg takes any header for a change, and then damages an MKV file that it is writing.
 */
export class SentHeaders {
  readonly #byKey = new Map<string, Packet>();
  #sizeBytes = 0;

  /** The receiver may have reset its decoders. */
  forget(): void {
    this.#byKey.clear();
    this.#sizeBytes = 0;
  }

  admits(packet: Packet): boolean {
    const { track, role, payload } = packet;
    if (isHeader(packet)) {
      const key = headerKey(packet);
      if ((role === "track-info" && this.#isMisplaced(packet)) || isSameHeader(packet, this.#byKey.get(key))) {
        return false;
      }
      if ((this.#sizeBytes += packet.sizeBytes) > MAX_HEADERS_BYTES) this.forget();
      else this.#byKey.set(key, packet.with({ payload: payload.detached() }));
    } else if (role === "marker") {
      // After the end of a sequence a decoder needs its header again.
      this.#byKey.delete(trackKey(track));
    }
    return true;
  }

  pass(batch: Batch): Batch {
    if (batch.frames.length === batch.content.length) return batch;
    const admitted = batch.content.filter((packet) => this.admits(packet));
    return admitted.length === batch.content.length ? batch : new Batch(admitted);
  }

  /**
   * FFmpeg sends every track's colour information as the default track's, and reads another codec there as a new
   * stream.
   */
  #isMisplaced({ track }: Packet): boolean {
    const header = this.#byKey.get(trackKey(track));
    return header !== undefined && header.track.codec !== track.codec;
  }
}
