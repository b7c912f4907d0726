import type { Packet } from "../../media/packet.ts";
import { Batch } from "./batch.ts";

/** A stream's packets that some subscriber has yet to be sent. A position counts packets from the stream's start. */
export class SendQueue {
  /** What lies before it has been released, and may be sent. */
  end = 0;
  #start = 0;
  #packets: Packet[] = [];
  #keyframes: number[] = [];
  /** By their first positions. Subscribers that were last served together share one, and so its bytes. */
  readonly #batches = new Map<number, Batch>();

  add(packet: Packet): void {
    if (packet.startsGop) this.#keyframes.push(this.#start + this.#packets.length);
    this.#packets.push(packet);
  }

  /** Gives what has been added since the last call, if anything. */
  release(): Batch | undefined {
    const from = this.end;
    this.end = this.#start + this.#packets.length;
    if (from === this.end) return undefined;
    this.#batches.clear();
    return this.since(from);
  }

  since(position: number): Batch {
    let batch = this.#batches.get(position);
    if (batch === undefined) this.#batches.set(position, batch = this.between(position, this.end));
    return batch;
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
    this.#packets = this.#packets.slice(position - this.#start);
    this.#start = position;
    if (this.#keyframes[0] < position) this.#keyframes = this.#keyframes.filter((at) => at >= position);
    if (position === this.end) this.#batches.clear();
  }
}
