import type { MediaKind, Packet } from "./packet.ts";

/**
 * How much media may pass while one kind is missing. Phones send an AAC header and then no sound; a viewer who finds no
 * cached GOP gets no video until the next keyframe.
 */
const PATIENCE_MS = {
  audio: { unannounced: 500, announced: 2000 },
  video: { unannounced: 2000, announced: 12_000 },
} as const;
const MAX_PROBED_BYTES = 32 * 1024 * 1024;
const MAX_PROBED_PACKETS = 20_000;

/** Finds out which tracks a live stream really has, for an output that must declare them before it sends any. */
export class TrackProbe {
  /** The kinds that have had a sequence header, and those that have had a frame. */
  readonly announced: Set<MediaKind> = new Set();
  readonly flowing: Set<MediaKind> = new Set();
  #firstMs = Infinity;
  #lastMs = -Infinity;
  #sizeBytes = 0;
  #count = 0;

  /** From the first frame to the latest. */
  get spanMs(): number {
    return this.#lastMs - this.#firstMs;
  }

  /** As much is held back as may be. */
  get isFull(): boolean {
    return this.#sizeBytes > MAX_PROBED_BYTES || this.#count > MAX_PROBED_PACKETS;
  }

  get isSettled(): boolean {
    if (this.isFull) return true;
    return (["audio", "video"] as const).every((kind) =>
      this.flowing.has(kind) ||
      this.spanMs > PATIENCE_MS[kind][this.announced.has(kind) ? "announced" : "unannounced"]
    );
  }

  /** Call this for each packet that is held back until `isSettled`. */
  add({ track: { kind }, role, timeMs, sizeBytes }: Packet): void {
    this.#sizeBytes += sizeBytes;
    this.#count++;
    if (kind === "data" || role === "marker") return;
    if (role !== "frame") return void this.announced.add(kind);
    this.flowing.add(kind);
    this.#firstMs = Math.min(this.#firstMs, timeMs);
    this.#lastMs = Math.max(this.#lastMs, timeMs);
  }
}
