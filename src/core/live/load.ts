import { cpuUsage } from "node:process";
import type { Delay } from "../../config/delay.ts";

const SAMPLE_MS = 250;
/** The weight of a new sample. With `STEEPNESS`, it is low enough that the window never overshoots. */
const SMOOTHING = 0.14;
const MAX_WINDOW_MS = 300;
/** The share of a core at which the window is at its widest. */
const FULL_SHARE = 0.85;
/** The window doubles with every 12% of a core. */
const STEEPNESS = 6;
/** A window shorter than a frame, at 30 frames a second, saves no write. */
const MIN_WINDOW_MS = 30;
/**
 * Each connection justifies this much window. A few live viewers then do not wait just because files keep the CPU busy.
 */
const WORTH_MS_PER_CONNECTION = 0.3;
/** With many streams, publishers are read by the clock, so that an arrival does not wake the process. */
const MIN_GATHER_MS = 4;
const GATHER_MS_PER_STREAM = 0.35;
/** Until the load opens a window, reads are put off by no more than this. */
const USUAL_GATHER_MS = 12;
/** The smallest socket buffer holds this much of a 7 Mb/s stream. A faster publisher is read without waiting. */
const MAX_GATHER_MS = 70;

/** With this many new subscribers in one sample, a crowd is arriving. */
const CROWD_JOINS = 25;

/** How busy the process is, and so how long live media may wait to share a read or a write. */
export class Load {
  /** Totals over all live streams. */
  subscribers = 0;
  streams = 0;
  /** Subscribers that have joined since the last sample. */
  joins = 0;
  readonly #cpuMs: () => number;
  #share = 0;
  /** The last sample as it is, while a crowd is arriving. The smoothed load would lag by seconds, and joiners would queue. */
  #crowdShare = 0;
  #sample: { readonly atMs: number; readonly cpuMs: number } | undefined;

  constructor(cpuMs: () => number) {
    this.#cpuMs = cpuMs;
  }

  /** The flush window that `auto` gives now. */
  get windowMs(): number {
    const nowMs = performance.now();
    return this.writeWindowMs("auto", nowMs) + this.gatherMs("auto", nowMs);
  }

  /** The window is split between a publisher's reads, which `gatherMs` spaces, and each viewer's writes. */
  writeWindowMs(delay: Delay, nowMs: number): number {
    return Math.max(0, this.#windowMs(delay, nowMs) - this.gatherMs(delay, nowMs));
  }

  /** How long a publisher's socket may go unread, so that one read brings several messages. */
  gatherMs(delay: Delay, nowMs: number): number {
    const worthMs = Math.min(MAX_GATHER_MS, this.streams * GATHER_MS_PER_STREAM);
    if (worthMs < MIN_GATHER_MS) return 0;
    const windowMs = this.#windowMs(delay, nowMs);
    const gatherMs = Math.min(worthMs, delay === "auto" ? Math.max(USUAL_GATHER_MS, windowMs) : windowMs);
    return gatherMs < MIN_GATHER_MS ? 0 : gatherMs;
  }

  /** The window depends only on the smoothed load and accumulates no state, so it settles instead of oscillating. */
  #windowMs(delay: Delay, nowMs: number): number {
    if (delay !== "auto") return delay;
    const worthMs = (this.subscribers + this.streams) * WORTH_MS_PER_CONNECTION;
    if (worthMs < MIN_WINDOW_MS) return 0;
    this.#measure(nowMs);
    const share = Math.max(this.#share, this.#crowdShare);
    const windowMs = Math.min(MAX_WINDOW_MS, worthMs, MAX_WINDOW_MS * Math.exp(STEEPNESS * (share - FULL_SHARE)));
    return windowMs < MIN_WINDOW_MS ? 0 : windowMs;
  }

  #measure(nowMs: number): void {
    const last = this.#sample;
    if (last !== undefined && nowMs - last.atMs < SAMPLE_MS) return;
    const { cpuMs } = this.#sample = { atMs: nowMs, cpuMs: this.#cpuMs() };
    if (last === undefined) return;
    const share = Math.min(1, (cpuMs - last.cpuMs) / (nowMs - last.atMs));
    this.#crowdShare = this.joins * SAMPLE_MS / (nowMs - last.atMs) >= CROWD_JOINS ? share : 0;
    this.joins = 0;
    this.#share += (share - this.#share) * (1 - (1 - SMOOTHING) ** ((nowMs - last.atMs) / SAMPLE_MS));
  }
}

/** One for the whole process, since all of its servers share a thread. */
export const load: Load = new Load(() => {
  const { user, system } = cpuUsage();
  return (user + system) / 1000;
});
