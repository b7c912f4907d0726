import { asRetransmission, type Range, unwrapSequence } from "./packet.ts";

interface Sent {
  readonly datagram: Uint8Array;
  readonly sentMs: number;
  resentMs: number;
}

/** Keeps the packets that have been sent, until they are acknowledged or too old to be of use. Sequence numbers are unwrapped. */
export class SendBuffer {
  /** Packets that the receiver has reported missing. Each counts once. */
  lostPackets = 0;
  /** Packets that grew too old without being acknowledged. */
  droppedPackets = 0;
  sizeBytes = 0;
  /** The sequence number of the next new packet. */
  next: number;
  readonly #sent = new Map<number, Sent>();
  #first: number;

  constructor(initialSequence: number) {
    this.next = this.#first = initialSequence;
  }

  get size(): number {
    return this.next - this.#first;
  }

  add(datagram: Uint8Array, nowMs: number): void {
    this.#sent.set(this.next++, { datagram, sentMs: nowMs, resentMs: -Infinity });
    this.sizeBytes += datagram.length;
  }

  /** The receiver has, or has given up, everything before this sequence number. */
  acknowledge(wireSequence: number): void {
    const end = Math.min(this.next, unwrapSequence(wireSequence, this.#first));
    while (this.#first < end) this.#forgetFirst();
  }

  dropSentBefore(timeMs: number): void {
    for (; this.size > 0 && this.#sent.get(this.#first)!.sentMs < timeMs; this.droppedPackets++) this.#forgetFirst();
  }

  /** The part of a reported range that is no longer held, if any. */
  goneOf([wireFirst, wireLast]: Range): Range | undefined {
    const first = unwrapSequence(wireFirst, this.#first);
    const last = Math.min(this.#first - 1, unwrapSequence(wireLast, first));
    return first <= last ? [first, last] : undefined;
  }

  /** Yields the packets of a reported range, except those that were sent again after `sinceMs` and may be on their way. */
  *resend([wireFirst, wireLast]: Range, nowMs: number, sinceMs: number): Generator<Uint8Array> {
    const first = unwrapSequence(wireFirst, this.#first);
    const last = Math.min(this.next - 1, unwrapSequence(wireLast, first));
    for (let sequence = Math.max(first, this.#first); sequence <= last; sequence++) {
      const sent = this.#sent.get(sequence)!;
      if (sent.resentMs > sinceMs) continue;
      if (sent.resentMs === -Infinity) this.lostPackets++;
      sent.resentMs = nowMs;
      yield asRetransmission(sent.datagram);
    }
  }

  /** A receiver notices a loss by the packet after it, so the last packet is sent again if nothing has followed it. */
  resendLast(nowMs: number, sinceMs: number): Uint8Array | undefined {
    const sent = this.#sent.get(this.next - 1);
    if (sent === undefined || Math.max(sent.sentMs, sent.resentMs) > sinceMs) return undefined;
    sent.resentMs = nowMs;
    return asRetransmission(sent.datagram);
  }

  #forgetFirst(): void {
    this.sizeBytes -= this.#sent.get(this.#first)!.datagram.length;
    this.#sent.delete(this.#first++);
  }
}
