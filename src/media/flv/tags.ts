import { type ByteSource, MediaError } from "../media_file.ts";
import type { Packet, TrackKind } from "../packet.ts";
import { flvBodyOf } from "./muxer.ts";

export const TAG_HEADER_BYTES = 11;
/** The PreviousTagSize after each tag. */
export const BACK_POINTER_BYTES = 4;
/** The file header and the first back pointer. */
export const FILE_HEADER_BYTES = 13;
export const ENCRYPTED_BIT = 0x20;

/** The numbers that FLV tags and RTMP messages both use. */
export const TAG_TYPE: Readonly<Record<TrackKind, number>> = { audio: 8, video: 9, data: 18 };

export function kindOfTagType(type: number): TrackKind | undefined {
  if (type === TAG_TYPE.video) return "video";
  return type === TAG_TYPE.audio ? "audio" : type === TAG_TYPE.data ? "data" : undefined;
}

export interface Tag {
  readonly type: number;
  /** `undefined` for a tag of a type that we skip. */
  readonly kind: TrackKind | undefined;
  /** As in the file: 32 bits, signed. */
  readonly timeMs: number;
  readonly payload: Uint8Array;
  readonly fileOffset: number;
}

export function isFlv(head: Uint8Array): boolean {
  return head[0] === 0x46 && head[1] === 0x4c && head[2] === 0x56;
}

export function encodeFileHeader(hasAudio: boolean, hasVideo: boolean): Uint8Array {
  return Uint8Array.of(0x46, 0x4c, 0x56, 1, (hasAudio ? 4 : 0) | (hasVideo ? 1 : 0), 0, 0, 0, 9, 0, 0, 0, 0);
}

export function tagBytes(bodyBytes: number): number {
  return TAG_HEADER_BYTES + bodyBytes + BACK_POINTER_BYTES;
}

export function encodeTags(packets: readonly Packet[]): Uint8Array {
  const out = new Uint8Array(packets.reduce((sum, packet) => sum + tagBytes(flvBodyOf(packet).length), 0));
  const view = new DataView(out.buffer);
  let at = 0;
  for (const packet of packets) {
    const { track, timeMs } = packet;
    const payload = flvBodyOf(packet);
    view.setUint32(at, TAG_TYPE[track.kind] << 24 | payload.length);
    view.setUint32(at + 4, timeMs << 8 | timeMs >>> 24);
    out.set(payload, at + TAG_HEADER_BYTES);
    at += TAG_HEADER_BYTES + payload.length;
    view.setUint32(at, TAG_HEADER_BYTES + payload.length);
    at += BACK_POINTER_BYTES;
  }
  return out;
}

export async function firstTagOffset(source: ByteSource): Promise<number> {
  const head = await source.read(0, FILE_HEADER_BYTES);
  if (!isFlv(head)) throw new MediaError("invalid-structure", "it does not start with an FLV header");
  if (head.length < FILE_HEADER_BYTES) throw new MediaError("invalid-structure", "it ends inside its FLV header");
  return Math.max(FILE_HEADER_BYTES, new DataView(head.buffer, head.byteOffset).getUint32(5) + BACK_POINTER_BYTES);
}

/** The size of the payload that follows, or `undefined` if these bytes cannot be a tag's header. */
export function payloadBytesAt(bytes: Uint8Array, at: number): number | undefined {
  const isKnown = kindOfTagType(bytes[at] & 0x1f) !== undefined;
  const hasStreamId = (bytes[at + 8] | bytes[at + 9] | bytes[at + 10]) !== 0;
  // Some recorders leave RTMP's stream id in, and some write tags of other types. A tag with both is taken as damage.
  if (bytes[at] === 0 || bytes[at] > 0x3f || (!isKnown && hasStreamId)) return undefined;
  return bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
}

export function tagTimeMsAt(bytes: Uint8Array, at: number): number {
  return bytes[at + 7] << 24 | bytes[at + 4] << 16 | bytes[at + 5] << 8 | bytes[at + 6];
}

/** Walks forward by each tag's own size. Back pointers are ignored, since many files have them wrong. */
export class TagReader {
  /** Where the next tag starts. */
  fileOffset: number;
  /** The walk has met bytes that are not a tag, as opposed to the end of the file or a tag that is cut off. */
  isDamaged = false;
  readonly #source: ByteSource;
  readonly #blockBytes: number;

  constructor(source: ByteSource, fileOffset: number, blockBytes: number) {
    this.#source = source;
    this.fileOffset = fileOffset;
    this.#blockBytes = blockBytes;
  }

  /** The whole tags of the next block. Empty at the end, though a growing file may give more later. */
  async read(blockBytes: number = this.#blockBytes): Promise<Tag[]> {
    let block = await this.#source.read(this.fileOffset, blockBytes);
    if (block.length < TAG_HEADER_BYTES) return [];
    const firstBytes = TAG_HEADER_BYTES + (payloadBytesAt(block, 0) ?? 0);
    if (firstBytes > block.length && block.length === blockBytes) {
      block = await this.#source.read(this.fileOffset, firstBytes);
    }

    const tags: Tag[] = [];
    let at = 0;
    while (at + TAG_HEADER_BYTES <= block.length) {
      const payloadBytes = payloadBytesAt(block, at);
      this.isDamaged = payloadBytes === undefined;
      const end = at + TAG_HEADER_BYTES + (payloadBytes ?? Infinity);
      if (end > block.length) break;
      const type = block[at] & 0x1f;
      const kind = kindOfTagType(type);
      if (kind !== undefined && block[at] & ENCRYPTED_BIT) {
        throw new MediaError("no-supported-track", "it is encrypted");
      }
      tags.push({
        type,
        kind,
        timeMs: tagTimeMsAt(block, at),
        payload: block.subarray(at + TAG_HEADER_BYTES, end),
        fileOffset: this.fileOffset + at,
      });
      at = end + BACK_POINTER_BYTES;
    }
    this.fileOffset += at;
    return tags;
  }
}

/** Whether a whole tag, confirmed by its back pointer, starts anywhere in these bytes. */
export function holdsWholeTag(bytes: Uint8Array): boolean {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at + TAG_HEADER_BYTES < bytes.length; at++) {
    const sizeBytes = kindOfTagType(bytes[at]) && TAG_HEADER_BYTES + (payloadBytesAt(bytes, at) ?? Infinity);
    if (
      sizeBytes && at + sizeBytes + BACK_POINTER_BYTES <= bytes.length && view.getUint32(at + sizeBytes) === sizeBytes
    ) return true;
  }
  return false;
}
