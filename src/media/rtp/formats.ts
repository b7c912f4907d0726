import { joinBytes } from "../../base/bytes.ts";
import { OPUS_RATE_HZ } from "../codecs/opus.ts";
import { makeTrack } from "../packet.ts";
import { AV1 } from "./av1_format.ts";
import { H264, HEVC } from "./nal_formats.ts";
import type { PayloadFormat } from "./payload_format.ts";
import { VP8, VP9 } from "./vpx_formats.ts";

/** RFC 7587: a payload is one Opus packet. It may be mono or stereo at any time, so the track is always stereo. */
const OPUS: PayloadFormat = {
  name: "opus",
  kind: "audio",
  codec: "Opus",
  clockRateHz: OPUS_RATE_HZ,
  packetize: ({ data }) => data.length > 0 ? [data] : [],
  assembler() {
    const head = joinBytes("OpusHead", [1, 2, 0, 0, OPUS_RATE_HZ & 0xff, OPUS_RATE_HZ >> 8, 0, 0, 0, 0, 0]);
    const track = makeTrack("audio", "Opus", head);
    return ([payload]) => ({ track, data: payload.slice(), isKeyframe: true });
  },
};

/** The codecs that we carry in RTP, those that more players can decode first. */
export const PAYLOAD_FORMATS: readonly PayloadFormat[] = [H264, HEVC, AV1, VP9, VP8, OPUS];

/** Finds a format by its name in SDP, in any case. */
export function formatNamed(name: string): PayloadFormat | undefined {
  return PAYLOAD_FORMATS.find((format) => format.name.toLowerCase() === name.toLowerCase());
}

export function formatOfCodec(fourCc: string): PayloadFormat | undefined {
  return PAYLOAD_FORMATS.find(({ codec }) => codec === fourCc);
}
