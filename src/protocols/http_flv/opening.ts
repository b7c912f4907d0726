import { Batch } from "../../core/live/batch.ts";
import { makeMetadata, metadataIn } from "../../media/flv/data_message.ts";
import { encodeFileHeader } from "../../media/flv/tags.ts";
import type { MediaKind, Packet } from "../../media/packet.ts";
import { TrackProbe } from "../../media/track_probe.ts";

/** How long to wait for the other track, from the first frame. */
const PATIENCE_MS = 2000;

export interface FlvSink {
  start(fileHeader: Uint8Array): void;
  send(batch: Batch): void;
}

/**
 * Holds the start of an FLV stream until its header can say which tracks there are, because a browser's player shows
 * nothing while it waits for one that was declared.
 */
export class FlvOpening {
  readonly #sink: FlvSink;
  readonly #probe = new TrackProbe();
  #held: Batch[] | undefined = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  /**
   * A track that the file header left out. Its sequence header is held until its first frame, or players would wait for
   * it.
   */
  #absent: { readonly kind: MediaKind; header?: Packet } | undefined;

  constructor(sink: FlvSink) {
    this.#sink = sink;
  }

  send(batch: Batch): void {
    if (this.#held === undefined) return this.#pass(batch);
    this.#held.push(batch);
    for (const packet of batch.content) this.#probe.add(packet);
    if (this.#probe.isSettled) this.settle();
    else if (batch.frames.length > 0) this.#timer ??= setTimeout(() => this.settle(), PATIENCE_MS);
  }

  /** Sends the file header now, with the tracks found so far. */
  settle(): void {
    const held = this.#held;
    if (held === undefined) return;
    this.#held = undefined;
    clearTimeout(this.#timer);
    const { flowing, announced } = this.#probe;
    // A joiner that found no cached GOP gets no video until the next keyframe.
    const has = { hasAudio: flowing.has("audio"), hasVideo: flowing.has("video") || announced.has("video") };
    if (has.hasAudio !== has.hasVideo) this.#absent = { kind: has.hasAudio ? "video" : "audio" };
    this.#sink.start(encodeFileHeader(has.hasAudio, has.hasVideo));
    for (const batch of held) this.#pass(this.#absent === undefined ? batch : withTrueMetadata(batch, has));
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#held = undefined;
  }

  #pass(batch: Batch): void {
    const absent = this.#absent;
    const isAbsent = ({ track }: Packet) => track.kind === absent?.kind;
    if (absent !== undefined && batch.content.some(isAbsent)) {
      if (batch.frames.some(isAbsent)) {
        this.#absent = undefined;
        const { timeMs } = batch.content[0];
        if (absent.header !== undefined) this.#sink.send(new Batch([absent.header.at(timeMs)]));
      } else {
        absent.header = batch.content.findLast((packet) => isAbsent(packet) && isMainHeader(packet)) ?? absent.header;
        batch = batch.without(absent.kind);
      }
    }
    if (batch.content.length > 0) this.#sink.send(batch);
  }
}

function isMainHeader({ role, track }: Packet): boolean {
  return role === "sequence-header" && track.id === 0;
}

/** mpegts.js believes these two fields over the file's header. */
function withTrueMetadata(batch: Batch, has: { readonly hasAudio: boolean; readonly hasVideo: boolean }): Batch {
  if (batch.frames.length === batch.content.length) return batch;
  return new Batch(batch.content.map((packet) => {
    const fields = metadataIn(packet);
    if (fields === undefined || !("hasAudio" in fields || "hasVideo" in fields)) return packet;
    return makeMetadata({ ...fields, ...has }, packet.timeMs);
  }));
}
