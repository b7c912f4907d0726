import { trackInfoOf } from "../../../media/codecs/describe.ts";
import { makeFrame, type Packet, type Track } from "../../../media/packet.ts";

/** A browser stops sending a layer that its network cannot carry. */
const STOPPED_AFTER_MS = 1500;

interface Layer {
  height: number;
  heardAtMs: number;
  /** The track that it is written as, and the one that it came as. */
  output?: { readonly track: Track; readonly source: Track };
}

/**
 * Makes a publisher's simulcast layers the video tracks of a stream, which are its renditions. The tallest that is being
 * sent is the default track, since an offer does not say which is the best, and the best is the first to stop.
 */
export class SimulcastLayers {
  /** By SSRC. The publisher limits their number. */
  readonly #layers = new Map<number, Layer>();

  /** Gives the frame on its layer's track, or `undefined` if the layer has changed its place and needs a keyframe. */
  place(ssrc: number, frame: Packet, nowMs: number): Packet | undefined {
    const layer = this.#layers.get(ssrc) ?? { height: 0, heardAtMs: nowMs };
    this.#layers.set(ssrc, layer);
    layer.heardAtMs = nowMs;
    if (frame.isKeyframe) layer.height = heightOf(frame);
    const id = [...this.#layers.values()].filter(({ heardAtMs }) => nowMs - heardAtMs < STOPPED_AFTER_MS)
      .sort((a, b) => b.height - a.height).indexOf(layer);
    for (const other of this.#layers.values()) {
      if (other !== layer && other.output?.track.id === id) other.output = undefined;
    }
    if (layer.output?.track.id !== id || layer.output.source !== frame.track) {
      layer.output = frame.isKeyframe ? { track: { ...frame.track, id }, source: frame.track } : undefined;
    }
    return layer.output && makeFrame(layer.output.track, frame.data, frame);
  }
}

/** VP8 has no describer, because MP4 does not carry it. Its keyframes have the height at a fixed place (RFC 6386, 9.1). */
function heightOf(keyframe: Packet): number {
  const { track, data } = keyframe;
  return track.codec === "vp08" ? (data[9] << 8 | data[8]) & 0x3fff : trackInfoOf(keyframe).height ?? 0;
}
