/** VP8 (RFC 7741) and VP9 (RFC 9628), with one spatial layer. We send no picture ids, which both leave optional. */

import { concatBytes } from "../../base/bytes.ts";
import { BitReader } from "../codecs/bits.ts";
import { makeTrack, type Track } from "../packet.ts";
import { fragment, type PayloadFormat, VIDEO_CLOCK_HZ, videoTrackWith } from "./payload_format.ts";

const Vp8Flag = { extended: 0x80, start: 0x10, partition: 0x07 } as const;
const Vp9Flag = { id: 0x80, predicted: 0x40, layers: 0x20, flexible: 0x10, start: 8, end: 4, structure: 2 } as const;
/** Level 4.1, which covers 1080p at 60 frames a second. The stream itself does not state one. */
const LEVEL = 41;

/** A VPCodecConfigurationRecord behind its box's version, as FFmpeg writes it: 4:2:0, with unspecified colours. */
function configOf(profile: number, bitDepth: number): Uint8Array {
  return Uint8Array.of(1, 0, 0, 0, profile, LEVEL, bitDepth << 4 | 2, 2, 2, 2, 0, 0);
}

const pictureIdBytes = (first: number) => first & 0x80 ? 2 : 1;

export const VP8: PayloadFormat = {
  name: "VP8",
  kind: "video",
  codec: "vp08",
  clockRateHz: VIDEO_CLOCK_HZ,
  packetize: ({ data }, maxBytes) => fragment(data, maxBytes, 1, (isFirst) => [isFirst ? Vp8Flag.start : 0]),
  assembler() {
    const track = makeTrack("video", "vp08", configOf(0, 8));
    return (payloads) => {
      const data = concatBytes(payloads.map((payload) => payload.subarray(vp8DescriptorBytes(payload))));
      if ((payloads[0][0] & (Vp8Flag.start | Vp8Flag.partition)) !== Vp8Flag.start || data.length === 0) {
        return "broken";
      }
      return { track, data, isKeyframe: (data[0] & 1) === 0 };
    };
  },
};

function vp8DescriptorBytes(payload: Uint8Array): number {
  if (!(payload[0] & Vp8Flag.extended)) return 1;
  const flags = payload[1];
  return 2 + (flags & 0x80 ? pictureIdBytes(payload[2]) : 0) + (flags & 0x40 ? 1 : 0) + (flags & 0x30 ? 1 : 0);
}

export const VP9: PayloadFormat = {
  name: "VP9",
  kind: "video",
  codec: "vp09",
  clockRateHz: VIDEO_CLOCK_HZ,
  packetize: ({ data, isKeyframe }, maxBytes) =>
    fragment(data, maxBytes, 1, (isFirst, isLast) => [
      (isKeyframe ? 0 : Vp9Flag.predicted) | (isFirst ? Vp9Flag.start : 0) | (isLast ? Vp9Flag.end : 0),
    ]),
  assembler() {
    let track: Track | undefined;
    return (payloads) => {
      const data = concatBytes(payloads.map((payload) => payload.subarray(vp9DescriptorBytes(payload))));
      const config = vp9KeyframeConfig(data);
      if (!(payloads[0][0] & Vp9Flag.start) || data.length === 0) return "broken";
      if (config !== undefined) track = videoTrackWith(track, "vp09", config);
      return track === undefined ? "broken" : { track, data, isKeyframe: config !== undefined };
    };
  },
};

function vp9DescriptorBytes(payload: Uint8Array): number {
  const [flags] = payload;
  let at = 1;
  if (flags & Vp9Flag.id) at += pictureIdBytes(payload[at]);
  if (flags & Vp9Flag.layers) at += flags & Vp9Flag.flexible ? 1 : 2;
  // Each reference says in its last bit whether another follows.
  if (flags & Vp9Flag.flexible && flags & Vp9Flag.predicted) { while (payload[at++] & 1); }
  if (!(flags & Vp9Flag.structure)) return at;
  const structure = payload[at++];
  if (structure & 0x10) at += 4 * ((structure >> 5) + 1);
  for (let left = structure & 0x08 ? payload[at++] : 0; left > 0; left--) at += 1 + (payload[at] >> 2 & 3);
  return at;
}

/** Reads the start of the uncompressed header (VP9, 6.2). Gives `undefined` for any other frame. */
function vp9KeyframeConfig(frame: Uint8Array): Uint8Array | undefined {
  const bits = new BitReader(frame);
  bits.skip(2);
  const profile = bits.bits(1) + 2 * bits.bits(1);
  if (profile === 3) bits.skip(1);
  if (bits.flag() || bits.flag()) return undefined;
  bits.skip(26);
  return configOf(profile, profile < 2 ? 8 : bits.flag() ? 12 : 10);
}
