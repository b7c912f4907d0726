const MAX_GOLOMB_ZEROS = 31;

/** Reads fields of any width. Past the end it gives zeros and sets `isOverrun`, so that a parser need ask only once. */
export class BitReader {
  readonly #bytes: Uint8Array;
  #bitAt: number;

  constructor(bytes: Uint8Array, byteAt = 0) {
    this.#bitAt = byteAt * 8;
    this.#bytes = bytes;
  }

  get isOverrun(): boolean {
    return this.#bitAt > this.#bytes.length * 8;
  }

  bits(count: number): number {
    let value = 0;
    for (const end = this.#bitAt + count; this.#bitAt < end; this.#bitAt++) {
      value = value * 2 + ((this.#bytes[this.#bitAt >> 3] ?? 0) >> 7 - (this.#bitAt & 7) & 1);
    }
    return value;
  }

  flag(): boolean {
    return this.bits(1) === 1;
  }

  skip(count: number): void {
    this.#bitAt += count;
  }

  /** An unsigned Exp-Golomb code, which AV1 calls uvlc. */
  golomb(): number {
    let zeros = 0;
    while (zeros < MAX_GOLOMB_ZEROS && !this.flag()) zeros++;
    return 2 ** zeros - 1 + this.bits(zeros);
  }

  signedGolomb(): number {
    const code = this.golomb();
    return code % 2 === 1 ? (code + 1) / 2 : -code / 2;
  }
}
