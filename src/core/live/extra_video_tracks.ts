import { trackIdOf } from "../../media/flv/enhanced.ts";
import { inspectPayload, isFrame, standsAlone } from "../../media/flv/tag_body.ts";
import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";

/** A viewer enters at a keyframe of the default track. This holds back each other video track until its own. */
export class ExtraVideoTracks {
  readonly #started = new Set<number>();

  admits(packet: Packet): boolean {
    const trackId = packet.track === "video" ? trackIdOf(packet) : 0;
    if (trackId === 0 || this.#started.has(trackId) || !isFrame(inspectPayload(packet))) return true;
    if (standsAlone(packet)) this.#started.add(trackId);
    return this.#started.has(trackId);
  }

  pass(batch: Batch): Batch {
    const admitted = batch.content.filter((packet) => this.admits(packet));
    return admitted.length === batch.content.length ? batch : new Batch(admitted);
  }
}
