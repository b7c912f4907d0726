import { EndTime } from "../end_time.ts";
import { type ByteSource, type MediaCursor, MediaError, type MediaFile, READ_BYTES } from "../media_file.ts";
import { headerKey, isHeader, type Packet } from "../packet.ts";
import { withoutLeadingJunk } from "../repair/metadata_repair.ts";
import { FlvDemuxer } from "./demuxer.ts";
import { FlvIndex, SCAN_BLOCK_BYTES } from "./flv_index.ts";
import {
  BACK_POINTER_BYTES,
  firstTagOffset,
  holdsWholeTag,
  payloadBytesAt,
  type Tag,
  TAG_HEADER_BYTES,
  TagReader,
} from "./tags.ts";

export interface FlvFile extends MediaFile {
  /** The data tags before the first frame, where `onMetaData` is if there is one. */
  readonly leadingData: readonly Uint8Array[];
}

/** Enough to hold the last frames of both tracks, B-frames included. */
const TAIL_TAGS = 24;
const AMF3_DATA_TAG = 15;
const MAX_LEADING_TAGS = 8;
const HEADER_BLOCK_BYTES = 512;

export async function openFlv(source: ByteSource): Promise<FlvFile> {
  const firstOffset = await firstTagOffset(source);
  const { zeroMs, framesOffset, leadingData } = await readOpening(source, firstOffset);
  // A dump of a live stream may stamp its headers 0, start its frames at any time, and wrap past 32 bits.
  const timeOf = ({ timeMs, fileOffset }: Tag) => fileOffset < framesOffset ? 0 : Math.max(0, timeMs - zeroMs | 0);
  const index = new FlvIndex(firstOffset, timeOf);
  const toPackets = (tags: Tag[], demuxer = new FlvDemuxer()): Packet[] =>
    tags.flatMap((tag) => demuxTag(demuxer, tag, timeOf(tag)));
  const end = new EndTime();
  let lastDataMs = 0;
  const tail = new TagReader(source, await tailOffset(source, firstOffset), SCAN_BLOCK_BYTES);
  for (let tags; (tags = await tail.read()).length > 0;) {
    for (const packet of toPackets(tags)) {
      if (packet.role === "frame") end.add(packet);
      else if (packet.track.kind === "data") lastDataMs = Math.max(lastDataMs, packet.timeMs);
    }
  }
  // A tag whose size is damaged looks as if the file ended inside it, but whole tags follow.
  const restBytes = source.sizeBytes - tail.fileOffset;
  const isDamaged = tail.isDamaged || (restBytes > 0 && holdsWholeTag(await source.read(tail.fileOffset, restBytes)));
  const endOffset = tail.fileOffset;
  let damagedOffset = isDamaged ? endOffset : undefined;

  return {
    durationMs: Math.max(end.ms, lastDataMs),
    metadata: {},
    leadingData,
    get damage(): string | undefined {
      return damagedOffset === undefined ? undefined : `it is damaged at byte ${damagedOffset}, and plays up to there`;
    },
    get indexBytes(): number {
      return index.sizeBytes;
    },
    async seek(source: ByteSource, timeMs: number): Promise<MediaCursor> {
      const point = await index.find(source, timeMs);
      const headers: Packet[] = [];
      const demuxer = new FlvDemuxer();
      for (const [key, offset] of point.headerOffsets) {
        const tags = await new TagReader(source, offset, HEADER_BLOCK_BYTES).read();
        // The tag may also hold headers of other tracks that have since been replaced, which `demuxer` must not see.
        const header = toPackets(tags.slice(0, 1)).find((packet) => isHeader(packet) && headerKey(packet) === key);
        if (header !== undefined) headers.push(...demuxer.demux(header.track.kind, point.timeMs, header.payload.bytes));
      }
      const reader = new TagReader(source, point.fileOffset, READ_BYTES);
      const read = async (aboutBytes?: number): Promise<Packet[]> => {
        for (let tags; (tags = await reader.read(aboutBytes)).length > 0;) {
          const packets = toPackets(tags, demuxer);
          if (packets.length > 0) return packets;
        }
        if (reader.fileOffset < endOffset) damagedOffset = reader.fileOffset;
        return [];
      };
      return { startMs: point.timeMs, headers, learned: point.learned, read };
    },
  };
}

function demuxTag(demuxer: FlvDemuxer, { type, kind, payload }: Tag, timeMs: number): Packet[] {
  // Enhanced FLV's tag for AMF3 data has a zero, and then what a data tag holds.
  if (type === AMF3_DATA_TAG && payload[0] === 0) return demuxer.demux("data", timeMs, payload.subarray(1));
  return kind === undefined ? [] : demuxer.demux(kind, timeMs, payload);
}

/** A dump of a live stream starts at whatever time the stream had reached; it is played from 0. */
async function readOpening(
  source: ByteSource,
  firstOffset: number,
): Promise<{ zeroMs: number; framesOffset: number; leadingData: Uint8Array[] }> {
  const reader = new TagReader(source, firstOffset, READ_BYTES);
  const leadingData: Uint8Array[] = [];
  const demuxer = new FlvDemuxer();
  let dataTags = 0;
  let start: { zeroMs: number; readonly framesOffset: number } | undefined;
  for (let tags; start === undefined && (tags = await reader.read()).length > 0;) {
    for (const tag of tags) {
      const { timeMs, fileOffset } = tag;
      const packet: Packet | undefined = demuxTag(demuxer, tag, timeMs)[0];
      if (packet?.track.kind === "data" && start === undefined && dataTags++ < MAX_LEADING_TAGS) {
        leadingData.push(withoutLeadingJunk(packet).data.slice());
      }
      if (packet?.role !== "frame") continue;
      start ??= { zeroMs: timeMs, framesOffset: fileOffset };
      start.zeroMs += Math.min(0, timeMs - start.zeroMs | 0);
    }
  }
  if (start !== undefined) return { ...start, leadingData };
  // A recording of data alone, such as a chat, has more than its metadata.
  if (dataTags > 1) return { zeroMs: 0, framesOffset: 0, leadingData };
  if (reader.fileOffset === source.sizeBytes) throw new MediaError("no-supported-track", "it holds no audio or video");
  throw new MediaError(
    "invalid-structure",
    `it is ${reader.isDamaged ? "damaged" : "cut off"} at byte ${reader.fileOffset}, before its first frame`,
  );
}

/** Where the last few tags start, by their back pointers; where those fail, the whole file has to be walked. */
async function tailOffset(source: ByteSource, firstOffset: number): Promise<number> {
  let offset = source.sizeBytes;
  for (let count = 0; count < TAIL_TAGS && offset > firstOffset; count++) {
    const pointer = await source.read(offset - BACK_POINTER_BYTES, BACK_POINTER_BYTES);
    const sizeBytes = pointer.reduce((value, byte) => value * 256 + byte, 0);
    offset -= BACK_POINTER_BYTES + sizeBytes;
    if (sizeBytes < TAG_HEADER_BYTES || offset < firstOffset) return firstOffset;
    if (payloadBytesAt(await source.read(offset, TAG_HEADER_BYTES), 0) !== sizeBytes - TAG_HEADER_BYTES) {
      return firstOffset;
    }
  }
  return offset;
}
