import {
  isSameFormat,
  type MediaKind,
  Packet,
  Payload,
  type Rotation,
  type Track,
  trackKey,
  type TrackKind,
} from "../packet.ts";
import { demuxData, demuxLiveData } from "./data_message.ts";
import { splitTracks } from "./enhanced.ts";
import { inspectTagBody, type TagInfo } from "./tag_body.ts";

/** For all of one input's tracks together. Past it a sequence header still passes, but its track has no config. */
const MAX_CONFIG_BYTES = 4 * 1024 * 1024;

/** Turns the bodies of FLV tags, which are also those of RTMP's messages, into packets. It copies no frame. */
export class FlvDemuxer {
  /** By `trackKey`: the track that the latest sequence header gave, and the latest one in a codec that has had none. */
  readonly #configured = new Map<string, Track>();
  readonly #unconfigured = new Map<string, Track>();
  readonly #rotationDegrees: Rotation | undefined;
  #configBytes = 0;

  /** Tags cannot say that the picture is turned, so whoever has read that in the metadata passes it here. */
  constructor(rotationDegrees?: Rotation) {
    this.#rotationDegrees = rotationDegrees;
  }

  /** Gives a packet for each track in the body, the lowest id first. `skippedBytes` is for a skimmed frame. */
  demux(kind: TrackKind, timeMs: number, body: Uint8Array, skippedBytes = 0): Packet[] {
    // Flash Media Live Encoder sends empty audio messages, which ffmpeg reports as errors.
    if (body.length === 0) return [];
    if (kind === "data") return [demuxData(body, timeMs)];
    const bodies = splitTracks(kind, body);
    if (bodies.length === 1) return [this.#packetOf(kind, timeMs, bodies[0], skippedBytes)];
    return bodies.map((one) => this.#packetOf(kind, timeMs, one, 0)).sort((a, b) => a.track.id - b.track.id);
  }

  #packetOf(kind: MediaKind, timeMs: number, body: Uint8Array, skippedBytes: number): Packet {
    const info = inspectTagBody(kind, body);
    const { role, isKeyframe, dataAt, offsetMs } = info;
    const track = role === "sequence-header" ? this.#configure(kind, info, body) : this.#trackOf(kind, info);
    const payload = Payload.ofFlv(body, dataAt, skippedBytes);
    return new Packet(track, role, isKeyframe, timeMs * 1000, (timeMs + offsetMs) * 1000, payload);
  }

  #configure(kind: MediaKind, { trackId: id, codec, dataAt }: TagInfo, body: Uint8Array): Track {
    const key = trackKey({ kind, id });
    const old = this.#configured.get(key);
    const config = body.subarray(dataAt);
    if (old !== undefined && isSameFormat(old, { kind, id, codec, config })) return old;
    this.#configBytes -= old?.config?.length ?? 0;
    const fits = this.#configBytes + config.length <= MAX_CONFIG_BYTES;
    if (fits) this.#configBytes += config.length;
    const rotationDegrees = kind === "video" ? this.#rotationDegrees : undefined;
    const track = {
      kind,
      id,
      codec,
      config: fits ? config.slice() : undefined,
      ...rotationDegrees && { rotationDegrees },
    };
    this.#configured.set(key, track);
    return track;
  }

  #trackOf(kind: MediaKind, { trackId: id, codec }: TagInfo): Track {
    const key = trackKey({ kind, id });
    const configured = this.#configured.get(key);
    if (configured?.codec === codec) return configured;
    let track = this.#unconfigured.get(key);
    if (track?.codec !== codec) this.#unconfigured.set(key, track = { kind, id, codec, config: undefined });
    return track;
  }
}

/** The demuxer for one publisher of FLV or RTMP. Unlike a file's, its times wrap and its metadata is checked. */
export class LiveFlvDemuxer {
  readonly #demuxer = new FlvDemuxer();
  readonly #warn: (problem: string) => void;
  /** The time of the latest frame. Headers and data do not count, because many encoders always stamp them 0. */
  #frameMs: number | undefined;

  constructor(warn: (problem: string) => void) {
    this.#warn = warn;
  }

  /**
   * `wireMs` has 32 bits. The packets' times are unbounded, and below 0 where the publisher steps back past its start.
   */
  demux(kind: TrackKind, wireMs: number, body: Uint8Array): Packet[] {
    const timeMs = this.#frameMs === undefined ? wireMs : this.#frameMs + ((wireMs - this.#frameMs) | 0);
    if (kind === "data" && body.length > 0) {
      try {
        return [demuxLiveData(body, timeMs)];
      } catch (error) {
        this.#warn(`metadata cannot be decoded, and is left out: ${(error as Error).message}`);
        return [];
      }
    }
    const packets = this.#demuxer.demux(kind, timeMs, body);
    if (packets[0]?.role === "frame") this.#frameMs = timeMs;
    return packets;
  }
}
