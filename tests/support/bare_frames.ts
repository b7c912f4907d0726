/** A publisher that knows nothing of FLV, as SRT or WebRTC would be: it writes frames alone. */

import { openFlv } from "../../src/media/flv/flv_file.ts";
import { makeFrame, makeTrack, type MediaKind, type Packet, type Track } from "../../src/media/packet.ts";
import { liveStream, Sink } from "./live.ts";
import { readAll, sourceOf } from "./media_readers.ts";

/** The frames of an FLV file with all of FLV taken off, a quarter of a millisecond later. */
export async function bareFrames(file: Uint8Array): Promise<Packet[]> {
  const source = sourceOf(file);
  const packets = await readAll(await (await openFlv(source)).seek(source, 0));
  const tracks: Record<string, Track> = {};
  return packets.filter(({ role }) => role === "frame").map(({ track, data, dtsUs, ptsUs, isKeyframe }) => {
    tracks[track.kind] ??= makeTrack(track.kind as MediaKind, track.codec, track.config);
    return makeFrame(tracks[track.kind], data.slice(), { dtsUs: dtsUs + 250, ptsUs: ptsUs + 250, isKeyframe });
  });
}

export function published(frames: Packet[]) {
  const sink = new Sink();
  const trackLists: unknown[] = [];
  const { stream } = liveStream({}, () => {
    if (stream.tracks !== (trackLists.at(-1) ?? before)) trackLists.push(stream.tracks);
  });
  const before = stream.tracks;
  const publication = stream.seize({ isServer: false, displaced() {} });
  stream.subscribe(sink);
  for (const frame of frames) publication.write(frame);
  publication.end("stopped");
  return { packets: sink.packets, trackLists };
}
