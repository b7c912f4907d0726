import { equalBytes } from "../../base/bytes.ts";
import { makeTrack, type MediaKind, type Packet, type Track } from "../packet.ts";

export interface AssembledFrame {
  readonly track: Track;
  /** In the form that `makeFrame` takes. */
  readonly data: Uint8Array;
  readonly isKeyframe: boolean;
}

/**
 * Makes a frame of the payloads that share a timestamp, none of which is empty. `broken` means that they are malformed or
 * lack their start, and `empty` that they hold no picture, but perhaps a decoder's configuration.
 */
export type Assembler = (payloads: readonly Uint8Array[]) => AssembledFrame | "broken" | "empty";

/** How one codec travels in RTP. */
export interface PayloadFormat {
  /** As SDP's `rtpmap` spells it. */
  readonly name: string;
  readonly kind: MediaKind;
  /** The FourCC. */
  readonly codec: string;
  readonly clockRateHz: number;
  /** Cuts a frame into payloads. The pieces of a large unit are all `maxBytes` long but the last, so they batch well. */
  packetize(frame: Packet, maxBytes: number): Uint8Array[];
  /** Each sender needs its own. `parameterSets` are those that an SDP gives for H.264 or HEVC. */
  assembler(parameterSets?: readonly Uint8Array[]): Assembler;
}

export const VIDEO_CLOCK_HZ = 90_000;

/** Keeps a track for as long as its config stays the same. */
export function videoTrackWith(old: Track | undefined, codec: string, config: Uint8Array): Track {
  return old !== undefined && equalBytes(old.config, config) ? old : makeTrack("video", codec, config);
}

/** Cuts `data` into payloads of at most `maxBytes`, each behind the `headerBytes` that `headerOf` gives. */
export function fragment(
  data: Uint8Array,
  maxBytes: number,
  headerBytes: number,
  headerOf: (isFirst: boolean, isLast: boolean) => readonly number[],
): Uint8Array[] {
  const step = maxBytes - headerBytes;
  // One buffer for all, because a buffer costs more to make than to fill.
  const whole = new Uint8Array(data.length + Math.ceil(data.length / step) * headerBytes);
  const payloads: Uint8Array[] = [];
  for (let at = 0; at < data.length; at += step) {
    const payload = whole.subarray(payloads.length * maxBytes, (payloads.length + 1) * maxBytes);
    payload.set(headerOf(at === 0, at + step >= data.length));
    payload.set(data.subarray(at, at + step), headerBytes);
    payloads.push(payload);
  }
  return payloads;
}
