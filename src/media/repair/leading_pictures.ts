import { AVC } from "../codecs/avc.ts";
import { LENGTH_BYTES, nalUnits } from "../codecs/nal.ts";
import type { Packet } from "../packet.ts";
import { entryOf } from "./framing.ts";

/**
 * Filters the video of a viewer who starts at a keyframe. In an open GOP, the pictures that follow the keyframe but are
 * shown before it refer to the GOP before, which this viewer never got. Some decoders show them broken, and some stop.
 * HEVC marks such pictures and requires its decoders to skip them, so only H.264 is filtered.
 */
export class LeadingPictures {
  /** Every later packet is admitted, so the filter can be thrown away. */
  isOver = false;
  #keyframe: Packet | undefined;

  admits(packet: Packet): boolean {
    const { track, role, ptsUs } = packet;
    if (this.isOver || role !== "frame" || track.kind !== "video" || track.id !== 0) return true;
    if (this.#keyframe === undefined) {
      if (packet.isKeyframe) this.#keyframe = packet;
      return true;
    }
    const keyframe = this.#keyframe;
    if (!packet.isKeyframe && ptsUs < keyframe.ptsUs && startsOpenGop(keyframe)) return false;
    // An interlaced keyframe's second field may come before the leading pictures.
    this.isOver = packet.isKeyframe || packet.dtsUs >= keyframe.ptsUs;
    if (this.isOver) this.#keyframe = undefined;
    return true;
  }
}

function startsOpenGop({ track, data }: Packet): boolean {
  const entry = track.codec === "avc1" && entryOf(AVC, nalUnits(data, LENGTH_BYTES) ?? []);
  return entry === "open" || entry === "intra";
}
