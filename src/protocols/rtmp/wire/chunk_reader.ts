import { ProtocolError } from "../../../base/protocol_error.ts";
import { Slab } from "../../../base/slab.ts";
import { EXTENDED_TIME, INITIAL_CHUNK_BYTES, MAX_MESSAGE_BYTES, type Message, MessageType } from "./message.ts";

export interface ChunkLimits {
  readonly messageBytes: number;
  /** The limit on the total announced size of all partly received messages. */
  readonly unfinishedBytes: number;
}

/** Real clients use about three for each message stream. */
export const MAX_CHUNK_STREAMS = 256;
export const DEFAULT_CHUNK_LIMITS: ChunkLimits = { messageBytes: MAX_MESSAGE_BYTES, unfinishedBytes: 32 * 1024 * 1024 };

/** A message that is no larger than this is kept without asking. */
export const MAX_UNASKED_BYTES = 64 * 1024;

const MESSAGE_HEADER_BYTES = [11, 7, 3, 0];
const EMPTY = new Uint8Array(0);
const SKIPPED = new Uint8Array(0);

/** The fields that a chunk stream's later headers inherit, and its partly received message. */
interface ChunkStream {
  type: number;
  streamId: number;
  lengthBytes: number;
  timeMs: number;
  /** The last header's time field: a delta, or after a type-0 header the time itself (specification, 5.3.1.2.4). */
  timeField: number;
  isExtended: boolean;
  /** It is `SKIPPED` while a message that is not wanted goes by. */
  payload: Uint8Array | undefined;
  receivedBytes: number;
  /** When `waitedMs` first saw this message unfinished. */
  seenAtMs: number | undefined;
}

/**
 * Reassembles messages from bytes that may be split anywhere. Call `push`, then `next` until it returns `undefined`.
 */
export class ChunkReader {
  chunkBytes: number = INITIAL_CHUNK_BYTES;
  limits: ChunkLimits = DEFAULT_CHUNK_LIMITS;
  /** Asked about each large message. One that is not wanted is read past, and costs no memory. */
  wantsLarge: (type: number, lengthBytes: number) => boolean = () => true;
  /** The memory of the partly received messages. */
  heldBytes = 0;
  readonly #streams = new Map<number, ChunkStream>();
  readonly #slab = new Slab();
  #input: Uint8Array = EMPTY;
  #at = 0;
  #current: ChunkStream | undefined;
  #chunkLeftBytes = 0;
  #unfinishedBytes = 0;

