import { type ByteSource, type MediaCursor, READ_BYTES } from "../../media_file.ts";
import { makeSequenceHeader, Packet, Payload } from "../../packet.ts";
import { invalidMp4 } from "../box.ts";
import type { FragmentWalk } from "./fragment_walk.ts";
import type { IndexedTrack } from "./track_builder.ts";

/** Bounds the work and the objects of one batch where samples are only a few bytes long. */
const MAX_BATCH_PACKETS = 1024;

/** Reading through a gap of this size is cheaper than a second read. */
const MAX_GAP_BYTES = 32 * 1024;

const NO_PACKETS: readonly Packet[] = [];

/** A position in one track, and the part of the file that the current batch needs for it. */
class TrackCursor {
  descriptionIndex: number;
  spanStart = Infinity;
  spanEnd = -Infinity;

  constructor(readonly track: IndexedTrack, public next: number) {
    this.descriptionIndex = track.samples.descriptionIndex(Math.min(next, track.samples.count - 1));
  }

  get spanBytes(): number {
    return Math.max(0, this.spanEnd - this.spanStart);
  }

  timeMs(index: number): number {
    const { samples, startMs } = this.track;
    return index < samples.count ? startMs + samples.timeMs(index) : Infinity;
  }

  /** Steps past the next sample, and gives the header that must go before it, if that changes there. */
  advance(): readonly Packet[] {
    const index = this.next++;
    const descriptionIndex = this.track.samples.descriptionIndex(index);
    if (descriptionIndex === this.descriptionIndex) return NO_PACKETS;
    this.descriptionIndex = descriptionIndex;
    return headerPackets(this, this.timeMs(index));
  }

  /** Makes a packet of the sample that `advance` has just passed. `body` starts with room for the FLV prefix. */
  frame(body: Uint8Array, skippedBytes: number): Packet {
    const { samples, codecs, kind, compositionLiftMs } = this.track;
    const index = this.next - 1;
    const codec = codecs[this.descriptionIndex];
    const timeMs = this.timeMs(index);
    const offsetMs = kind === "video" ? samples.compositionMs(index) + compositionLiftMs : 0;
    const isKeyframe = kind === "audio" || samples.isKeyframe(index);
    codec.writePrefix(body, isKeyframe, offsetMs);
    const payload = Payload.ofFlv(body, codec.prefixBytes, skippedBytes);
    return new Packet(codec.track, "frame", isKeyframe, timeMs * 1000, (timeMs + offsetMs) * 1000, payload);
  }
}

interface ReadPlan {
  /** The cursor that each packet comes from. */
  readonly order: readonly number[];
  readonly payloadBytes: number;
}

interface Span {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** Merges tracks by decode time. A batch costs one read, or one for each track where they lie apart. */
export class Mp4Cursor implements MediaCursor {
  readonly headers: readonly Packet[];
  readonly #source: ByteSource;
  readonly #cursors: readonly TrackCursor[];
  readonly #walk: FragmentWalk | undefined;

  constructor(
    source: ByteSource,
    readonly startMs: number,
    positions: readonly { track: IndexedTrack; sampleIndex: number }[],
    walk: FragmentWalk | undefined,
  ) {
    this.#walk = walk;
    this.#source = source;
    this.#cursors = positions.map(({ track, sampleIndex }) => new TrackCursor(track, sampleIndex));
    this.headers = this.#cursors.flatMap((cursor) => headerPackets(cursor, startMs));
  }

  async read(aboutBytes: number = READ_BYTES): Promise<Packet[]> {
    await this.#indexAhead();
    const batch = this.#plan(aboutBytes);
    return batch.order.length === 0 ? [] : this.#assemble(batch, await this.#readSpans());
  }

  async skim(): Promise<Packet[]> {
    await this.#indexAhead();
    // This read is only there to let the event loop turn.
    await this.#source.read(0, 1);
    const outlines: Packet[] = [];
    const positions = this.#cursors.map((cursor) => cursor.next);
    while (outlines.length < MAX_BATCH_PACKETS) {
      const earliest = this.#earliest(positions);
      const cursor = this.#cursors[earliest];
      const { samples, codecs } = cursor.track;
      if (cursor.next >= samples.count) break;
      const index = positions[earliest]++;
      outlines.push(...cursor.advance());
      outlines.push(
        cursor.frame(new Uint8Array(codecs[cursor.descriptionIndex].prefixBytes), samples.sizeBytes(index)),
      );
    }
    return outlines;
  }

