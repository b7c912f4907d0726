import { isSameFormat, makeSequenceHeader, type Packet, type Track, trackKey } from "../packet.ts";

/** Makes the sequence headers for a publisher that writes only frames, as those of most protocols do. */
export class HeaderAnnouncer {
  /** The track of the latest sequence header, by `trackKey`. */
  readonly #announced = new Map<string, Track>();

  /** Call this for every packet. Gives the header that must go before it, if its config has not been announced. */
  headerBefore({ track, role, dtsUs }: Packet): Packet | undefined {
    if (role === "sequence-header") this.#announced.set(trackKey(track), track);
    if (role !== "frame" || track.config === undefined) return undefined;
    const key = trackKey(track);
    const announced = this.#announced.get(key);
    if (announced === track) return undefined;
    this.#announced.set(key, track);
    return isSameFormat(track, announced) ? undefined : makeSequenceHeader(track, track.config, dtsUs);
  }
}
