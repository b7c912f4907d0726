import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";

/** Past either of these, all subscribers are served at once, whether or not it is their turn. */
export const MAX_QUEUE_BYTES = 32 * 1024 * 1024;
export const MAX_QUEUE_PACKETS = 16_384;

/** A stream's packets that some subscriber has yet to be sent. A position counts packets from the stream's start. */
export class SendQueue {
  /** The position up to which packets have been released for sending. */
  end = 0;
  #start = 0;
  #sizeBytes = 0;
  #packets: Packet[] = [];
  #keyframes: number[] = [];
  /**
   * The batch last asked for, and its first position. Subscribers that were last served together ask one after another,
   * so they share it and its bytes.
   */
  #batch: Batch | undefined;
  #batchPosition = 0;

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  get isFull(): boolean {
    return this.#sizeBytes > MAX_QUEUE_BYTES || this.#packets.length > MAX_QUEUE_PACKETS;
  }

  add(packet: Packet): void {
    if (packet.startsGop) this.#keyframes.push(this.#start + this.#packets.length);
    this.#packets.push(packet);
    this.#sizeBytes += packet.sizeBytes;
  }

  /** Releases the packets added since the last call, and gives them if there are any. */
  release(): Batch | undefined {
    const from = this.end;
    this.end = this.#start + this.#packets.length;
    if (from === this.end) return undefined;
    this.#batch = undefined;
    return this.since(from);
  }

  since(position: number): Batch {
    if (position !== this.#batchPosition) this.#batch = undefined;
    this.#batchPosition = position;
    return this.#batch ??= this.between(position, this.end);
  }

  between(from: number, to: number): Batch {
    return new Batch(this.#packets.slice(from - this.#start, to - this.#start));
  }

  /** The position of the first released keyframe from there on. */
  keyframeSince(position: number): number | undefined {
    return this.#keyframes.find((at) => at >= position && at < this.end);
  }

  dropBefore(position: number): void {
    if (position <= this.#start) return;
    for (let at = 0; at < position - this.#start; at++) this.#sizeBytes -= this.#packets[at].sizeBytes;
    this.#packets = this.#packets.slice(position - this.#start);
    this.#start = position;
    if (this.#keyframes[0] < position) this.#keyframes = this.#keyframes.filter((at) => at >= position);
    if (position === this.end) this.#batch = undefined;
  }
}
