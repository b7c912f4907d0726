import type { Packet } from "./packet.ts";

/** All that the server needs to know of an audio or video payload. The rest is opaque, so any codec passes. */
export type PayloadInfo =
  /** Decoder configuration. A later header in the same slot replaces an earlier one. */
  | { readonly role: "header"; readonly slot: string }
  | { readonly role: "keyframe" | "frame" }
  /** No media of its own: the end of a sequence, a command to the player, an empty message. */
  | { readonly role: "marker" };

const KEYFRAME: PayloadInfo = { role: "keyframe" };
const FRAME: PayloadInfo = { role: "frame" };
const MARKER: PayloadInfo = { role: "marker" };

/** H.264, then the ids that MPEG-4 part 2, HEVC and AV1 got before Enhanced RTMP. All share H.264's layout. */
const PACKETIZED_VIDEO = new Set([7, 9, 12, 13]);
const AAC = 10;
const ENHANCED_AUDIO = 9;
const ENHANCED_VIDEO_BIT = 0x80;
const FrameType = { key: 1, generatedKey: 4, command: 5 } as const;
/** Enhanced RTMP v2. The first three are also the packet types of H.264 and AAC. */
const PacketType = { sequenceStart: 0, coded: 1, sequenceEnd: 2, codedNoOffset: 3, trackInfo: 4, modifier: 7 } as const;
const MULTITRACK = { audio: 5, video: 6 } as const;

export function inspectPayload({ track, payload }: Pick<Packet, "track" | "payload">): PayloadInfo {
  if (track === "data" || payload.length === 0) return MARKER;
  if (track === "audio") {
    const format = payload[0] >> 4;
    if (format === ENHANCED_AUDIO) return inspectEnhanced(track, payload, FRAME);
    return format === AAC && payload[1] === PacketType.sequenceStart ? { role: "header", slot: track } : FRAME;
  }
  const frameType = payload[0] >> 4 & 7;
  const picture = frameType === FrameType.command
    ? MARKER
    : frameType === FrameType.key || frameType === FrameType.generatedKey
    ? KEYFRAME
    : FRAME;
  if (payload[0] & ENHANCED_VIDEO_BIT) return inspectEnhanced(track, payload, picture);
  if (picture === MARKER || !PACKETIZED_VIDEO.has(payload[0] & 15)) return picture;
  if (payload[1] === PacketType.sequenceStart) return { role: "header", slot: track };
  return payload[1] === PacketType.coded ? picture : MARKER;
}

function inspectEnhanced(track: "audio" | "video", payload: Uint8Array, coded: PayloadInfo): PayloadInfo {
  let packetType = payload[0] & 15;
  let at = 1;
  while (packetType === PacketType.modifier) {
    at += payload[at] === 255 ? 3 + (payload[at + 1] << 8 | payload[at + 2]) + 1 : 1 + payload[at] + 1;
    if (!(at < payload.length)) return MARKER;
    packetType = payload[at++] & 15;
  }
  // FFmpeg marks its colour information as a command frame.
  if (coded === MARKER && packetType !== PacketType.trackInfo && packetType !== MULTITRACK.video) return MARKER;
  let trackId = 0;
  if (packetType === MULTITRACK[track]) {
    packetType = payload[at] & 15;
    trackId = payload[at + 5] ?? 0;
  }
  if (packetType === PacketType.sequenceEnd) return MARKER;
  // A joiner starts at a keyframe of the default track.
  if (packetType === PacketType.coded || packetType === PacketType.codedNoOffset) return trackId === 0 ? coded : FRAME;
  return { role: "header", slot: `${track}${trackId || ""}${packetType === PacketType.trackInfo ? "-info" : ""}` };
}

/** How long after its decode time a frame is shown. It is 0 without B-frames. */
export function compositionOffsetMs({ track, payload }: Pick<Packet, "track" | "payload">): number {
  if (track !== "video") return 0;
  let at = 2;
  if (payload[0] & ENHANCED_VIDEO_BIT) {
    const fourCc = String.fromCharCode(...payload.subarray(1, 5));
    if ((payload[0] & 15) !== PacketType.coded || (fourCc !== "avc1" && fourCc !== "hvc1")) return 0;
    at = 5;
  } else if (!PACKETIZED_VIDEO.has(payload[0] & 15)) return 0;
  return (payload[at] << 24 | payload[at + 1] << 16 | payload[at + 2] << 8) >> 8;
}

export function isFrame({ role }: PayloadInfo): boolean {
  return role === "frame" || role === "keyframe";
}
