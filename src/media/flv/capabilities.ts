import type { MediaKind, Packet, Track } from "../packet.ts";
import { type Envelope, envelopeOf, isEnhanced, PacketType } from "./enhanced.ts";
import { encodeTagBody, hasPlainForm, withEnvelope } from "./muxer.ts";

/** The codecs that Enhanced RTMP v2 names. */
export const ENHANCED_CODECS: Readonly<Record<MediaKind, readonly string[]>> = {
  video: ["av01", "vp09", "vp08", "hvc1", "avc1", "vvc1"],
  audio: ["ac-3", "ec-3", "Opus", ".mp3", "fLaC", "mp4a"],
};

export interface Features {
  /** Tracks besides the default ones. */
  readonly multitrack: boolean;
  readonly modifiers: boolean;
  /** Colour information and channel layouts. */
  readonly trackInfo: boolean;
  /** The codecs that the receiver has said it cannot decode. */
  readonly refusedCodecs: readonly string[];
}

/** What a receiver takes of Enhanced RTMP. */
export class Capabilities {
  /** For a peer that has said nothing. FFmpeg says nothing unless it is told to, and takes every codec. */
  static readonly ASSUMED: Capabilities = new Capabilities({
    multitrack: false,
    modifiers: false,
    trackInfo: true,
    refusedCodecs: [],
  });
  static readonly EVERYTHING: Capabilities = Capabilities.ASSUMED.with({ multitrack: true, modifiers: true });

  /** Receivers with equal keys get the same bytes, and so can share them. */
  readonly key: string;

  private constructor(readonly features: Features) {
    const { multitrack, modifiers, trackInfo, refusedCodecs } = features;
    this.key = `${+multitrack}${+modifiers}${+trackInfo}${refusedCodecs.toSorted().join("")}`;
  }

  with(changes: Partial<Features>): Capabilities {
    return new Capabilities({ ...this.features, ...changes });
  }

  /** Whether the receiver would get this track, were it not for its codec. */
  refuses(track: Track): boolean {
    const { multitrack, refusedCodecs } = this.features;
    return (track.id === 0 || multitrack) && !hasPlainForm(track) && refusedCodecs.includes(track.codec);
  }

  /**
   * The packet in the plainest form that keeps all that this receiver can use, or `undefined` if it can use none of it.
   */
  adapt(packet: Packet): Packet | undefined {
    if (suitsEveryReceiver(packet)) return packet;
    const { multitrack, modifiers, trackInfo } = this.features;
    const { track, role, payload } = packet;
    const isPlain = hasPlainForm(track);
    if ((track.id !== 0 && !multitrack) || this.refuses(track)) return undefined;
    if (role === "track-info" && (!trackInfo || (isPlain && !multitrack))) return undefined;
    // What did not come as FLV gets the plainest form from the muxer.
    const envelope = payload.cameAsFlv ? envelopeOf(track.kind, payload.bytes) : undefined;
    if (envelope === undefined) return packet;
    const leadBytes = modifiers ? envelope.typeAt + 1 : 1;
    if (isPlain && leadBytes === 1 && role !== "track-info") return inPlainForm(packet, envelope);
    const isPlainest = leadBytes === envelope.typeAt + 1 && (track.id !== 0 || envelope.layout === undefined);
    return isPlainest ? packet : withEnvelope(packet, envelope, leadBytes);
  }
}

/** Whether it is, or will be encoded as, plain FLV. */
export function suitsEveryReceiver({ track, payload }: Packet): boolean {
  return payload.cameAsFlv ? !isEnhanced(track.kind, payload.bytes) : hasPlainForm(track);
}

function inPlainForm(packet: Packet, { codec, packetType }: Envelope): Packet | undefined {
  const type = packetType === PacketType.codedNoOffset ? PacketType.coded : packetType;
  const exists = codec === ".mp3"
    ? type === PacketType.coded
    : type <= (codec === "avc1" ? PacketType.sequenceEnd : PacketType.coded);
  return exists ? packet.with({ payload: encodeTagBody(packet, type, packet.payload.bytes[0] >> 4 & 7) }) : undefined;
}

/** Applies `?tracks=all`. FFmpeg and HTTP players have no other way to say that they can read every track. */
export function withTracksQuery(capabilities: Capabilities, query: string): Capabilities {
  const wantsAll = new URLSearchParams(query).get("tracks") === "all";
  return wantsAll ? capabilities.with({ multitrack: true, trackInfo: true }) : capabilities;
}
