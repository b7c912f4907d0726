import { FLOW_WINDOW } from "./negotiation.ts";
import { type Range, unwrapSequence } from "./packet.ts";

interface Held {
  /** When it was sent, by the sender's clock. */
  readonly sentMs: number;
  readonly payload: Uint8Array;
}

/** The clock offset is measured over periods of this length. */
const DRIFT_PERIOD_MS = 2000;
/** The most that the offset moves in a period. It is far more than real clocks drift, and too little to be noticed. */
const MAX_DRIFT_STEP_MS = 20;
/** A NAK has to fit into one datagram. */
const MAX_REPORTED_RANGES = 160;

/**
 * Puts arriving packets in order, and releases each one the agreed latency after it was sent. A packet that is still missing
 * when a later one falls due is given up. Sequence numbers here are unwrapped.
 */
export class ReceiveBuffer {
  /** Packets that did not arrive in their turn. Most of them are recovered. */
  lostPackets = 0;
  /** Packets that were given up. */
  droppedPackets = 0;
  sizeBytes = 0;
  readonly #latencyMs: number;
  readonly #held = new Map<number, Held>();
  /** The next packet to release. */
  #next: number;
  /** The first packet that is missing, or else `#end`. */
  #firstMissing: number;
  /** One past the highest that has arrived. */
  #end: number;
  #hasSkipped = false;
  #isFirstPeriod = true;
  #lastTimestampUs: number | undefined;
  /** Our clock less the sender's, plus the shortest time that a packet takes. */
  #offsetMs = Infinity;
  #period = { endMs: 0, leastOffsetMs: Infinity };

  constructor(initialSequence: number, latencyMs: number) {
    this.#next = this.#firstMissing = this.#end = initialSequence;
    this.#latencyMs = latencyMs;
  }

  /** Every packet before this one has arrived or has been given up. */
  get acknowledged(): number {
    while (this.#held.has(this.#firstMissing)) this.#firstMissing++;
    return this.#firstMissing;
  }

  get freePackets(): number {
    return FLOW_WINDOW - (this.#end - this.#next);
  }

  get missing(): Range[] {
    const ranges: [number, number][] = [];
    for (let sequence = this.acknowledged; sequence < this.#end && ranges.length < MAX_REPORTED_RANGES; sequence++) {
      if (this.#held.has(sequence)) continue;
      const last = ranges.at(-1);
      if (last?.[1] === sequence - 1) last[1] = sequence;
      else ranges.push([sequence, sequence]);
    }
    return ranges;
  }

  /** Keeps `payload`. Gives the range of packets that this one has just shown to be missing, if any. */
  add(wireSequence: number, timestampUs: number, payload: Uint8Array, nowMs: number): Range | undefined {
    const sequence = unwrapSequence(wireSequence, this.#next);
    if (sequence < this.#next || this.#held.has(sequence)) return undefined;
    if (sequence >= this.#next + FLOW_WINDOW) {
      // After a long outage the sender has moved on. Otherwise the window is full, and the packet will be asked for again.
      if (this.#held.size > 0) return undefined;
      this.#skipTo(this.#end = sequence);
    }
    const lastUs = this.#lastTimestampUs ?? timestampUs;
    const sentMs = (this.#lastTimestampUs = lastUs + (timestampUs - lastUs | 0)) / 1000;
    this.#held.set(sequence, { sentMs, payload });
    this.sizeBytes += payload.length;
    if (sequence < this.#end) return undefined;
    this.#followClock(nowMs - sentMs, nowMs);
    const gap: Range | undefined = sequence > this.#end ? [this.#end, sequence - 1] : undefined;
    this.lostPackets += sequence - this.#end;
    this.#end = sequence + 1;
    return gap;
  }

  /** Releases the payloads that are due, in order. With `Infinity` that is all of them. */
  release(nowMs: number, deliver: (payload: Uint8Array, followsLoss: boolean) => void): void {
    while (this.#held.size > 0) {
      let sequence = this.#next;
      while (!this.#held.has(sequence)) sequence++;
      const { sentMs, payload } = this.#held.get(sequence)!;
      const waitMs = sentMs + this.#offsetMs + this.#latencyMs - nowMs;
      // A timestamp from far in the future is wrong, and must not hold up the packets behind it.
      if (waitMs > 0 && waitMs < 2 * this.#latencyMs + DRIFT_PERIOD_MS) return;
      this.#skipTo(sequence);
      const followsLoss = this.#hasSkipped;
      this.#hasSkipped = false;
      this.#held.delete(sequence);
      this.#firstMissing = Math.max(this.#firstMissing, ++this.#next);
      this.sizeBytes -= payload.length;
      deliver(payload, followsLoss);
    }
  }

  #skipTo(sequence: number): void {
    this.droppedPackets += sequence - this.#next;
    this.#hasSkipped ||= sequence > this.#next;
    this.#next = sequence;
    this.#firstMissing = Math.max(this.#firstMissing, sequence);
  }

  /** Queues on the way only ever add delay, so the least offset of a period shows how the two clocks have drifted. */
  #followClock(offsetMs: number, nowMs: number): void {
    if (this.#offsetMs === Infinity) this.#period.endMs = nowMs + DRIFT_PERIOD_MS;
    if (this.#isFirstPeriod) this.#offsetMs = Math.min(this.#offsetMs, offsetMs);
    const period = this.#period;
    period.leastOffsetMs = Math.min(period.leastOffsetMs, offsetMs);
    if (nowMs < period.endMs) return;
    this.#offsetMs += Math.max(-MAX_DRIFT_STEP_MS, Math.min(MAX_DRIFT_STEP_MS, period.leastOffsetMs - this.#offsetMs));
    this.#period = { endMs: nowMs + DRIFT_PERIOD_MS, leastOffsetMs: Infinity };
    this.#isFirstPeriod = false;
  }
}
