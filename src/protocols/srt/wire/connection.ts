import { equalBytes } from "../../../base/bytes.ts";
import { ExtensionType } from "./handshake.ts";
import { EVEN, type Keys, ODD } from "./keys.ts";
import type { Agreement } from "./negotiation.ts";
import {
  type ControlPacket,
  ControlType,
  type DataPacket,
  decodeLossList,
  encodeLossList,
  encodePacket,
  encodeWords,
  MESSAGE_NUMBER_MASK,
  PAYLOAD_BYTES,
  SEQUENCE_MASK,
  type SrtPacket,
  wordAt,
} from "./packet.ts";
import { ReceiveBuffer } from "./receive_buffer.ts";
import { SendBuffer } from "./send_buffer.ts";

export interface ConnectionHost {
  send(datagram: Uint8Array): void;
  /** `followsLoss` says that packets before this one were given up. */
  deliver(payload: Uint8Array, followsLoss: boolean): void;
  /** `shutdown`: the peer has said goodbye. `silence`: it has vanished. `closed`: this side has ended it. */
  closed(why: "shutdown" | "silence" | "closed"): void;
}

/** How often `tick` should be called. */
export const TICK_MS = 10;
export const SILENCE_MS = 5000;
const KEEP_ALIVE_MS = 1000;
/** libsrt acknowledges every 10 ms, but an ACK only frees memory and measures the round trip, and each costs two packets. */
const ACK_EVERY_MS = 50;
const NAK_EVERY_MS = 30;
/** The round trip that is assumed until one has been measured. */
const FIRST_ROUND_TRIP_MS = 100;
/** A sender keeps a packet for the latency, and this much longer. */
const KEEP_MARGIN_MS = 1000;
/** Spreads a burst, such as a GOP cache, so that it fits the receiver's socket buffer. It allows about 100 Mb/s. */
const PACKETS_PER_TICK = 96;
const MAX_OPEN_ACKS = 256;
/** libsrt's schedule: a key serves 2^24 packets, and the next is announced a little before. */
const KEY_SCHEDULE = { packets: 2 ** 24, noticePackets: 2 ** 12 };
const BAD_SECRET = 4;
const EMPTY = new Uint8Array();

/** An established SRT connection in live mode, for both directions. It does no I/O, and reads no clock. */
export class SrtConnection {
  bytesIn = 0;
  bytesOut = 0;
  /** Sent again by us, or received as sent again. */
  retransmittedPackets = 0;
  /** Bytes that have been written and not yet sent. */
  backlogBytes = 0;
  isOpen = true;
  readonly #agreement: Agreement;
  readonly #host: ConnectionHost;
  readonly #startMs: number;
  readonly #keySchedule: typeof KEY_SCHEDULE;
  readonly #receiving: ReceiveBuffer;
  readonly #sending: SendBuffer;
  readonly #sendKeys: Keys | undefined;
  /** When each ACK that has had no answer was sent, by its number. */
  readonly #openAcks = new Map<number, number>();
  readonly #backlog: Uint8Array[] = [];
  #nowMs: number;
  #heardAtMs: number;
  #sentAtMs: number;
  #roundTripMs: number | undefined;
  #roundTripVarianceMs = 0;
  #ack = { number: 0, atMs: 0, isOwed: false };
  #nakAtMs = 0;
  #budget = PACKETS_PER_TICK;
  #peerFreePackets: number;
  #key = { index: EVEN, usedPackets: 0 };
  /** Key material that the peer has not confirmed yet. */
  #announcement: { readonly message: Uint8Array; sentAtMs: number } | undefined;
  #endAtMs: number | undefined;

