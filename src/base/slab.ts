const SLAB_BYTES = 2048;
/** Anything larger would waste too much of a slab's end. */
const MAX_PIECE_BYTES = 1024;

/**
 * Cuts small buffers, such as audio frames, from a larger one, because making and collecting an `ArrayBuffer` costs V8
 * more than relaying such a frame does. A piece keeps its whole slab alive, so a slab serves only one connection. Slabs
 * are small because one that lasts through two collections is not freed until the next full one.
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
