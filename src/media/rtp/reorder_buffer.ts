import { type RtpPacket, unwrapSequence } from "./rtp_packet.ts";

/** The most sequence numbers that may wait behind a missing packet. */
export const MAX_WAITING_PACKETS = 2048;
/** This many packets in a row from far behind mean that the sender has started its count again. */
const RESTART_AFTER_PACKETS = 8;

/** `isAfterLoss` says that the packet before this one never came. */
export type PacketHandler = (packet: RtpPacket, isAfterLoss: boolean) => void;

interface Gap {
  readonly noticedAtMs: number;
  askedAtMs: number;
}

/** Puts one sender's packets in order, drops duplicates, and knows which are missing. It keeps the packets that wait. */
export class ReorderBuffer {
  /** The highest sequence number so far, unwrapped. */
  highest = 0;
  /** How many packets have been given up. */
  lostCount = 0;
  readonly #deliver: PacketHandler;
  readonly #patienceMs: number;
  readonly #waiting = new Map<number, RtpPacket>();
  readonly #gaps = new Map<number, Gap>();
  #next: number | undefined;
  #isAfterLoss = false;
  #strayCount = 0;

  /** `patienceMs` is how long a missing packet may hold up those behind it. */
  constructor(patienceMs: number, deliver: PacketHandler) {
    this.#patienceMs = patienceMs;
    this.#deliver = deliver;
  }

  get waitingCount(): number {
    return this.#waiting.size;
  }

  push(packet: RtpPacket, nowMs: number): void {
    if (this.#next === undefined) this.highest = (this.#next = packet.sequence) - 1;
    const index = unwrapSequence(packet.sequence, this.highest);
    this.#strayCount = index < this.#next - MAX_WAITING_PACKETS ? this.#strayCount + 1 : 0;
    if (index > this.highest + MAX_WAITING_PACKETS || this.#strayCount === RESTART_AFTER_PACKETS) {
      this.#release(Infinity);
      this.highest = (this.#next = index) - 1;
      this.#isAfterLoss = true;
    }
    if (index < this.#next) return;
    while (++this.highest < index) this.#gaps.set(this.highest, { noticedAtMs: nowMs, askedAtMs: -Infinity });
    if (this.highest > index) this.highest--;
    this.#gaps.delete(index);
    this.#waiting.set(index, packet);
    this.#release(nowMs);
  }

  /** Gives up the packets that are overdue. Call it now and then, since a sender may fall silent after a gap. */
  check(nowMs: number): void {
    this.#release(nowMs);
  }

  /** The sequence numbers to ask for now: those that are missing and were not asked for in the last `retryMs`. */
  takeRequests(nowMs: number, retryMs: number): number[] {
    const sequences: number[] = [];
    for (const [index, gap] of this.#gaps) {
      if (nowMs - gap.askedAtMs < retryMs) continue;
      gap.askedAtMs = nowMs;
      sequences.push(index & 0xffff);
    }
    return sequences;
  }

  #release(nowMs: number): void {
    while (this.#next !== undefined && this.#next <= this.highest) {
      const index = this.#next;
      const packet = this.#waiting.get(index);
      if (packet === undefined) {
        const isOverdue = nowMs - this.#gaps.get(index)!.noticedAtMs >= this.#patienceMs;
        if (!isOverdue && this.highest - index < MAX_WAITING_PACKETS) return;
        this.#gaps.delete(index);
        this.lostCount++;
      }
      const isAfterLoss = this.#isAfterLoss;
      this.#isAfterLoss = packet === undefined;
      this.#waiting.delete(index);
      this.#next++;
      if (packet !== undefined) this.#deliver(packet, isAfterLoss);
    }
  }
}
