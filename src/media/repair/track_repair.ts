/** What the repairs of all codecs share. */

import { joinBytes } from "../../base/bytes.ts";
import type { ParameterSet } from "../codecs/common/nal_syntax.ts";
import { isEnhanced, PacketType } from "../flv/enhanced.ts";
import { FrameType } from "../flv/tag_body.ts";
import { makeSequenceHeader, Packet, Payload, type Track } from "../packet.ts";

/** Repairs one track in one codec. Bytes that it cannot read pass as they are. */
export interface TrackRepair {
  readonly codec: string;
  /**
   * What the frame that it has just given holds: the start of a picture, more slices of the picture before, or other units
   * that belong to that picture. It is `undefined` for audio, and for a frame that cannot be read.
   */
  readonly part?: "start" | "slices" | "suffix";
  /** It is the same object until it changes, and `undefined` while the publisher's own header says it all. */
  readonly learned: Learned | undefined;
  /** These two give the packets to pass on in place of this one. */
  header(header: Packet): Packet[];
  frame(frame: Packet): Packet[];
  /** Goes on in the middle of a file with what an earlier reader had learned by there. */
  resume(learned: Learned): void;
}

/** What the frames so far have shown of a track's configuration. */
export interface Learned {
  readonly track: Track;
  readonly sets?: readonly ParameterSet[];
}

/** After this many frames with no decoder configuration, the operator is warned. Some encoders send theirs late. */
export const MAX_FRAMES_WITHOUT_CONFIG = 150;

/** The same frame with other contents or another flag. One that came as FLV keeps the form of its tag. */
export function rewritten(frame: Packet, track: Track, data: Uint8Array, isKeyframe = frame.isKeyframe): Packet {
  const { payload, dtsUs, ptsUs } = frame;
  if (!payload.cameAsFlv) return new Packet(track, "frame", isKeyframe, dtsUs, ptsUs, Payload.ofCodec(data));
  const body = joinBytes(payload.bytes.subarray(0, payload.dataAt), data);
  if (isKeyframe !== frame.isKeyframe) body[0] = body[0] & 0x8f | (isKeyframe ? FrameType.key : FrameType.inter) << 4;
  return new Packet(track, "frame", isKeyframe, dtsUs, ptsUs, Payload.ofFlv(body, payload.dataAt));
}

/** A sequence header for `track`, at the time of `model`. HEVC that came under its older FLV id keeps that id. */
export function headerFor(track: Track, model: Packet): Packet {
  const header = makeSequenceHeader(track, track.config!, model.dtsUs);
  const { bytes, cameAsFlv } = model.payload;
  if (track.kind !== "video" || !cameAsFlv || isEnhanced("video", bytes)) return header;
  const prefix = [FrameType.key << 4 | bytes[0] & 15, PacketType.sequenceStart, 0, 0, 0];
  return header.with({ payload: Payload.ofFlv(joinBytes(prefix, track.config!), prefix.length) });
}

export function isBlank(bytes: Uint8Array): boolean {
  return bytes.every((byte) => byte === 0);
}
