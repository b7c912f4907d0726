const LENGTH_BYTES = 4;
const CAPACITY_BYTES = 64 * 1024;

/**
 * Passes bytes from one thread to another through shared memory, one piece at a time. The reader can wait for them
 * either blocking or asynchronously. Standard input does not allow both, since a pending asynchronous read would take
 * the answer that a blocking read waits for.
 */
export class Mailbox {
  /** The length of the waiting piece, or 0 if there is none. */
  readonly #length: Int32Array<SharedArrayBuffer>;
  readonly #bytes: Uint8Array;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(LENGTH_BYTES + CAPACITY_BYTES)) {
    this.#length = new Int32Array(memory, 0, 1);
    this.#bytes = new Uint8Array(memory, LENGTH_BYTES);
  }

  /** The writer's side. Resolves when the source has ended. */
  async fillFrom(source: { read(buffer: Uint8Array): Promise<number | null> }): Promise<void> {
    const buffer = new Uint8Array(CAPACITY_BYTES);
    for (let readBytes; (readBytes = await source.read(buffer)) !== null;) {
      for (let held; (held = Atomics.load(this.#length, 0)) !== 0;) {
        await Atomics.waitAsync(this.#length, 0, held).value;
      }
      this.#bytes.set(buffer.subarray(0, readBytes));
      this.#announce(readBytes);
    }
  }

  /** Resolves when a piece has arrived. The mailbox may be empty again by then, if `takeNow` was called meanwhile. */
  async filled(): Promise<void> {
    await Atomics.waitAsync(this.#length, 0, 0).value;
  }

  take(): Uint8Array | undefined {
    const lengthBytes = Atomics.load(this.#length, 0);
    if (lengthBytes === 0) return undefined;
    const bytes = this.#bytes.slice(0, lengthBytes);
    this.#announce(0);
    return bytes;
  }

  /** Blocks the thread until there is something. */
  takeNow(): Uint8Array {
    for (;; Atomics.wait(this.#length, 0, 0)) {
      const bytes = this.take();
      if (bytes !== undefined) return bytes;
    }
  }

  #announce(lengthBytes: number): void {
    Atomics.store(this.#length, 0, lengthBytes);
    Atomics.notify(this.#length, 0);
  }
}
