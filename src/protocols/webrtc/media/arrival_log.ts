import { bigEndian } from "../../../base/bytes.ts";
import { encodeRtcp, RtcpType } from "../../../media/rtp/rtcp.ts";
import { unwrapSequence } from "../../../media/rtp/rtp_packet.ts";

const FEEDBACK_FORMAT = 15;
const [TICKS_PER_MS, TICKS_PER_REFERENCE] = [4, 256];
const Status = { lost: 0, shortDelta: 1, longDelta: 2 } as const;
/** The start of a chunk that holds seven statuses of two bits. */
const [VECTOR_CHUNK, STATUSES_PER_CHUNK] = [0xc000, 7];
/** So that a report fits in a datagram. */
export const MAX_REPORTED_PACKETS = 400;

/**
 * Transport-wide congestion feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01). From the times at which its
 * packets arrived, a browser works out how fast it may send. Without them it stays at 300 kb/s.
 */
export class ArrivalLog {
  /** In ticks, by unwrapped sequence number. */
  readonly #arrivals = new Map<number, number>();
  /** The first number that has not been reported, and the highest that has arrived. */
  #next: number | undefined;
  #highest = 0;
  #reportCount = 0;

  get isFull(): boolean {
    return this.#arrivals.size >= MAX_REPORTED_PACKETS / 2;
  }

  add(sequence: number, nowMs: number): void {
    if (this.#next === undefined) this.#next = this.#highest = sequence;
    const index = unwrapSequence(sequence, this.#highest);
    if (index < this.#next) return;
    this.#highest = Math.max(this.#highest, index);
    this.#arrivals.set(index, Math.round(nowMs * TICKS_PER_MS));
  }

  /** Reports what has arrived since the last report, if anything has. */
  takeReport(ownSsrc: number, mediaSsrc: number): Uint8Array | undefined {
    if (this.#arrivals.size === 0) return undefined;
    const first = Math.max(this.#next!, this.#highest + 1 - MAX_REPORTED_PACKETS);
    const count = this.#highest + 1 - first;
    const reference = Math.floor(Math.min(...this.#arrivals.values()) / TICKS_PER_REFERENCE);
    const chunks: number[] = Array(Math.ceil(count / STATUSES_PER_CHUNK)).fill(VECTOR_CHUNK);
    const deltas: number[] = [];
    for (let at = 0, lastTicks = reference * TICKS_PER_REFERENCE; at < count; at++) {
      const ticks = this.#arrivals.get(first + at);
      if (ticks === undefined) continue;
      const delta = Math.max(-0x8000, Math.min(0x7fff, ticks - lastTicks));
      const status = delta >= 0 && delta <= 0xff ? Status.shortDelta : Status.longDelta;
      chunks[Math.floor(at / STATUSES_PER_CHUNK)] |= status << 12 - 2 * (at % STATUSES_PER_CHUNK);
      // The status is also the delta's length in bytes.
      deltas.push(...bigEndian(delta, status));
      lastTicks = ticks;
    }
    this.#arrivals.clear();
    this.#next = this.#highest + 1;
    return encodeRtcp(RtcpType.transport, FEEDBACK_FORMAT, [
      [ownSsrc, mediaSsrc].flatMap((ssrc) => bigEndian(ssrc, 4)),
      [...bigEndian(first, 2), ...bigEndian(count, 2), ...bigEndian(reference, 3), this.#reportCount++ & 0xff],
      chunks.flatMap((chunk) => bigEndian(chunk, 2)),
      deltas,
    ]);
  }
}
