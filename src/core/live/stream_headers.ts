import { equalBytes } from "../../base/bytes.ts";
import type { Packet, Track } from "../../media/packet.ts";

export const MAX_HEADERS = 256;
export const MAX_HEADERS_BYTES = 4 * 1024 * 1024;

/** What a viewer needs before any frame: the data keyframes and the codec headers. */
export class StreamHeaders {
  readonly #entries = new Map<string, { readonly track: Track; readonly payload: Uint8Array }>();
  #sizeBytes = 0;

  /** `slot` is a header's slot or a data keyframe's handler. */
  set(track: Track, slot: string, payload: Uint8Array): "added" | "changed" | "repeated" | "full" {
    const key = `${track}:${slot}`;
    const old = this.#entries.get(key)?.payload;
    if (old !== undefined && equalBytes(old, payload)) return "repeated";
    const sizeBytes = this.#sizeBytes - (old?.length ?? 0) + payload.length;
    if (sizeBytes > MAX_HEADERS_BYTES || (old === undefined && this.#entries.size === MAX_HEADERS)) {
      return "full";
    }
    this.#sizeBytes = sizeBytes;
    this.#entries.set(key, { track, payload });
    return old === undefined ? "added" : "changed";
  }

  delete(track: Track, slot: string): void {
    const key = `${track}:${slot}`;
    this.#sizeBytes -= this.#entries.get(key)?.payload.length ?? 0;
    this.#entries.delete(key);
  }

  /** Data comes first, since players size themselves by the metadata. */
  packets(dataMs: number, headerMs: number): Packet[] {
    const entries = [...this.#entries.values()];
    return [
      ...entries.filter(({ track }) => track === "data").map((entry) => ({ ...entry, timeMs: dataMs })),
      ...entries.filter(({ track }) => track !== "data").map((entry) => ({ ...entry, timeMs: headerMs })),
    ];
  }
}
