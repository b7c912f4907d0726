import type { MediaCursor } from "./media_file.ts";
import { isSameFormat, makeSequenceHeader, type Packet, type Track, trackKey } from "./packet.ts";

/**
 * The door through which all media enters the server. Each publisher and each file cursor has one, after its demuxer and
 * before any subscriber. A step that repairs streams, packets in and packets out, belongs at the start of `accept`.
 */
export class Intake {
  /** The track of the latest sequence header, by `trackKey`. */
  readonly #announced = new Map<string, Track>();

  /** Gives the packets to pass on. A frame whose config has not been announced gets a sequence header before it. */
  accept(packet: Packet): Packet[] {
    const { track, role } = packet;
    if (role === "sequence-header") this.#announced.set(trackKey(track), track);
    if (role !== "frame" || track.config === undefined) return [packet];
    const key = trackKey(track);
    const announced = this.#announced.get(key);
    if (announced === track) return [packet];
    this.#announced.set(key, track);
    return isSameFormat(track, announced) ? [packet] : [makeSequenceHeader(track, track.config, packet.dtsUs), packet];
  }
}

/** Passes what a cursor reads through an `Intake`. `skim` goes around it, since skimmed frames have no bytes. */
export function withIntake(cursor: MediaCursor): MediaCursor {
  const intake = new Intake();
  const acceptAll = (packets: readonly Packet[]) => {
    const accepted: Packet[] = [];
    for (const packet of packets) accepted.push(...intake.accept(packet));
    return accepted;
  };
  return {
    startMs: cursor.startMs,
    headers: acceptAll(cursor.headers),
    async read(aboutBytes) {
      for (let packets; (packets = await cursor.read(aboutBytes)).length > 0;) {
        const accepted = acceptAll(packets);
        if (accepted.length > 0) return accepted;
      }
      return [];
    },
    withExtraTracks: cursor.withExtraTracks && (() => withIntake(cursor.withExtraTracks!())),
    skim: cursor.skim?.bind(cursor),
  };
}
