import { equalBytes } from "../base/bytes.ts";

export type MediaKind = "audio" | "video";
export type TrackKind = MediaKind | "data";

/** One track of a stream or a file, in one format. When its codec or its config changes, it is a new `Track`. */
export interface Track {
  readonly kind: TrackKind;
  /** Counted for each kind, from 0 to 255. Track 0 is the default one, and the only one that most viewers get. */
  readonly id: number;
  /** The FourCC, such as `avc1` or `Opus`. FLV's older codecs have none, and go by a name. */
  readonly codec: string;
  /** What configures a decoder, such as H.264's avcC record, AAC's AudioSpecificConfig or an OpusHead. */
  readonly config: Uint8Array | undefined;
  /** How far a player must turn the picture clockwise. Only the video of an MP4 file has it, and only if it is not 0. */
  readonly rotationDegrees?: Rotation;
}

export type Rotation = 90 | 180 | 270;

/** Carries AMF0 messages: metadata, cue points, and whatever a script sends. */
export const DATA_TRACK: Track = { kind: "data", id: 0, codec: "amf0", config: undefined };

export type Role =
  /** One whole picture or audio frame. */
  | "frame"
  /** Announces its track's config. */
  | "sequence-header"
  /** Colour information or a channel layout. Joiners get it like a sequence header, but frames decode without it. */
  | "track-info"
  /** Anything else on an audio or video track, such as the end of a sequence. */
  | "marker"
  | "data"
  /** Data that later joiners get too, such as `onMetaData`. It replaces an earlier one for the same handler. */
  | "data-keyframe"
  /** Withdraws the data keyframe of its handler. */
  | "data-clear";

/** A packet's bytes. Copies of a packet at other times share one, so its FLV form is encoded only once. */
export class Payload {
  private constructor(
    /** As they arrived: the codec's own bytes, or an FLV tag body that holds them from `dataAt` on. */
    readonly bytes: Uint8Array,
    readonly dataAt: number,
    /** The FLV tag body, kept from the input or else cached here by `flvBodyOf`. */
    public flvBody: Uint8Array | undefined,
    /** The method that a data message calls. Empty for audio and video. */
    readonly handler: string,
    /** How many of the codec's bytes `MediaCursor.skim` has left unread. */
    readonly skippedBytes: number,
  ) {}

  static ofCodec(data: Uint8Array): Payload {
    return new Payload(data, 0, undefined, "", 0);
  }

  static ofFlv(body: Uint8Array, dataAt: number, skippedBytes = 0): Payload {
    return new Payload(body, dataAt, body, "", skippedBytes);
  }

  static ofAmf(message: Uint8Array, handler: string): Payload {
    return new Payload(message, 0, message, handler, 0);
  }

  get cameAsFlv(): boolean {
    return this.flvBody === this.bytes;
  }

  /** Bytes are often a view of a larger buffer. Whoever keeps them for long takes this copy, to let that buffer go. */
  detached(): Payload {
    if (this.bytes.length === this.bytes.buffer.byteLength) return this;
    const copy = this.bytes.slice();
    return new Payload(copy, this.dataAt, this.cameAsFlv ? copy : this.flvBody, this.handler, this.skippedBytes);
  }
}

/** The unit of media everywhere in the server. It describes itself, so nothing past the demuxer parses its bytes. */
export class Packet {
  /** The decode time in whole milliseconds, which is what FLV, pacing and seeking count in. */
  readonly timeMs: number;

  constructor(
    readonly track: Track,
    readonly role: Role,
    /** It is a frame that decodes with none before it. Every audio frame does. */
    readonly isKeyframe: boolean,
    /** Decode and presentation times in microseconds. They never wrap. */
    readonly dtsUs: number,
    readonly ptsUs: number,
    readonly payload: Payload,
  ) {
    this.timeMs = Math.floor(dtsUs / 1000);
  }

  /** The codec's own bytes, with no container's framing. */
  get data(): Uint8Array {
    return this.payload.bytes.subarray(this.payload.dataAt);
  }

  get sizeBytes(): number {
    return this.payload.bytes.length;
  }

  /** It is a keyframe of the default video track, which is where viewers join. */
  get startsGop(): boolean {
    return this.isKeyframe && this.track.kind === "video" && this.track.id === 0;
  }

  /** The same packet with another decode time. It is shown as long after that as before. */
  at(timeMs: number): Packet {
    return this.#movedTo(timeMs * 1000);
  }

  /** The same packet later or earlier, but not before `floorMs`. Fractions of a millisecond are kept. */
  shifted(shiftMs: number, floorMs = 0): Packet {
    return this.#movedTo(Math.max(floorMs * 1000, this.dtsUs + shiftMs * 1000));
  }

  with({ track = this.track, role = this.role, payload = this.payload }: Partial<Packet>): Packet {
    return new Packet(track, role, this.isKeyframe, this.dtsUs, this.ptsUs, payload);
  }

  #movedTo(dtsUs: number): Packet {
    if (dtsUs === this.dtsUs) return this;
    return new Packet(this.track, this.role, this.isKeyframe, dtsUs, dtsUs + this.ptsUs - this.dtsUs, this.payload);
  }
}

const MAX_TRACK_ID = 255;

/**
 * Makes a track for `makeFrame`. Use it for every frame until the config changes. Codecs, configs and frames take the
 * forms that MP4 and Enhanced RTMP share, so H.264 and HEVC frames have length prefixes, not start codes.
 */
export function makeTrack(kind: MediaKind, fourCc: string, config?: Uint8Array, id = 0): Track {
  if (!/^[ -~]{4}$/.test(fourCc)) throw new RangeError(`A codec is named by a FourCC, not by "${fourCc}"`);
  if (!Number.isInteger(id) || id < 0 || id > MAX_TRACK_ID) {
    throw new RangeError(`A track's id is from 0 to ${MAX_TRACK_ID}, not ${id}`);
  }
  return { kind, id, codec: fourCc, config: config?.slice() };
}

/** Frames are all that a publisher has to write: `Intake` makes the sequence headers. */
export function makeFrame(
  track: Track,
  data: Uint8Array,
  { dtsUs, ptsUs = dtsUs, isKeyframe = false }: { dtsUs: number; ptsUs?: number; isKeyframe?: boolean },
): Packet {
  return new Packet(track, "frame", isKeyframe || track.kind === "audio", dtsUs, ptsUs, Payload.ofCodec(data));
}

export function makeSequenceHeader(track: Track, config: Uint8Array, dtsUs: number): Packet {
  return new Packet(track, "sequence-header", false, dtsUs, dtsUs, Payload.ofCodec(config));
}

/** Names a track among all of a stream's: `video`, `audio`, `audio1`. */
export function trackKey({ kind, id }: Pick<Track, "kind" | "id">): string {
  return id === 0 ? kind : `${kind}${id}`;
}

export function isSameFormat(a: Track, b: Track | undefined): boolean {
  return a === b || (a.codec === b?.codec && equalBytes(a.config, b.config));
}

/** Whether it is a sequence header or track information. */
export function isHeader({ role }: Packet): boolean {
  return role === "sequence-header" || role === "track-info";
}

/** A header or a data keyframe replaces an earlier one that has the same key. */
export function headerKey({ track, role, payload }: Packet): string {
  if (track.kind === "data") return `data:${payload.handler}`;
  return role === "track-info" ? `${trackKey(track)}-info` : trackKey(track);
}

export function isSameHeader(a: Packet, b: Packet | undefined): boolean {
  return a.track.codec === b?.track.codec && equalBytes(a.payload.bytes, b.payload.bytes);
}
