const SLAB_BYTES = 64 * 1024;
/** Anything larger would waste too much of a slab's end. */
const MAX_PIECE_BYTES = 16 * 1024;

/**
 * Cuts small buffers from a large one, because an `ArrayBuffer` costs V8 more to make and to collect than a frame costs
 * to relay. A piece keeps its whole slab alive, so a slab serves only one connection.
 */
export class Slab {
  #buffer: ArrayBuffer | undefined;
  #usedBytes = 0;

  take(lengthBytes: number): Uint8Array {
    if (lengthBytes > MAX_PIECE_BYTES) return new Uint8Array(lengthBytes);
    if (this.#buffer === undefined || this.#usedBytes + lengthBytes > SLAB_BYTES) {
      this.#buffer = new ArrayBuffer(SLAB_BYTES);
      this.#usedBytes = 0;
    }
    this.#usedBytes += lengthBytes;
    return new Uint8Array(this.#buffer, this.#usedBytes - lengthBytes, lengthBytes);
  }
}
