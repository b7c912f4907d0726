/** What memory is held for. Caches are trimmed in this order, so those that are missed least come first. */
export const MEMORY_KINDS = ["files", "segments", "streams", "connections", "recordings"] as const;
export type MemoryKind = typeof MEMORY_KINDS[number];

/**
 * Anything that holds memory on behalf of a connection or a stream. The budget asks it a few times a second, so it
 * reports nothing as frames pass. A cache has `trim`, and what can only be ended has `shed`.
 */
export interface MemoryHolder {
  readonly memoryKind: MemoryKind;
  /** It is read often, so it should be a running count. */
  readonly heldBytes: number;
  /** The buffers among `heldBytes` that others may hold too. Each of them is counted once in the whole budget. */
  sharedBuffers?(): Iterable<Uint8Array>;
  /** How long its oldest bytes have been waiting for a peer. It is asked at each check while it holds any. */
  waitedMs?(nowMs: number): number;
  /** Frees about this much, or as much of it as no viewer will miss. */
  trim?(wantedBytes: number): void;
  /** Ends it, and logs the reason. It returns false to be spared, as a recording is while its disk keeps up. */
  shed?(reason: Error): boolean;
}

export interface MemoryUsage {
  readonly totalBytes: number;
  readonly byKind: Readonly<Record<MemoryKind, number>>;
}

/** Relief goes on down to this share of the limit, so that it is not needed again at once. */
const RELIEVED_SHARE = 0.8;
/** A holder whose bytes have waited this long is not keeping up. */
export const BEHIND_MS = 2000;
/** Holders that keep up are shed only when the limit has been passed for this long, or by this factor. */
export const PATIENCE_MS = 3000;
const EMERGENCY_SHARE = 1.5;
/** Added to each wait, so that holders that have not waited at all are ranked by their size. */
const BASE_WAIT_MS = 250;

/** One holder, as a count found it. */
interface Share {
  readonly holder: MemoryHolder;
  readonly waitedMs: number;
  /** The higher this is, the sooner it is shed. */
  readonly score: number;
  /** What shedding it frees, once all the holders that are worse have been shed. */
  bytes: number;
}

/** One limit over the sum of what all its holders hold. */
export class MemoryBudget {
  limitBytes = Infinity;
  /** These two count from the start. */
  trimmedBytes = 0;
  shedCount = 0;
  readonly #holders = new Set<MemoryHolder>();
  #overSinceMs: number | undefined;

  get holderCount(): number {
    return this.#holders.size;
  }

  /** Each holder must be removed in the end, or it is never collected. Both methods are safe to call twice. */
  add(holder: MemoryHolder): void {
    this.#holders.add(holder);
  }

  remove(holder: MemoryHolder): void {
    this.#holders.delete(holder);
  }

  usage(): MemoryUsage {
    const shares = this.#count(performance.now());
    const sumOfKind = (kind: MemoryKind) => sumOf(shares.filter(({ holder }) => holder.memoryKind === kind));
    const byKind = Object.fromEntries(MEMORY_KINDS.map((kind) => [kind, sumOfKind(kind)]));
    return { totalBytes: sumOf(shares), byKind: byKind as MemoryUsage["byKind"] };
  }

  /**
   * If the holders are over the limit, it trims the caches and then sheds the worst holders. Returns what was held
   * before that. Below the limit that figure is an upper bound, since shared buffers are then not looked at.
   */
  enforce(nowMs: number): number {
    let heldBytes = 0;
    for (const holder of this.#holders) {
      const bytes = holder.heldBytes;
      heldBytes += bytes;
      if (bytes > 0) holder.waitedMs?.(nowMs);
    }
    const shares = heldBytes > this.limitBytes ? this.#count(nowMs) : undefined;
    if (shares !== undefined) heldBytes = sumOf(shares);
    const leftBytes = shares !== undefined && heldBytes > this.limitBytes ? this.#relieve(shares, nowMs) : heldBytes;
    this.#overSinceMs = leftBytes > this.limitBytes ? this.#overSinceMs ?? nowMs : undefined;
    return heldBytes;
  }

  /** Gives the worst holder first. A shared buffer is charged to the best of its holders, which would be its last. */
  #count(nowMs: number): Share[] {
    const shares: Share[] = [];
    for (const holder of this.#holders) {
      const bytes = holder.heldBytes;
      if (bytes === 0) continue;
      const waitedMs = holder.waitedMs?.(nowMs) ?? 0;
      shares.push({ holder, waitedMs, score: bytes * (waitedMs + BASE_WAIT_MS), bytes });
    }
    shares.sort((a, b) => Number(isBehind(a)) - Number(isBehind(b)) || a.score - b.score);
    const seen = new Set<ArrayBufferLike>();
    for (const share of shares) {
      for (const { buffer, length } of share.holder.sharedBuffers?.() ?? []) {
        // A view keeps the whole of its buffer alive.
        share.bytes += (seen.has(buffer) ? 0 : buffer.byteLength) - length;
        seen.add(buffer);
      }
    }
    return shares.reverse();
  }

  /** Returns what is held afterwards. */
  #relieve(shares: readonly Share[], nowMs: number): number {
    const { limitBytes } = this;
    const relievedBytes = RELIEVED_SHARE * limitBytes;
    let heldBytes = sumOf(shares);
    for (const kind of MEMORY_KINDS) {
      for (const share of shares) {
        if (share.holder.memoryKind === kind && heldBytes > relievedBytes) {
          heldBytes -= this.#trim(share, heldBytes - relievedBytes);
        }
      }
    }
    const isOutOfPatience = nowMs - (this.#overSinceMs ?? nowMs) >= PATIENCE_MS;
    const intolerableBytes = isOutOfPatience ? limitBytes : EMERGENCY_SHARE * limitBytes;
    // What no shedding frees, such as the queues of recordings, must not cost every small holder its connection.
    const leastBytes = sumOf(shares.filter((share) => !isBehind(share))) / shares.length / 2;
    for (const share of shares) {
      const isDue = isBehind(share)
        ? heldBytes > relievedBytes
        : heldBytes > intolerableBytes && share.holder.heldBytes >= leastBytes;
      if (!isDue || !share.holder.shed?.(this.#reasonFor(share))) continue;
      this.remove(share.holder);
      this.shedCount++;
      heldBytes -= share.bytes;
    }
    return heldBytes;
  }

  /** Returns what it has freed. */
  #trim(share: Share, wantedBytes: number): number {
    const { holder } = share;
    if (holder.trim === undefined) return 0;
    const beforeBytes = holder.heldBytes;
    holder.trim(wantedBytes);
    const freedBytes = beforeBytes - holder.heldBytes;
    share.bytes -= freedBytes;
    this.trimmedBytes += freedBytes;
    return freedBytes;
  }

  #reasonFor({ holder, waitedMs }: Share): Error {
    const wait = waitedMs < 1000 ? "" : ` for ${Math.round(waitedMs / 1000)} s`;
    return new Error(
      `The memory budget of ${megabytes(this.limitBytes)} is used up, and it held ${
        megabytes(holder.heldBytes)
      }${wait}`,
    );
  }
}

/** The budget of this process. */
export const memory: MemoryBudget = new MemoryBudget();

export const MEGABYTE = 1024 * 1024;

export function megabytes(bytes: number): string {
  return `${Number((bytes / MEGABYTE).toFixed(1))} MB`;
}

function isBehind({ waitedMs }: Share): boolean {
  return waitedMs >= BEHIND_MS;
}

function sumOf(shares: readonly Share[]): number {
  return shares.reduce((sum, { bytes }) => sum + bytes, 0);
}
