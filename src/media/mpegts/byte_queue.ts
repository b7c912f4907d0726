const FIRST_CAPACITY_BYTES = 4096;

/** Gathers small pieces into one run of bytes, in memory that is used again. */
export class ByteQueue {
  sizeBytes = 0;
  #memory = new Uint8Array(FIRST_CAPACITY_BYTES);

  get capacityBytes(): number {
    return this.#memory.length;
  }

  /** A view that is valid until the queue next changes. */
  get bytes(): Uint8Array {
    return this.#memory.subarray(0, this.sizeBytes);
  }

  append(bytes: Uint8Array): void {
    if (this.sizeBytes + bytes.length > this.#memory.length) {
      const larger = new Uint8Array(2 * Math.max(this.#memory.length, bytes.length));
      larger.set(this.bytes);
      this.#memory = larger;
    }
    this.#memory.set(bytes, this.sizeBytes);
    this.sizeBytes += bytes.length;
  }

  /** Removes that many bytes from the front. */
  discard(count: number): void {
    this.#memory.copyWithin(0, count, this.sizeBytes);
    this.sizeBytes -= count;
  }
}
