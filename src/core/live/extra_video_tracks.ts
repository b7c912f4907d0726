import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";

/**
 * A viewer joins at a keyframe of the default track. This holds back each other video track until that track's own
 * keyframe.
 */
export class ExtraVideoTracks {
  readonly #started = new Set<number>();

  admits({ track, role, isKeyframe }: Packet): boolean {
    if (track.kind !== "video" || track.id === 0 || role !== "frame") return true;
    if (isKeyframe) this.#started.add(track.id);
    return this.#started.has(track.id);
  }

  pass(batch: Batch): Batch {
    const admitted = batch.content.filter((packet) => this.admits(packet));
    return admitted.length === batch.content.length ? batch : new Batch(admitted);
  }
}
