import { memory, type MemoryHolder } from "../../base/memory_budget.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Packet, Track } from "../../media/packet.ts";
import type { Target, Transcoder } from "./transcoder.ts";

/** An encoder is ended when a frame has been in it for this long. */
export const MAX_LAG_MS = 5000;
/** How long a new encoder has to start, and to catch up with the cached GOP that it is given first. */
export const START_MS = 10_000;
/** A decoder and an encoder hold back a few frames until more follow, so this many may wait while the source pauses. */
const HELD_FRAMES = 24;
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
const MAX_WAITING_FRAMES = 16_384;
const CHECK_EVERY_MS = 500;

/** The encoder has hung, or is slower than real time. */
export class TooSlow extends Refusal {
  constructor() {
    super("limit", "ffmpeg has fallen behind real time.");
  }
}

/** One run of an encoder on a live track. It never makes its source wait: an encoder that cannot keep up is ended. */
export class Encoding implements MemoryHolder {
  readonly memoryKind = "streams";
  /** For each target, the frames that have come out and have not been taken. */
  readonly outputs: Packet[][];
  /** Resolves when it is over, with the reason if it has failed. */
  readonly done: Promise<Error | undefined>;
  readonly startedAtMs: number = performance.now();
  hasOutput = false;
  isOver = false;
  readonly #abort = new AbortController();
  readonly #unsent: Packet[] = [];
  /** The frames that have been written and whose time no output has reached yet. */
  readonly #waiting: { readonly ptsUs: number; readonly sizeBytes: number; readonly sinceMs: number }[] = [];
  #waitingBytes = 0;
  #wakeReader: (() => void) | undefined;
  #progressAtMs = performance.now();
  #hasEnded = false;
  #failure: Error | undefined;

  /** `onChange` is called after each frame that comes out, and when it is over. */
  constructor(transcoder: Transcoder, readonly track: Track, targets: readonly Target[], onChange: () => void) {
    this.outputs = targets.map(() => []);
    memory.add(this);
    const timer = setInterval(() => this.#checkProgress(), CHECK_EVERY_MS);
    const onFrame = (index: number, frame: Packet) => {
      this.hasOutput = true;
      this.#progressAtMs = performance.now();
      while (this.#waiting[0]?.ptsUs <= frame.ptsUs) this.#waitingBytes -= this.#waiting.shift()!.sizeBytes;
      this.outputs[index].push(frame);
      onChange();
    };
    this.done = transcoder.encode({ frames: this.#read(), targets, signal: this.#abort.signal, onFrame })
      .catch((error) => void (this.#failure ??= error)).then(() => {
        if (!this.#hasEnded) this.#failure ??= new Refusal("failed", "ffmpeg has stopped by itself.");
        clearInterval(timer);
        memory.remove(this);
        this.isOver = true;
        this.stop();
        onChange();
        return this.#failure;
      });
  }

  get heldBytes(): number {
    return this.#waitingBytes;
  }

  waitedMs(nowMs: number): number {
    return nowMs - (this.#waiting[HELD_FRAMES]?.sinceMs ?? nowMs);
  }

  shed(reason: Error): boolean {
    this.#failure ??= new Refusal("limit", `${reason.message}.`);
    this.stop();
    return true;
  }

  write(frame: Packet): void {
    if (this.#hasEnded) return;
    this.#unsent.push(frame);
    this.#waiting.push({ ptsUs: frame.ptsUs, sizeBytes: frame.sizeBytes, sinceMs: performance.now() });
    this.#waitingBytes += frame.sizeBytes;
    if (this.#waitingBytes > MAX_WAITING_BYTES || this.#waiting.length > MAX_WAITING_FRAMES) this.#giveUp();
    this.#wakeReader?.();
  }

  /** No more frames follow. Those that are in the encoder still come out. */
  end(): void {
    if (!this.#hasEnded) this.#progressAtMs = performance.now();
    this.#hasEnded = true;
    this.#wakeReader?.();
  }

  /** Ends the encoder at once. */
  stop(): void {
    this.#unsent.length = 0;
    this.end();
    this.#abort.abort();
  }

  async *#read(): AsyncGenerator<Packet[]> {
    while (this.#unsent.length > 0 || !this.#hasEnded) {
      if (this.#unsent.length > 0) yield this.#unsent.splice(0);
      else await new Promise<void>((resolve) => this.#wakeReader = resolve);
    }
  }

  #checkProgress(): void {
    // After the end of its input an encoder may take as long as it needs, provided that frames keep coming out.
    const sinceMs = this.#hasEnded ? this.#progressAtMs : this.#waiting[HELD_FRAMES]?.sinceMs ?? Infinity;
    const nowMs = performance.now();
    if (nowMs - sinceMs > MAX_LAG_MS && nowMs - this.startedAtMs > START_MS) this.#giveUp();
  }

  #giveUp(): void {
    this.#failure ??= new TooSlow();
    this.stop();
  }
}
