import { makeMetadata, metadataIn } from "../../media/flv/data_message.ts";
import type { MediaKind, Packet } from "../../media/packet.ts";

const FIELDS_OF: Readonly<Record<MediaKind, RegExp>> = {
  audio: /^(audio|stereo$|hasAudio$)/,
  video: /^(video|avc|width$|height$|framerate$|fps$|hasVideo$)/,
};

/** Takes out of `onMetaData` what it says of a track that a derived stream does not have. Other packets stay as they are. */
export function withoutMetadataOf(kind: MediaKind, packet: Packet): Packet {
  const fields = metadataIn(packet);
  if (fields === undefined) return packet;
  const kept = Object.entries(fields).filter(([name]) => !FIELDS_OF[kind].test(name));
  return makeMetadata(Object.fromEntries(kept), packet.timeMs);
}