  /** `startMs` is the time from which this side's timestamps count, and is the time of its handshake's timestamp 0. */
  constructor(agreement: Agreement, host: ConnectionHost, startMs: number, nowMs: number, keySchedule = KEY_SCHEDULE) {
    this.#agreement = agreement;
    this.#host = host;
    this.#startMs = startMs;
    this.#nowMs = this.#heardAtMs = this.#sentAtMs = nowMs;
    this.#keySchedule = keySchedule;
    this.#receiving = new ReceiveBuffer(agreement.initialSequence, agreement.receiveLatencyMs);
    this.#sending = new SendBuffer(agreement.initialSequence);
    this.#sendKeys = agreement.keys?.clone();
    if (this.#sendKeys?.has(EVEN) === false) this.#key.index = ODD;
    this.#peerFreePackets = agreement.peerFlowWindow;
  }

  get roundTripMs(): number | undefined {
    return this.#roundTripMs;
  }

  get lostPackets(): number {
    return this.#receiving.lostPackets + this.#sending.lostPackets;
  }

  get droppedPackets(): number {
    return this.#receiving.droppedPackets + this.#sending.droppedPackets;
  }

  get heldBytes(): number {
    return this.#receiving.sizeBytes + this.#sending.sizeBytes + this.backlogBytes;
  }

  /** Nothing of `packet` is kept, so its memory may be used again. */
  receive(packet: SrtPacket, sizeBytes: number, nowMs: number): void {
    if (!this.isOpen) return;
    this.#nowMs = this.#heardAtMs = nowMs;
    this.bytesIn += sizeBytes;
    if (packet.kind === "data") this.#receiveData(packet);
    else this.#receiveControl(packet);
  }

  /** Sends bytes in packets of `PAYLOAD_BYTES`, of which the last may be shorter. `bytes` must not change afterwards. */
  write(bytes: Uint8Array, nowMs: number): void {
    if (!this.isOpen || this.#endAtMs !== undefined) return;
    this.#nowMs = nowMs;
    for (let at = 0; at < bytes.length; at += PAYLOAD_BYTES) this.#backlog.push(bytes.subarray(at, at + PAYLOAD_BYTES));
    this.backlogBytes += bytes.length;
    this.#sendBacklog();
  }

  tick(nowMs: number): void {
    if (!this.isOpen) return;
    this.#nowMs = nowMs;
    if (nowMs - this.#heardAtMs > SILENCE_MS) return this.#finish("silence");
    this.#receiving.release(nowMs, this.#host.deliver);
    this.#report();
    this.#budget = PACKETS_PER_TICK;
    if (this.#sending.size > 0 || this.#backlog.length > 0) this.#keepSending();
    if (nowMs - this.#sentAtMs >= KEEP_ALIVE_MS) this.#sendControl(ControlType.keepAlive);
    if (nowMs >= (this.#endAtMs ?? Infinity)) this.close();
  }

  /** Closes once the peer has had the time to deliver all that was written. libsrt drops what it holds when it is told. */
  end(): void {
    this.#endAtMs ??= this.bytesOut === 0 ? this.#nowMs : this.#lingerEndMs;
  }

  close(): void {
    if (!this.isOpen) return;
    // Nothing answers a goodbye, so it is repeated in case one is lost.
    for (let count = 0; count < 3; count++) this.#sendControl(ControlType.shutdown);
    this.#finish("closed");
  }

  get #timeoutMs(): number {
    return (this.#roundTripMs ?? FIRST_ROUND_TRIP_MS) + 4 * this.#roundTripVarianceMs + ACK_EVERY_MS;
  }

  get #lingerEndMs(): number {
    return this.#nowMs + this.#agreement.sendLatencyMs + this.#timeoutMs + KEEP_MARGIN_MS;
  }

  #finish(why: "shutdown" | "silence" | "closed"): void {
    this.isOpen = false;
    if (why !== "closed") this.#receiving.release(Infinity, this.#host.deliver);
    this.#host.closed(why);
  }

  #receiveData({ sequence, timestampUs, keyIndex, isRetransmitted, payload }: DataPacket): void {
    const { keys } = this.#agreement;
    // A packet that cannot be decrypted, or is in the clear though it should not be, counts as lost.
    if (keys === undefined ? keyIndex !== 0 : !keys.has(keyIndex)) return;
    if (isRetransmitted) this.retransmittedPackets++;
    const gap = this.#receiving.add(
      sequence,
      timestampUs,
      keys?.apply(keyIndex, sequence, payload) ?? payload.slice(),
      this.#nowMs,
    );
    this.#ack.isOwed = true;
    if (gap !== undefined) this.#sendControl(ControlType.nak, encodeLossList([gap]));
  }

  #receiveControl({ type, subtype, info, payload }: ControlPacket): void {
    if (type === ControlType.shutdown) this.#finish("shutdown");
    else if (type === ControlType.ack && payload.length >= 4) this.#receiveAck(info, payload);
    else if (type === ControlType.ackAck) this.#measureRoundTrip(info);
    else if (type === ControlType.nak) this.#receiveNak(payload);
    else if (type === ControlType.extension && subtype === ExtensionType.keyRequest) {
      const answer = this.#agreement.keys?.decode(payload) ? payload : encodeWords([BAD_SECRET]);
      this.#sendControl(type, answer, 0, ExtensionType.keyResponse);
    } else if (type === ControlType.extension && equalBytes(payload, this.#announcement?.message)) {
      this.#announcement = undefined;
    }
    // A drop request needs no action, since missing packets are given up when their time has passed.
  }

  #receiveAck(number: number, payload: Uint8Array): void {
    this.#sending.acknowledge(wordAt(payload, 0));
    // A light ACK has only the sequence number, and wants no answer.
    if (payload.length < 16) return;
    this.#sendControl(ControlType.ackAck, EMPTY, number);
    this.#roundTripMs = Math.min(wordAt(payload, 1) / 1000, SILENCE_MS);
    this.#roundTripVarianceMs = Math.min(wordAt(payload, 2) / 1000, SILENCE_MS);
    this.#peerFreePackets = Math.min(wordAt(payload, 3), this.#agreement.peerFlowWindow);
  }

  #measureRoundTrip(ackNumber: number): void {
    const sentAtMs = this.#openAcks.get(ackNumber);
    if (sentAtMs === undefined) return;
    this.#openAcks.delete(ackNumber);
    const sampleMs = this.#nowMs - sentAtMs;
    const formerMs = this.#roundTripMs ?? sampleMs;
    this.#roundTripVarianceMs += (Math.abs(sampleMs - formerMs) - this.#roundTripVarianceMs) / 4;
    this.#roundTripMs = formerMs + (sampleMs - formerMs) / 8;
  }

  #receiveNak(payload: Uint8Array): void {
    const sinceMs = this.#nowMs - Math.max(NAK_EVERY_MS - TICK_MS, (this.#roundTripMs ?? FIRST_ROUND_TRIP_MS) / 2);
    const ranges = decodeLossList(payload);
    const gone = ranges.length > 0 ? this.#sending.goneOf(ranges[0]) : undefined;
    if (gone !== undefined) {
      this.#sendControl(
        ControlType.dropRequest,
        encodeWords(gone.map((one) => one & SEQUENCE_MASK)),
      );
    }
    for (const range of ranges) {
      // Retransmissions count against the budget too, so that a NAK cannot ask for an unbounded amount of work.
      if (this.#budget <= -PACKETS_PER_TICK) return;
      for (const datagram of this.#sending.resend(range, this.#nowMs, sinceMs)) {
        this.#resend(datagram);
        if (--this.#budget <= -PACKETS_PER_TICK) return;
      }
    }
  }

  /** Tells the sender what has arrived, and what is still missing. */
  #report(): void {
    const [nowMs, receiving, ack] = [this.#nowMs, this.#receiving, this.#ack];
    if (nowMs - this.#nakAtMs >= NAK_EVERY_MS) {
      const { missing } = receiving;
      this.#nakAtMs = nowMs;
      if (missing.length > 0) this.#sendControl(ControlType.nak, encodeLossList(missing));
    }
    // While the buffer empties, the sender still has to hear that there is room again.
    if ((!ack.isOwed && receiving.sizeBytes === 0) || nowMs - ack.atMs < ACK_EVERY_MS) return;
    this.#ack = { number: ack.number + 1, atMs: nowMs, isOwed: false };
    if (this.#openAcks.set(this.#ack.number, nowMs).size > MAX_OPEN_ACKS) {
      this.#openAcks.delete(this.#openAcks.keys().next().value!);
    }
    const timesUs = [this.#roundTripMs ?? FIRST_ROUND_TRIP_MS, this.#roundTripVarianceMs].map((ms) =>
      Math.ceil(1000 * ms) || 1
    );
    // The last three words estimate rates for congestion control, which live mode does not have.
    const words = [receiving.acknowledged & SEQUENCE_MASK, ...timesUs, receiving.freePackets, 0, 0, 0];
    this.#sendControl(ControlType.ack, encodeWords(words), this.#ack.number);
  }

  #keepSending(): void {
    const nowMs = this.#nowMs;
    this.#sending.dropSentBefore(nowMs - this.#agreement.sendLatencyMs - KEEP_MARGIN_MS);
    this.#sendBacklog();
    const last = this.#sending.resendLast(nowMs, nowMs - this.#timeoutMs);
    if (last !== undefined) this.#resend(last);
    const announcement = this.#announcement;
    if (announcement !== undefined && nowMs - announcement.sentAtMs >= this.#timeoutMs) {
      announcement.sentAtMs = nowMs;
      this.#sendControl(ControlType.extension, announcement.message, 0, ExtensionType.keyRequest);
    }
  }

