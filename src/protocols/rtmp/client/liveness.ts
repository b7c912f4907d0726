/** How long a server that answers pings may be silent while a stream is played from it or published to it. */
export const STREAM_SILENCE_MS = 15_000;
/** The same for any other connection. */
const SILENCE_MS = 45_000;
const PINGS_IN_SILENCE = 4;
/** A server that ignores pings is asked to acknowledge this often, which at 64 kb/s is every 4 s. */
export const SMALL_WINDOW_BYTES = 32 * 1024;
/** An acknowledgement is overdue after this many times the bytes that the server has been seen to let pass. */
const OVERDUE_STEPS = 2;
/** A backlog this large means that the kernel's buffers are full, so that more goes out only as the server reads. */
const FULL_BACKLOG_BYTES = 256 * 1024;

/** What a check needs to know of the connection. */
export interface Observed {
  readonly receivedAtMs: number;
  readonly sentBytes: number;
  readonly backlogBytes: number;
  readonly hasStreams: boolean;
}

export type Verdict =
  | { readonly kind: "ping"; readonly wantsAcknowledgements: boolean }
  | { readonly kind: "silent"; readonly limitMs: number };

/**
 * Tells a server that has frozen from one that has nothing to say. The kernel of a frozen server goes on taking bytes
 * until its buffers are full, which at a low bit rate takes many minutes, so only a reply shows that it is alive. Not all
 * servers reply to a publisher, so each is held to what it has been seen to do: answer pings, or acknowledge bytes.
 */
export class Liveness {
  /** Whether silence counts even against a server that has never answered a ping or acknowledged anything. */
  expectsReplies = true;
  answersPings = false;
  readonly #silenceMs: number | undefined;
  #pingedAtMs = 0;
  #heardAtMs = 0;
  #sentWhenHeardBytes = 0;
  #acknowledgedBytes: number | undefined;
  /** The most that has been sent from one acknowledgement to the next, of the last two. */
  #stepsBytes: number[] = [];
  #last = { sentBytes: 0, backlogBytes: 0 };

  /** `silenceMs` replaces both of the usual limits. With `Infinity` the server is never pinged. */
  constructor(silenceMs: number | undefined) {
    this.#silenceMs = silenceMs;
  }

  /** `totalBytes` is the server's count, which wraps at 32 bits. */
  acknowledged(totalBytes: number): void {
    const stepBytes = (totalBytes - (this.#acknowledgedBytes ?? 0)) >>> 0;
    this.#stepsBytes = [stepBytes, ...this.#stepsBytes.slice(0, 1)];
    this.#acknowledgedBytes = totalBytes;
  }

  /** To be called every second or so. Says what to do now, if anything. */
  check(nowMs: number, { receivedAtMs, sentBytes, backlogBytes, hasStreams }: Observed): Verdict | undefined {
    // On a slow link a ping waits behind the media, but the backlog shows that the server is reading.
    const isReading = this.#last.backlogBytes >= FULL_BACKLOG_BYTES && sentBytes > this.#last.sentBytes;
    this.#last = { sentBytes, backlogBytes };
    if (isReading || receivedAtMs > this.#heardAtMs) {
      this.#heardAtMs = isReading ? nowMs : receivedAtMs;
      this.#sentWhenHeardBytes = sentBytes;
    }
    const owesAcknowledgement = this.#stepsBytes.length > 0 &&
      sentBytes - this.#sentWhenHeardBytes > OVERDUE_STEPS * Math.max(...this.#stepsBytes);
    const owesReply = this.answersPings || owesAcknowledgement;
    const limitMs = this.#silenceMs ?? (hasStreams && owesReply ? STREAM_SILENCE_MS : SILENCE_MS);
    // Give up only after a ping has gone unanswered, since this process may itself have been paused.
    const isPingOwed = this.#pingedAtMs > this.#heardAtMs;
    if ((owesReply || this.expectsReplies) && isPingOwed && nowMs - this.#heardAtMs > limitMs) {
      return { kind: "silent", limitMs };
    }
    const pingAfterMs = (this.#silenceMs ?? (hasStreams ? STREAM_SILENCE_MS : SILENCE_MS)) / PINGS_IN_SILENCE;
    if (nowMs - Math.max(this.#heardAtMs, this.#pingedAtMs) <= pingAfterMs) return undefined;
    this.#pingedAtMs = nowMs;
    return { kind: "ping", wantsAcknowledgements: hasStreams && !this.answersPings && !this.expectsReplies };
  }
}
