import { headerKey, isSameHeader, type Packet } from "../../media/packet.ts";

export const MAX_HEADERS = 256;
export const MAX_HEADERS_BYTES = 4 * 1024 * 1024;

/** What a viewer needs before any frame: the data keyframes and the sequence headers. */
export class StreamHeaders {
  readonly #byKey = new Map<string, Packet>();
  #sizeBytes = 0;

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  set(header: Packet): "added" | "changed" | "repeated" | "full" {
    const key = headerKey(header);
    const old = this.#byKey.get(key);
    if (isSameHeader(header, old)) return "repeated";
    const sizeBytes = this.#sizeBytes - (old?.sizeBytes ?? 0) + header.sizeBytes;
    if (sizeBytes > MAX_HEADERS_BYTES || (old === undefined && this.#byKey.size === MAX_HEADERS)) return "full";
    this.#sizeBytes = sizeBytes;
    this.#byKey.set(key, header.with({ payload: header.payload.detached() }));
    return old === undefined ? "added" : "changed";
  }

  /** Removes the data keyframe that a `data-clear` packet names. */
  clear(order: Packet): void {
    const key = headerKey(order);
    this.#sizeBytes -= this.#byKey.get(key)?.sizeBytes ?? 0;
    this.#byKey.delete(key);
  }

  /** Data comes first, since players size themselves by the metadata. */
  packets(dataMs: number, headerMs: number): Packet[] {
    const all = [...this.#byKey.values()];
    return [
      ...all.filter(({ track }) => track.kind === "data").map((packet) => packet.at(dataMs)),
      ...all.filter(({ track }) => track.kind !== "data").map((packet) => packet.at(headerMs)),
    ];
  }
}
