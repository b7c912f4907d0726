import { onTrack } from "../../../media/flv/muxer.ts";
import type { MediaKind, Packet, Track } from "../../../media/packet.ts";

/** Past either of these, headers are no longer held back to see whether track 0 turns up. */
const MAX_HELD_BYTES = 1024 * 1024;
const MAX_HELD_PACKETS = 512;
/** In MPEG-TS and RTP no header announces a track, and the first frames of track 0 may come this long after another's. */
const MAX_HELD_FRAMES_MS = 1000;

/**
 * Sees that a publisher's audio and video each have a track 0, which is the one that most players get. Enhanced RTMP only
 * recommends that number, so where it is missing the track with the lowest id stands in for it.
 */
export class DefaultTracks {
  /** The publisher's id for the track that goes out as 0. It is chosen at the first frame. */
  readonly #ids: Partial<Record<MediaKind, number>> = {};
  readonly #held: Record<MediaKind, Packet[]> = { audio: [], video: [] };
  readonly #renumbered = new WeakMap<Track, Track>();
  #heldBytes = 0;

  accept(packet: Packet): Packet[] {
    const { kind, id } = packet.track;
    if (kind === "data" || this.#ids[kind] === 0) return [packet];
    const held = this.#held[kind];
    const heldUntilNow = () => held.map((one) => one.role === "frame" ? one : one.at(packet.timeMs));
    let packets = [packet];
    if (id === 0) {
      // A stand-in gets its own number back, and needs its headers under that.
      const standInId = this.#ids[kind];
      this.#ids[kind] = 0;
      packets.push(...heldUntilNow().filter(({ track }) => standInId === undefined || track.id === standInId));
      held.length = 0;
      return packets;
    }
    if (this.#ids[kind] === undefined) {
      const heldMs = packet.timeMs - (held[0] ?? packet).timeMs;
      if (packet.role !== "frame" || (!packet.payload.cameAsFlv && heldMs < MAX_HELD_FRAMES_MS)) {
        this.#heldBytes += packet.sizeBytes;
        if (this.#heldBytes <= MAX_HELD_BYTES && held.length < MAX_HELD_PACKETS) return held.push(packet), [];
      }
      packets = [...heldUntilNow(), packet];
      held.splice(0, Infinity, ...held.filter(({ role }) => role !== "frame"));
      this.#ids[kind] = Math.min(...packets.map(({ track }) => track.id));
    }
    return packets.map((one) => one.track.id === this.#ids[kind] ? onTrack(one, this.#asDefault(one.track)) : one);
  }

  #asDefault(track: Track): Track {
    if (!this.#renumbered.has(track)) this.#renumbered.set(track, { ...track, id: 0 });
    return this.#renumbered.get(track)!;
  }
}
