import { MEGABYTE, megabytes, memory, type MemoryUsage } from "../../base/memory_budget.ts";
import { getLog, messageOf } from "../../log/log.ts";
import { releaseMemory } from "./system_memory.ts";

/** How often the budget is checked, and the largest share of the process's time that the checks may take. */
const CALM = { everyMs: 250, mostShare: 0.005 };
/** The same, once half of the budget is in use. */
const ALERT = { everyMs: 50, mostShare: 0.1 };
const LONGEST_WAIT_MS = 1000;
const WARN_EVERY_MS = 60_000;
/** A peak is over when the load has stayed under half of it for a period. That is longer than a GOP, whose cache swings. */
const PERIOD_MS = 10_000;
/** About what a connection or a stream costs besides what it holds, so that a crowd that leaves ends a peak too. */
const HOLDER_BYTES = 64 * 1024;
/** A full collection is a pause. It is worth that if the process has grown this much, or has too little load to notice. */
const MIN_GROWTH_BYTES = 32 * MEGABYTE;
const IDLE_BYTES = MEGABYTE;

const log = getLog("server");

/** What the metrics say of one process's budget. */
export interface MemoryReport {
  readonly limitBytes: number;
  readonly heldBytes: MemoryUsage["byKind"];
  readonly holderCount: number;
  readonly trimmedBytes: number;
  readonly shedCount: number;
  /** The JavaScript heap and its buffers as the last peak left them, or 0. If it rises from peak to peak, there is a leak. */
  readonly retainedBytes: number;
}

/** Enforces the process's memory budget, and gives memory back to the system after a peak. */
export class MemoryWatch {
  #retainedBytes = 0;
  readonly #closed = new AbortController();
  #timer: ReturnType<typeof setTimeout>;
  #releasing: Promise<void> | undefined;
  #warnedAtMs = -Infinity;
  #period = { startMs: performance.now(), peakBytes: 0 };
  /** The highest load since memory was last released. */
  #peakBytes = 0;
  readonly #startingRssBytes = Deno.memoryUsage().rss;

  constructor(limitBytes: number) {
    memory.limitBytes = limitBytes;
    this.#timer = setTimeout(this.#check, CALM.everyMs);
  }

  report(): MemoryReport {
    const { limitBytes, holderCount, trimmedBytes, shedCount } = memory;
    const heldBytes = memory.usage().byKind;
    return { limitBytes, heldBytes, holderCount, trimmedBytes, shedCount, retainedBytes: this.#retainedBytes };
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    this.#closed.abort();
    await this.#releasing;
  }

  readonly #check = (): void => {
    const startMs = performance.now();
    let heldBytes = 0;
    try {
      heldBytes = memory.enforce(startMs);
    } finally {
      const { everyMs, mostShare } = heldBytes > memory.limitBytes / 2 ? ALERT : CALM;
      const waitMs = Math.max(everyMs, (performance.now() - startMs) / mostShare);
      this.#timer = setTimeout(this.#check, Math.min(waitMs, LONGEST_WAIT_MS));
    }
    if (heldBytes > memory.limitBytes) this.#warn(heldBytes, startMs);
    this.#followLoad(heldBytes + HOLDER_BYTES * memory.holderCount, startMs);
  };

  #warn(heldBytes: number, nowMs: number): void {
    if (nowMs - this.#warnedAtMs < WARN_EVERY_MS) return;
    this.#warnedAtMs = nowMs;
    log.warning(
      `Connections and streams held ${megabytes(heldBytes)}, which is over the memory budget of ` +
        `${megabytes(memory.limitBytes)} (--max-memory). Caches are trimmed, and then the worst holders are closed`,
    );
  }

  #followLoad(loadBytes: number, nowMs: number): void {
    const period = this.#period;
    period.peakBytes = Math.max(period.peakBytes, loadBytes);
    this.#peakBytes = Math.max(this.#peakBytes, loadBytes);
    if (nowMs - period.startMs < PERIOD_MS) return;
    this.#period = { startMs: nowMs, peakBytes: 0 };
    if (period.peakBytes >= this.#peakBytes / 2) return;
    this.#peakBytes = period.peakBytes;
    if (period.peakBytes > IDLE_BYTES && Deno.memoryUsage().rss - this.#startingRssBytes < MIN_GROWTH_BYTES) return;
    this.#releasing = releaseMemory(this.#closed.signal).then(
      (retainedBytes) => void (this.#retainedBytes = retainedBytes),
      (error) => log.warning(`Cannot give unused memory back to the system: ${messageOf(error)}`),
    );
  }
}
