/** Whole files to damage. They are tiny, so that most edits hit structure and not pictures. */

import { concatBytes } from "../../src/base/bytes.ts";
import { suitsEveryReceiver } from "../../src/media/flv/capabilities.ts";
import { FlvDemuxer } from "../../src/media/flv/demuxer.ts";
import { PacketType } from "../../src/media/flv/enhanced.ts";
import { openFlv } from "../../src/media/flv/flv_file.ts";
import { flvBodyOf, onTrack } from "../../src/media/flv/muxer.ts";
import { encodeTags, FILE_HEADER_BYTES } from "../../src/media/flv/tags.ts";
import type { ByteSource, MediaFile } from "../../src/media/media_file.ts";
import { openMp3 } from "../../src/media/mp3/mp3_file.ts";
import { openMp4 } from "../../src/media/mp4/demuxer/mp4_file.ts";
import { type Packet, Payload } from "../../src/media/packet.ts";
import { ffmpeg, readAll, sourceOf } from "../../tests/support/media_readers.ts";

export type Container = "flv" | "mp4" | "mp3";

export const OPENERS: Record<Container, (source: ByteSource) => Promise<MediaFile>> = {
  flv: openFlv,
  mp4: openMp4,
  mp3: openMp3,
};

const TONE = "-f lavfi -i sine=440:r=48000";
const BOTH = `-f lavfi -i color=s=32x32:r=5 ${TONE} -t 1.2 -g 3 -pix_fmt yuv420p -c:v libx264 -c:a aac -b:a 8k`;
const TAGS = "-metadata title=Tône -metadata comment=Test";
const RECIPES: Record<Container, readonly string[]> = {
  flv: [`${BOTH} -f flv`, `${TONE} -t 0.3 -ar 44100 -c:a mp3 -f flv`],
  mp4: [
    `${BOTH} -f mp4`,
    `${BOTH} -movflags faststart -f mov`,
    `${BOTH} -movflags frag_keyframe+empty_moov -f mp4`,
    // So many fragments that they are indexed only as they are needed.
    "-f lavfi -i color=s=32x32:r=5 -t 16 -g 1 -pix_fmt yuv420p -c:v libx264 -movflags frag_keyframe+empty_moov -f mp4",
    ...["flac", "ac3", "eac3", "libopus", "mp3"].map((codec) =>
      `${TONE} -t 0.1 -strict -2 -c:a ${codec} -movflags faststart -f mp4`
    ),
  ],
  mp3: [
    `${TONE} -t 0.3 ${TAGS} -q:a 9 -f mp3`,
    `${TONE} -t 0.3 ${TAGS} -ar 22050 -id3v2_version 3 -write_id3v1 1 -write_xing 0 -f mp3`,
  ],
};
const ENHANCED_CLIPS = ["hevc-aac", "av1-opus", "vp9-opus"];
const KEPT_PACKETS = 20;
const KEPT_PAYLOAD_BYTES = 3000;

const made = new Map<Container, Promise<Uint8Array[]>>();

export function seedFiles(container: Container): Promise<Uint8Array[]> {
  const files = made.get(container) ?? Promise.all([
    ...RECIPES[container].map((words) => ffmpeg(words)),
    ...container === "flv" ? ENHANCED_CLIPS.map(shortenedClip) : [],
  ]);
  made.set(container, files);
  return files;
}

/** Each seed's packets, headers first, in every codec that the server knows. */
export async function seedStreams(): Promise<Packet[][]> {
  const streams = [];
  for (const container of ["flv", "mp4"] as const) {
    for (const file of await seedFiles(container)) streams.push(await packetsOf(container, file));
  }
  const enhanced = streams.filter((packets) => !packets.every(suitsEveryReceiver));
  const withSecondTrack = (packet: Packet) =>
    suitsEveryReceiver(packet) ? [packet] : [packet, onTrack(packet, { ...packet.track, id: 1 })];
  return [...streams, ...enhanced.flatMap((packets) => [packets.flatMap(withSecondTrack), packets.map(withModifier)])];
}

/** Adds an offset of one nanosecond. */
function withModifier(packet: Packet): Packet {
  if (suitsEveryReceiver(packet)) return packet;
  const body = flvBodyOf(packet);
  const [first] = body;
  const lead = Uint8Array.of(first & 0xf0 | PacketType.modifier, 2, 0, 0, 1, first & 0x0f);
  return new FlvDemuxer().demux(packet.track.kind, packet.timeMs, concatBytes([lead, body.subarray(1)]))[0];
}

async function shortenedClip(name: string): Promise<Uint8Array> {
  const file = await Deno.readFile(new URL(`../../tests/fixtures/${name}.flv`, import.meta.url));
  const packets = (await packetsOf("flv", file)).slice(0, KEPT_PACKETS)
    .map((packet) =>
      packet.with({ payload: Payload.ofFlv(flvBodyOf(packet).subarray(0, KEPT_PAYLOAD_BYTES), packet.payload.dataAt) })
    );
  return concatBytes([file.subarray(0, FILE_HEADER_BYTES), encodeTags(packets)]);
}

async function packetsOf(container: Container, file: Uint8Array): Promise<Packet[]> {
  const source = sourceOf(file);
  const cursor = await (await OPENERS[container](source)).seek(source, 0);
  return [...cursor.headers, ...await readAll(cursor)];
}