  /** The caller may reuse `bytes` once `next` has returned nothing. */
  push(bytes: Uint8Array): void {
    const heldBytes = this.#input.length - this.#at;
    if (heldBytes > 0) {
      const joined = new Uint8Array(heldBytes + bytes.length);
      joined.set(this.#input.subarray(this.#at));
      joined.set(bytes, heldBytes);
      this.#input = joined;
    } else this.#input = bytes;
    this.#at = 0;
  }

  next(): Message | undefined {
    while (this.#current !== undefined || this.#readHeader()) {
      const stream = this.#current!;
      const payload = stream.payload!;
      const takenBytes = Math.min(this.#chunkLeftBytes, this.#input.length - this.#at);
      if (payload !== SKIPPED) payload.set(this.#input.subarray(this.#at, this.#at + takenBytes), stream.receivedBytes);
      this.#at += takenBytes;
      stream.receivedBytes += takenBytes;
      this.#chunkLeftBytes -= takenBytes;
      if (this.#chunkLeftBytes > 0) break;
      this.#current = undefined;
      if (stream.receivedBytes === stream.lengthBytes) {
        this.#release(stream);
        if (payload === SKIPPED) continue;
        return { type: stream.type, streamId: stream.streamId, timeMs: stream.timeMs, payload };
      }
    }
    // At most part of a header is left.
    this.#input = this.#at < this.#input.length ? this.#input.slice(this.#at) : EMPTY;
    this.#at = 0;
    return undefined;
  }

  /** Forgets the half-received message of a chunk stream. */
  abort(chunkStreamId: number): void {
    const stream = this.#streams.get(chunkStreamId);
    if (stream !== undefined) this.#release(stream);
  }

  /** How long the oldest partly received message has been so. That counts from the first call of this that saw it. */
  waitedMs(nowMs: number): number {
    if (this.#unfinishedBytes === 0) return 0;
    let oldestMs = nowMs;
    for (const stream of this.#streams.values()) {
      if (stream.payload !== undefined) oldestMs = Math.min(oldestMs, stream.seenAtMs ??= nowMs);
    }
    return nowMs - oldestMs;
  }

  /** Asks `wantsLarge` again about the large messages that are under way, and frees those that are no longer wanted. */
  dropUnwanted(): void {
    if (this.heldBytes <= MAX_UNASKED_BYTES) return;
    for (const stream of this.#streams.values()) {
      if (!stream.payload?.length || this.#isWanted(stream)) continue;
      this.heldBytes -= stream.lengthBytes;
      stream.payload = SKIPPED;
    }
  }

  #isWanted({ type, lengthBytes }: ChunkStream): boolean {
    return lengthBytes <= MAX_UNASKED_BYTES || this.wantsLarge(type, lengthBytes);
  }

  #release(stream: ChunkStream): void {
    if (stream.payload === undefined) return;
    this.#unfinishedBytes -= stream.lengthBytes;
    this.heldBytes -= stream.payload.length;
    stream.payload = stream.seenAtMs = undefined;
    stream.receivedBytes = 0;
  }

  /** Reads a chunk header. If it has not arrived in full, this changes nothing and returns false. */
  #readHeader(): boolean {
    const input = this.#input;
    let at = this.#at;
    if (at === input.length) return false;
    const format = input[at] >> 6;
    let id = input[at++] & 0x3f;
    const idBytes = id < 2 ? id + 1 : 0;
    if (at + idBytes + MESSAGE_HEADER_BYTES[format] > input.length) return false;
    if (idBytes > 0) id = 64 + input[at] + (idBytes === 2 ? input[at + 1] * 256 : 0);
    at += idBytes;

    const stream = this.#streams.get(id) ?? this.#open(id, format);
    const end = format === 3 ? this.#readContinuation(stream, at) : this.#readFields(stream, id, format, at);
    if (end === undefined) return false;
    if (stream.payload === undefined) {
      stream.timeMs = (format === 0 ? stream.timeField : stream.timeMs + stream.timeField) >>> 0;
      this.#allocate(stream, id);
    }
    this.#at = end;
    this.#current = stream;
    this.#chunkLeftBytes = Math.min(this.chunkBytes, stream.lengthBytes - stream.receivedBytes);
    return true;
  }

  #open(id: number, format: number): ChunkStream {
    // librtmp opens chunk stream 2 with a type-1 header. That is accepted, since the missing fields can be taken as 0.
    if (format > 1) {
      throw new ProtocolError(`Chunk stream ${id} opens with a type-${format} header, which gives no length`);
    }
    if (this.#streams.size === MAX_CHUNK_STREAMS) {
      throw new ProtocolError(`Cannot open chunk stream ${id}: the limit is ${MAX_CHUNK_STREAMS} on one connection`);
    }
    const stream: ChunkStream = {
      type: 0,
      streamId: 0,
      lengthBytes: 0,
      timeMs: 0,
      timeField: 0,
      isExtended: false,
      payload: undefined,
      receivedBytes: 0,
      seenAtMs: undefined,
    };
    this.#streams.set(id, stream);
    return stream;
  }

  #readFields(stream: ChunkStream, id: number, format: number, at: number): number | undefined {
    const input = this.#input;
    const isExtended = u24(input, at) === EXTENDED_TIME;
    const end = at + MESSAGE_HEADER_BYTES[format] + (isExtended ? 4 : 0);
    if (end > input.length) return undefined;
    const lengthBytes = format < 2 ? u24(input, at + 3) : stream.lengthBytes;
    const type = format < 2 ? input[at + 6] : stream.type;
    if (stream.payload !== undefined) {
      // Some encoders repeat the header on every chunk of a message.
      if (lengthBytes === stream.lengthBytes && type === stream.type) return end;
      throw new ProtocolError(
        `Chunk stream ${id} starts a new message after ${stream.receivedBytes} of the last one's ${stream.lengthBytes} bytes`,
      );
    }
    stream.lengthBytes = lengthBytes;
    stream.type = type;
    stream.isExtended = isExtended;
    stream.timeField = isExtended ? u32(input, end - 4) : u24(input, at);
    if (format === 0) {
      stream.streamId = (input[at + 7] | input[at + 8] << 8 | input[at + 9] << 16 | input[at + 10] << 24) >>> 0;
    }
    return end;
  }

  /**
   * The 2012 specification repeats the extended time after a type-3 header; the 2009 one, and librtmp of that age, do
   * not. Only the next four bytes can tell which kind the peer is.
   */
  #readContinuation(stream: ChunkStream, at: number): number | undefined {
    if (!stream.isExtended) return at;
    const seenBytes = Math.min(4, this.#input.length - at);
    const messageMs = stream.payload === undefined ? stream.timeMs + stream.timeField : stream.timeMs;
    for (const expected of [stream.timeField, messageMs]) {
      let matched = 0;
      while (matched < seenBytes && this.#input[at + matched] === (expected >>> 24 - 8 * matched & 0xff)) matched++;
      if (matched === seenBytes) return seenBytes === 4 ? at + 4 : undefined;
    }
    return at;
  }

  #allocate(stream: ChunkStream, id: number): void {
    const { messageBytes, unfinishedBytes } = this.limits;
    if (stream.lengthBytes > messageBytes) {
      throw new ProtocolError(
        `Cannot accept a ${stream.lengthBytes}-byte message on chunk stream ${id}: the limit is ${messageBytes}`,
      );
    }
    this.#unfinishedBytes += stream.lengthBytes;
    if (this.#unfinishedBytes > unfinishedBytes) {
      throw new ProtocolError(
        `Half-received messages add up to ${this.#unfinishedBytes} bytes: the limit is ${unfinishedBytes}`,
      );
    }
    if (!this.#isWanted(stream)) return void (stream.payload = SKIPPED);
    this.heldBytes += stream.lengthBytes;
    const isMedia = stream.type === MessageType.audio || stream.type === MessageType.video;
    stream.payload = isMedia ? this.#slab.take(stream.lengthBytes) : new Uint8Array(stream.lengthBytes);
  }
}

function u24(bytes: Uint8Array, at: number): number {
  return bytes[at] << 16 | bytes[at + 1] << 8 | bytes[at + 2];
}

function u32(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24 | u24(bytes, at + 1)) >>> 0;
}