  #sendBacklog(): void {
    const sending = this.#sending;
    // One packet may always be under way, so that an ACK comes to say when the peer has room again.
    const count = Math.min(this.#backlog.length, this.#budget, Math.max(1, this.#peerFreePackets) - sending.size);
    if (count <= 0) return;
    this.#budget -= count;
    for (const payload of this.#backlog.splice(0, count)) {
      const sequence = sending.next & SEQUENCE_MASK;
      const keyIndex = this.#nextKeyIndex();
      const datagram = encodePacket({
        kind: "data",
        sequence,
        keyIndex,
        isRetransmitted: false,
        messageNumber: (sending.next - this.#agreement.initialSequence) % MESSAGE_NUMBER_MASK + 1,
        timestampUs: this.#timestampUs,
        socketId: this.#agreement.peerSocketId,
        payload: this.#sendKeys?.apply(keyIndex, sequence, payload) ?? payload,
      });
      this.backlogBytes -= payload.length;
      sending.add(datagram, this.#nowMs);
      this.#send(datagram);
    }
    if (this.#endAtMs !== undefined) this.#endAtMs = this.#lingerEndMs;
  }

  /** Gives the key for one more packet. The next key is not used until the peer has confirmed it. */
  #nextKeyIndex(): number {
    const keys = this.#sendKeys;
    if (keys === undefined) return 0;
    const { packets, noticePackets } = this.#keySchedule;
    const other = EVEN + ODD - this.#key.index;
    const usedPackets = ++this.#key.usedPackets;
    if (usedPackets === packets - noticePackets) {
      keys.generate(other, keys.lengthBytes);
      this.#announcement = { message: keys.encode(), sentAtMs: -Infinity };
    } else if (usedPackets > packets && this.#announcement === undefined) this.#key = { index: other, usedPackets: 1 };
    return this.#key.index;
  }

  get #timestampUs(): number {
    return 1000 * (this.#nowMs - this.#startMs) >>> 0;
  }

  #sendControl(type: number, payload: Uint8Array = EMPTY, info = 0, subtype = 0): void {
    const socketId = this.#agreement.peerSocketId;
    this.#send(
      encodePacket({ kind: "control", type, subtype, info, timestampUs: this.#timestampUs, socketId, payload }),
    );
  }

  #resend(datagram: Uint8Array): void {
    this.retransmittedPackets++;
    this.#send(datagram);
  }

  #send(datagram: Uint8Array): void {
    this.#sentAtMs = this.#nowMs;
    this.bytesOut += datagram.length;
    this.#host.send(datagram);
  }
}
