/** PES packets, which carry the bytes of one audio or video stream together with their times. */

import { bigEndian } from "../../base/bytes.ts";
import { type ProgramClock, ticksBetween } from "./program_clock.ts";
import { encodeTimestamp, TICKS_PER_US, timestampAt } from "./ts_packet.ts";

export interface PesTimes {
  readonly dtsUs: number;
  readonly ptsUs: number;
}

/** Makes frames of one stream's bytes. It must copy what it keeps. */
export interface ElementaryStream {
  readonly heldBytes: number;
  /** A PES packet begins. Not every one has times. */
  begin(times: PesTimes | undefined): void;
  append(bytes: Uint8Array): void;
  /** Some bytes are missing at this point. */
  lose(): void;
  /** Nothing more belongs to what it holds. */
  flush(): void;
}

const FIXED_HEADER_BYTES = 9;
/** The length field counts the bytes that follow it. */
const LENGTH_END = 6;
const [HAS_PTS, HAS_DTS] = [0x80, 0x40];
const MAX_LENGTH = 0xffff;
/** A frame is never shown this long after it is decoded, so such a decode time is wrong. */
const MAX_REORDER_US = 10_000_000;

/** Takes the payloads of one PID's packets, and passes on what the PES packets in them hold. */
export class PesReader {
  readonly stream: ElementaryStream;
  readonly #clock: ProgramClock;
  /** The header so far, while it is incomplete. It is at most 264 bytes long. */
  #header: number[] | undefined;
  #isInBody = false;
  #leftBytes = 0;
  #endsPadded = false;

  constructor(stream: ElementaryStream, clock: ProgramClock) {
    this.stream = stream;
    this.#clock = clock;
  }

  /** `isPadded` says that the packet had room left over, which shows that a PES packet of no stated length has ended. */
  push(payload: Uint8Array, isStart: boolean, isPadded: boolean): void {
    if (isStart) this.#header = [];
    if (this.#header !== undefined) payload = this.#readHeader(this.#header, payload);
    if (!this.#isInBody) return;
    // The length is not enforced, because some encoders let it overflow on large frames.
    this.#leftBytes -= payload.length;
    this.#endsPadded = isPadded;
    this.stream.append(payload);
  }

  /** Packets are missing. Gives whether that has cost the PES packet that was under way. */
  lose(): boolean {
    const isCut = this.#isInBody && !this.#endsPadded && this.#leftBytes !== 0;
    if (isCut) this.stream.lose();
    this.#isInBody = false;
    this.#header = undefined;
    return isCut;
  }

  /** Gives what follows the header in this payload. */
  #readHeader(header: number[], payload: Uint8Array): Uint8Array {
    let at = 0;
    const missingBytes = () => FIXED_HEADER_BYTES + (header[8] ?? 0) - header.length;
    while (at < payload.length && missingBytes() > 0) header.push(payload[at++]);
    this.#isInBody = missingBytes() === 0 && header[0] === 0 && header[1] === 0 && header[2] === 1;
    if (missingBytes() === 0) this.#header = undefined;
    if (this.#isInBody) {
      this.#leftBytes = LENGTH_END + (header[4] << 8 | header[5]) - header.length;
      this.stream.begin(this.#timesIn(header));
    }
    return payload.subarray(at);
  }

  #timesIn(header: readonly number[]): PesTimes | undefined {
    if (!(header[7] & HAS_PTS) || header[8] < 5) return undefined;
    const pts = timestampAt(header, FIXED_HEADER_BYTES);
    const dts = header[7] & HAS_DTS && header[8] >= 10 ? timestampAt(header, FIXED_HEADER_BYTES + 5) : pts;
    const offsetUs = Math.round(ticksBetween(dts, pts) / TICKS_PER_US);
    const isSensible = Math.abs(offsetUs) < MAX_REORDER_US;
    const dtsUs = this.#clock.toUs(isSensible ? dts : pts);
    return { dtsUs, ptsUs: isSensible ? dtsUs + offsetUs : dtsUs };
  }
}

/** A packet that is too long for the length field gets the length 0, which is allowed only for video. */
export function encodePesHeader(streamId: number, bodyBytes: number, ptsTicks: number, dtsTicks: number): number[] {
  const hasDts = ptsTicks !== dtsTicks;
  const times = hasDts
    ? [...encodeTimestamp(3, ptsTicks), ...encodeTimestamp(1, dtsTicks)]
    : encodeTimestamp(2, ptsTicks);
  const length = FIXED_HEADER_BYTES - LENGTH_END + times.length + bodyBytes;
  const startsWithFrame = 0x84;
  const flags = hasDts ? HAS_PTS | HAS_DTS : HAS_PTS;
  return [
    0,
    0,
    1,
    streamId,
    ...bigEndian(length > MAX_LENGTH ? 0 : length, 2),
    startsWithFrame,
    flags,
    times.length,
    ...times,
  ];
}
