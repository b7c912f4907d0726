import { type FileHandle, open } from "node:fs/promises";
import { decodeAmf0 } from "../../base/amf/amf0_decoder.ts";
import { type AmfObject, isAmfObject } from "../../base/amf/values.ts";
import { bigEndian } from "../../base/bytes.ts";
import { EndTime } from "../../media/end_time.ts";
import { metadataOf } from "../../media/flv/data_message.ts";
import { FlvDemuxer } from "../../media/flv/demuxer.ts";
import { SCAN_BLOCK_BYTES } from "../../media/flv/flv_index.ts";
import { flvBodyOf } from "../../media/flv/muxer.ts";
import {
  BACK_POINTER_BYTES,
  encodeTags,
  FILE_HEADER_BYTES,
  firstTagOffset,
  holdsWholeTag,
  type Tag,
  TAG_HEADER_BYTES,
  tagBytes,
  TagReader,
} from "../../media/flv/tags.ts";
import { type ByteSource, MediaError } from "../../media/media_file.ts";
import type { Packet } from "../../media/packet.ts";
import { SentHeaders } from "../live/sent_headers.ts";
import { byteSource, isMissing, Replacement, writeAt } from "../storage/disk.ts";
import {
  encodeHeader,
  HEADER_BYTES,
  KeyframeIndex,
  METADATA_BYTES,
  RECORDING_VERSION,
} from "./flv_recording_header.ts";

/** An FLV file being written. Between calls it is always a file that plays. */
export class FlvRecordingFile {
  #fields: AmfObject = {};
  readonly #path: string;
  readonly #file: FileHandle;
  /** Set for a new file, which takes the old one's place only once it holds something. */
  readonly #replacement: Replacement | undefined;
  readonly #keyframes = new KeyframeIndex();
  readonly #end = new EndTime();
  readonly #tracks = new Set<string>();
  readonly #headers = new SentHeaders();
  #isInPlace: boolean;
  #hasOurHeader = true;
  /** Where the tags after the metadata start. */
  #mediaOffset: number = HEADER_BYTES;
  #sizeBytes: number = HEADER_BYTES;
  #firstFrameMs = Infinity;
  #lastDataMs = 0;

  private constructor(path: string, file: FileHandle, replacement?: Replacement) {
    this.#path = path;
    this.#file = file;
    this.#replacement = replacement;
    this.#isInPlace = replacement === undefined;
  }

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  static async create(path: string): Promise<FlvRecordingFile> {
    const replacement = await Replacement.create(path);
    return new FlvRecordingFile(path, replacement.file, replacement);
  }

  /** Goes on from the last whole tag of a file, or creates it. */
  static async append(path: string): Promise<FlvRecordingFile> {
    let file: FileHandle;
    try {
      file = await open(path, "r+");
    } catch (error) {
      if (isMissing(error)) return await FlvRecordingFile.create(path);
      throw error;
    }
    try {
      const { size } = await file.stat();
      if (size > FILE_HEADER_BYTES) {
        const recording = new FlvRecordingFile(path, file);
        await recording.#adopt(byteSource(file, size));
        return recording;
      }
    } catch (error) {
      await file.close();
      throw error;
    }
    await file.close();
    return await FlvRecordingFile.create(path);
  }

