import { equalBytes } from "../../base/bytes.ts";
import { trackIdOf } from "../../media/flv/enhanced.ts";
import { codecOf, INFO_SLOT, inspectPayload, slotOf } from "../../media/flv/tag_body.ts";
import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";
import { MAX_HEADERS_BYTES } from "./stream_headers.ts";

/**
 * Keeps one receiver from getting a codec header that it has, as it would when a publisher returns or a playlist moves on.
 * ffmpeg takes any header for a change, and then damages an MKV file that it is writing.
 */
export class SentHeaders {
  readonly #bySlot = new Map<string, Uint8Array>();
  #sizeBytes = 0;

  /** The receiver may have reset its decoders. */
  forget(): void {
    this.#bySlot.clear();
    this.#sizeBytes = 0;
  }

  admits(packet: Packet): boolean {
    const { track, payload } = packet;
    const info = inspectPayload(packet);
    if (info.role === "header") {
      const old = this.#bySlot.get(info.slot);
      if (info.slot.endsWith(INFO_SLOT) && this.#isMisplaced(packet)) return false;
      if (old !== undefined && equalBytes(old, payload)) return false;
      if ((this.#sizeBytes += payload.length) > MAX_HEADERS_BYTES) this.forget();
      // A view would keep a whole block of a file in memory.
      else this.#bySlot.set(info.slot, payload.length < payload.buffer.byteLength ? payload.slice() : payload);
    } else if (info.role === "marker" && track !== "data") {
      // After the end of a sequence a decoder needs its header again.
      this.#bySlot.delete(slotOf(track, trackIdOf(packet)));
    }
    return true;
  }

  pass(batch: Batch): Batch {
    if (batch.frames.length === batch.content.length) return batch;
    const admitted = batch.content.filter((packet) => this.admits(packet));
    return admitted.length === batch.content.length ? batch : new Batch(admitted);
  }

  /** FFmpeg sends every track's colour information as the default track's, and reads another codec there as a new stream. */
  #isMisplaced(info: Packet): boolean {
    const payload = this.#bySlot.get(slotOf(info.track, trackIdOf(info)));
    return payload !== undefined && codecOf({ track: info.track, payload }) !== codecOf(info);
  }
}
