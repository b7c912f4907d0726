/** Which of a source's packets a rendition has. */

import { onTrack } from "../../media/flv/muxer.ts";
import type { MediaKind, Packet, Track } from "../../media/packet.ts";
import { withoutMetadataOf } from "./metadata.ts";

/** Gives a packet as the rendition has it, or `undefined` to leave it out. */
export type Selection = (packet: Packet) => Packet | undefined;

/** That video track as the only one, with all of the sound. */
export function videoTrack(id: number): Selection {
  const promote = promoting("video", id);
  return (packet) => packet.track.kind === "video" ? promote(packet) : withoutMetadataOf("video", packet);
}

/** That audio track alone. */
export function audioTrack(id: number): Selection {
  const promote = promoting("audio", id);
  return (packet) => packet.track.kind === "data" ? withoutMetadataOf("video", packet) : promote(packet);
}

/** Leaves out the frames up to a time, and the pictures after it up to a keyframe. */
export function after(timeMs: number, select: Selection = (packet) => packet): Selection {
  let hasKeyframe = false;
  return (offered) => {
    const packet = select(offered);
    if (packet?.role !== "frame") return packet;
    if (packet.timeMs <= timeMs) return undefined;
    hasKeyframe ||= packet.startsGop;
    return hasKeyframe || packet.track.kind === "audio" ? packet : undefined;
  };
}

/** Makes one track the default one, and leaves out every other. */
function promoting(kind: MediaKind, id: number): Selection {
  const promoted = new WeakMap<Track, Track>();
  return (packet) => {
    const { track } = packet;
    if (track.kind !== kind || track.id !== id) return undefined;
    if (id === 0) return packet;
    if (!promoted.has(track)) promoted.set(track, { ...track, id: 0 });
    return onTrack(packet, promoted.get(track)!);
  };
}