  /** The tag time at which more media may follow. */
  get endMs(): number {
    return Math.max(this.#end.ms, this.#lastDataMs);
  }

  setMetadata(fields: AmfObject): void {
    this.#fields = fields;
  }

  /** If this throws, the file still holds all that earlier calls wrote. */
  async write(packets: readonly Packet[]): Promise<void> {
    packets = packets.filter((packet) => this.#headers.admits(packet));
    await writeAt(this.#file, this.#sizeBytes, encodeTags(packets));
    for (const packet of packets) {
      this.#note(packet, this.#sizeBytes);
      this.#sizeBytes += tagBytes(flvBodyOf(packet).length);
    }
    if (this.#isInPlace) return await this.#file.datasync();
    // Until it is finished the header gives no duration, so that players measure one, and it expects both tracks.
    const summary = {
      fields: this.#fields,
      durationMs: 0,
      sizeBytes: 0,
      hasAudio: true,
      hasVideo: true,
      keyframes: [],
    };
    await writeAt(this.#file, 0, encodeHeader(summary));
    await this.#replacement!.commit();
    this.#isInPlace = true;
  }

  /** Drops what a failed write left, fills in the duration and the index, and closes the file. */
  async finish(): Promise<void> {
    try {
      if (!this.#isInPlace) return;
      await this.#file.truncate(this.#sizeBytes);
      if (!this.#hasOurHeader) return await Replacement.write(this.#path, (copy) => this.#copyTo(copy));
      await writeAt(this.#file, 0, this.#header());
      await this.#file.datasync();
    } finally {
      await (this.#replacement ?? this.#file).close();
    }
  }

  #header(): Uint8Array {
    const shiftBytes = HEADER_BYTES - this.#mediaOffset;
    return encodeHeader({
      fields: this.#fields,
      durationMs: this.endMs - (this.#firstFrameMs === Infinity ? 0 : this.#firstFrameMs),
      sizeBytes: this.#sizeBytes + shiftBytes,
      hasAudio: this.#tracks.has("audio"),
      hasVideo: this.#tracks.has("video"),
      keyframes: this.#keyframes.entries.map(({ timeMs, fileOffset }) => ({
        timeMs,
        fileOffset: fileOffset + shiftBytes,
      })),
    });
  }

  /** Another program's file has no room for our index, so it is copied once behind a header that has. */
  async #copyTo(copy: FileHandle): Promise<void> {
    await writeAt(copy, 0, this.#header());
    const source = byteSource(this.#file, this.#sizeBytes);
    for (let offset = this.#mediaOffset; offset < this.#sizeBytes; offset += SCAN_BLOCK_BYTES) {
      await writeAt(copy, offset + HEADER_BYTES - this.#mediaOffset, await source.read(offset, SCAN_BLOCK_BYTES));
    }
  }

  #note(packet: Packet, fileOffset: number): void {
    if (packet.track.kind === "data") this.#lastDataMs = Math.max(this.#lastDataMs, packet.timeMs);
    if (packet.role !== "frame") return;
    this.#tracks.add(packet.track.kind);
    this.#end.add(packet);
    this.#firstFrameMs = Math.min(this.#firstFrameMs, packet.timeMs);
    if (packet.startsGop) this.#keyframes.add({ timeMs: packet.timeMs, fileOffset });
  }

  async #adopt(source: ByteSource): Promise<void> {
    this.#hasOurHeader = false;
    this.#mediaOffset = await firstTagOffset(source);
    const reader = new TagReader(source, this.#mediaOffset, SCAN_BLOCK_BYTES);
    const demuxer = new FlvDemuxer();
    let last: Tag | undefined;
    for (let tags; (tags = await reader.read()).length > 0;) {
      for (const tag of tags) {
        const fields = last === undefined && tag.kind === "data" ? metadataOf(tag.payload) : undefined;
        if (fields !== undefined) this.#adoptMetadata(tag, fields);
        else if (tag.kind !== undefined) {
          for (const packet of demuxer.demux(tag.kind, tag.timeMs, tag.payload)) {
            if (this.#headers.admits(packet)) this.#note(packet, tag.fileOffset);
          }
        }
        last = tag;
      }
    }
    this.#sizeBytes = reader.fileOffset;
    // A crash leaves a tag cut off, and a power cut may leave zeros. Anything else may have good media behind it, and
    // so
    // may a tag that only seems cut off because its size is damaged.
    const tailBytes = Math.max(0, source.sizeBytes - reader.fileOffset);
    if (
      reader.isDamaged
        ? !await isZeroFrom(source, reader.fileOffset)
        : holdsWholeTag(await source.read(reader.fileOffset, tailBytes))
    ) {
      throw new MediaError("invalid-structure", `the file is damaged at byte ${reader.fileOffset}`);
    }
    await this.#file.truncate(this.#sizeBytes);
    if (last === undefined) return;
    // The cut may have fallen inside the last back pointer.
    const pointer = Uint8Array.from(bigEndian(TAG_HEADER_BYTES + last.payload.length, BACK_POINTER_BYTES));
    await writeAt(this.#file, this.#sizeBytes - BACK_POINTER_BYTES, pointer);
  }

  #adoptMetadata(tag: Tag, fields: AmfObject): void {
    this.#fields = fields;
    this.#mediaOffset = tag.fileOffset + tagBytes(tag.payload.length);
    if (tag.payload.length !== METADATA_BYTES || this.#mediaOffset !== HEADER_BYTES) return;
    const whole = decodeAmf0(tag.payload)[1];
    this.#hasOurHeader = isAmfObject(whole) && whole.recordingVersion === RECORDING_VERSION;
  }
}

async function isZeroFrom(source: ByteSource, start: number): Promise<boolean> {
  for (let offset = start; offset < source.sizeBytes; offset += SCAN_BLOCK_BYTES) {
    if ((await source.read(offset, SCAN_BLOCK_BYTES)).some((byte) => byte !== 0)) return false;
  }
  return true;
}
