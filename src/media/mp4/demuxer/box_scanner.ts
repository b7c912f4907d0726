import type { ByteSource } from "../../media_file.ts";
import { Box, type BoxHeader, invalidMp4, LONG_BOX_HEADER_BYTES, parseBoxHeader } from "../box.ts";

/** The largest moov or moof. A day of 60 fps video with sound needs about 170 MiB. */
const MAX_INDEX_BOX_BYTES = 256 * 1024 * 1024;

/** Two boxes to a fragment: enough for nine hours with a fragment for every frame. */
const MAX_TOP_LEVEL_BOXES = 8 * 1024 * 1024;

/** One read of this size usually brings a whole moof and the header of the mdat after it. */
const WINDOW_BYTES = 16 * 1024;

/** A large box is read in slices, so that no one allocation or copy holds up the event loop. */
const SLICE_BYTES = 1024 * 1024;

/** Small enough for a few milliseconds even in a fresh process, where this code is still interpreted. */
export const SAMPLES_PER_TURN = 1024;

export interface TopLevelBox extends BoxHeader {
  readonly offset: number;
  readonly isWhole: boolean;
}

/** Walks the top level of a file, reading only the boxes that are asked for. */
export class BoxScanner {
  /** May be exchanged, between calls, for another source of the same file. */
  source: ByteSource;
  /** Where the walk has met bytes that are not a box. */
  damagedOffset: number | undefined;
  #nextOffset: number;
  #boxCount = 0;
  #window: Uint8Array = new Uint8Array(0);
  #windowOffset = 0;
  #samplesThisTurn = 0;

  constructor(source: ByteSource, offset = 0) {
    this.#nextOffset = offset;
    this.source = source;
  }

  /** Gives `undefined` at the end of the file, or where what follows is not a box. */
  async next(): Promise<TopLevelBox | undefined> {
    const offset = this.#nextOffset;
    const remainingBytes = this.source.sizeBytes - offset;
    if (remainingBytes <= 0) return undefined;
    if (++this.#boxCount > MAX_TOP_LEVEL_BOXES) throw invalidMp4(`it has over ${MAX_TOP_LEVEL_BOXES} boxes`);
    const bytes = await this.#read(offset, Math.min(LONG_BOX_HEADER_BYTES, remainingBytes));
    const header = parseBoxHeader(bytes, remainingBytes);
    // A crash leaves a box cut off, which still has a type. Other bytes may well read as a size.
    const isBox = header !== undefined && (header.sizeBytes <= remainingBytes || /^[a-z]{4}$/.test(header.type));
    if (!isBox && remainingBytes >= LONG_BOX_HEADER_BYTES) this.damagedOffset = offset;
    if (!header) return undefined;
    const { type, headerBytes, sizeBytes } = header;
    this.#nextOffset += sizeBytes;
    return { type, headerBytes, sizeBytes, offset, isWhole: sizeBytes <= remainingBytes };
  }

  async load(box: TopLevelBox): Promise<Box> {
    if (!box.isWhole) throw invalidMp4(`the file ends inside the ${box.type} box`);
    if (box.sizeBytes > MAX_INDEX_BOX_BYTES) {
      throw invalidMp4(`the ${box.type} box has ${box.sizeBytes} bytes and the limit is ${MAX_INDEX_BOX_BYTES}`);
    }
    const offset = box.offset + box.headerBytes;
    const lengthBytes = box.sizeBytes - box.headerBytes;
    if (lengthBytes <= SLICE_BYTES) return new Box(box.type, await this.#read(offset, lengthBytes));
    const body = new Uint8Array(lengthBytes);
    for (let at = 0; at < lengthBytes; at += SLICE_BYTES) {
      body.set(await this.#read(offset + at, Math.min(SLICE_BYTES, lengthBytes - at)), at);
    }
    return new Box(box.type, body);
  }

  /** Counts indexing work and now and then lets the event loop turn. With no timers here, a read does that. */
  async pace(sampleCount: number): Promise<void> {
    this.#samplesThisTurn += sampleCount;
    if (this.#samplesThisTurn < SAMPLES_PER_TURN) return;
    this.#samplesThisTurn = 0;
    await this.source.read(0, 1);
  }

  async #read(offset: number, lengthBytes: number): Promise<Uint8Array> {
    if (offset < this.#windowOffset || offset + lengthBytes > this.#windowOffset + this.#window.length) {
      const windowBytes = Math.min(lengthBytes + WINDOW_BYTES, this.source.sizeBytes - offset);
      this.#window = await this.source.read(offset, windowBytes);
      this.#windowOffset = offset;
      this.#samplesThisTurn = 0;
      if (this.#window.length < lengthBytes) throw invalidMp4("the file has shrunk since it was opened");
    }
    const at = offset - this.#windowOffset;
    return this.#window.subarray(at, at + lengthBytes);
  }
}
