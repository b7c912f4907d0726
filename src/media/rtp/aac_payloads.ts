/** AAC in RTP: as MPEG4-GENERIC (RFC 3640), which may put several frames in a packet, and as MP4A-LATM (RFC 6416). */

import { bigEndian, joinBytes } from "../../base/bytes.ts";
import { BitReader } from "../codecs/bits.ts";
import { uint16At } from "./rtp_packet.ts";

/** How many bits the fields of each frame's header have, by the SDP. */
export interface AacHeaderBits {
  readonly size: number;
  readonly index: number;
  readonly indexDelta: number;
}

/** The mode `AAC-hbr`, which nearly everything uses. */
export const HIGH_BIT_RATE: AacHeaderBits = { size: 13, index: 3, indexDelta: 3 };
const MAX_FRAME_BYTES = 8191;
const MAX_FRAMES_IN_PACKET = 64;

/** Gives the frames that a payload completes, as views. It keeps the start of a frame that is cut across packets. */
export type AacReader = (payload: Uint8Array, isAfterLoss: boolean) => Uint8Array[];

export function genericAacReader(widths: AacHeaderBits): AacReader {
  let start: Uint8Array | undefined;
  return (payload, isAfterLoss) => {
    const headerBits = uint16At(payload, 0);
    const bits = new BitReader(payload.subarray(2));
    let data = payload.subarray(2 + Math.ceil(headerBits / 8));
    if (start !== undefined && !isAfterLoss) data = joinBytes(start, data);
    start = undefined;
    const frames: Uint8Array[] = [];
    for (let readBits = 0; readBits + widths.size <= headerBits && frames.length < MAX_FRAMES_IN_PACKET;) {
      const indexBits = readBits === 0 ? widths.index : widths.indexDelta;
      const sizeBytes = bits.bits(widths.size);
      bits.skip(indexBits);
      readBits += widths.size + indexBits;
      if (sizeBytes > data.length) {
        if (frames.length === 0 && sizeBytes <= MAX_FRAME_BYTES) start = data;
        break;
      }
      frames.push(data.subarray(0, sizeBytes));
      data = data.subarray(sizeBytes);
    }
    return frames;
  };
}

/** Each frame follows its length, which is written as a sum of bytes. */
export function latmReader(): AacReader {
  let start: Uint8Array | undefined;
  return (payload, isAfterLoss) => {
    const data = start === undefined || isAfterLoss ? payload : joinBytes(start, payload);
    start = undefined;
    const frames: Uint8Array[] = [];
    for (let at = 0; at < data.length && frames.length < MAX_FRAMES_IN_PACKET;) {
      let sizeBytes = 0;
      do sizeBytes += data[at] ?? 0; while (data[at++] === 255);
      if (at + sizeBytes > data.length) {
        if (frames.length === 0 && sizeBytes <= MAX_FRAME_BYTES) start = data;
        break;
      }
      frames.push(data.subarray(at, at += sizeBytes));
    }
    return frames;
  };
}

/** Takes the AudioSpecificConfig out of LATM's StreamMuxConfig, in which it starts at bit 15. */
export function configInLatm(streamMuxConfig: Uint8Array): Uint8Array {
  const bits = new BitReader(streamMuxConfig);
  bits.skip(15);
  const config = [bits.bits(8), bits.bits(8)];
  // HE-AAC has a second rate and object type, which makes 25 bits.
  if (config[0] >> 3 === 5 || config[0] >> 3 === 29) config.push(bits.bits(8), bits.bits(1) << 7);
  return Uint8Array.from(config);
}

export function encodeGenericAac(frame: Uint8Array): Uint8Array[] {
  return frame.length > MAX_FRAME_BYTES
    ? []
    : [joinBytes([0, 16], bigEndian(frame.length << HIGH_BIT_RATE.index, 2), frame)];
}