  async #indexAhead(): Promise<void> {
    await this.#walk?.until(
      this.#source,
      () => this.#cursors.every(({ track, next }) => track.samples.count - next > MAX_BATCH_PACKETS),
    );
  }

  /** The cursor whose sample comes first, of those at `positions`. */
  #earliest(positions: readonly number[]): number {
    const cursors = this.#cursors;
    let earliest = 0;
    for (let at = 1; at < cursors.length; at++) {
      if (cursors[at].timeMs(positions[at]) < cursors[earliest].timeMs(positions[earliest])) earliest = at;
    }
    return earliest;
  }

  #plan(mostBytes: number): ReadPlan {
    const cursors = this.#cursors;
    const positions = cursors.map((cursor) => cursor.next);
    const order: number[] = [];
    let payloadBytes = 0;
    for (const cursor of cursors) [cursor.spanStart, cursor.spanEnd] = [Infinity, -Infinity];
    while (order.length < MAX_BATCH_PACKETS) {
      const earliest = this.#earliest(positions);
      const cursor = cursors[earliest];
      const { samples, codecs } = cursor.track;
      const index = positions[earliest]++;
      if (index >= samples.count) break;
      const { spanStart, spanEnd } = cursor;
      const fileOffset = samples.fileOffset(index);
      const sizeBytes = samples.sizeBytes(index);
      cursor.spanStart = Math.min(spanStart, fileOffset);
      cursor.spanEnd = Math.max(spanEnd, fileOffset + sizeBytes);
      // Samples may overlap in the file, so the payloads are bounded as well as the read.
      if (order.length > 0 && Math.max(payloadBytes, this.#bytesToRead()) > mostBytes) {
        [cursor.spanStart, cursor.spanEnd] = [spanStart, spanEnd];
        break;
      }
      payloadBytes += codecs[samples.descriptionIndex(index)].prefixBytes + sizeBytes;
      order.push(earliest);
    }
    return { order, payloadBytes };
  }

  /** The length of one read that covers all cursors, or the sum of one for each where that is better. */
  #bytesToRead(): number {
    let [start, end, separateBytes] = [Infinity, -Infinity, 0];
    for (const cursor of this.#cursors) {
      start = Math.min(start, cursor.spanStart);
      end = Math.max(end, cursor.spanEnd);
      separateBytes += cursor.spanBytes;
    }
    const joinedBytes = end - start;
    return joinedBytes <= separateBytes + MAX_GAP_BYTES ? joinedBytes : separateBytes;
  }

  /** Gives a span for each cursor. */
  async #readSpans(): Promise<Span[]> {
    const cursors = this.#cursors;
    const start = Math.min(...cursors.map((cursor) => cursor.spanStart));
    const joinedBytes = Math.max(...cursors.map((cursor) => cursor.spanEnd)) - start;
    const isOneRead = joinedBytes === this.#bytesToRead();
    const spans: Span[] = [];
    for (const cursor of cursors) {
      if (isOneRead) spans.push(spans[0] ?? await this.#readSpan(start, joinedBytes));
      else if (cursor.spanBytes === 0) spans.push({ offset: 0, bytes: new Uint8Array() });
      else spans.push(await this.#readSpan(cursor.spanStart, cursor.spanBytes));
    }
    return spans;
  }

  async #readSpan(offset: number, lengthBytes: number): Promise<Span> {
    const bytes = await this.#source.read(offset, lengthBytes);
    if (bytes.length < lengthBytes) throw invalidMp4("the file has shrunk since it was opened");
    return { offset, bytes };
  }

  #assemble({ order, payloadBytes }: ReadPlan, spans: readonly Span[]): Packet[] {
    const payloads = new Uint8Array(payloadBytes);
    const packets: Packet[] = [];
    let at = 0;
    for (const cursorIndex of order) {
      const cursor = this.#cursors[cursorIndex];
      const { samples, codecs } = cursor.track;
      const index = cursor.next;
      packets.push(...cursor.advance());
      const codec = codecs[cursor.descriptionIndex];
      const span = spans[cursorIndex];
      const from = samples.fileOffset(index) - span.offset;
      const sizeBytes = samples.sizeBytes(index);
      const end = at + codec.prefixBytes + sizeBytes;
      payloads.set(span.bytes.subarray(from, from + sizeBytes), at + codec.prefixBytes);
      packets.push(cursor.frame(payloads.subarray(at, end), 0));
      at = end;
    }
    return packets;
  }
}

function headerPackets({ track, descriptionIndex }: TrackCursor, timeMs: number): Packet[] {
  const described = track.codecs[descriptionIndex].track;
  return described.config ? [makeSequenceHeader(described, described.config, timeMs * 1000)] : [];
}
