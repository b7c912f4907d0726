/** A message for many clients. Each encoding of it is made when the first client needs it, and then shared. */
export class EncodedOnce<T> {
  #forms: Map<unknown, Uint8Array> | undefined;

  constructor(readonly content: T) {}

  /** `key` must identify everything besides the content that the result of `encode` depends on. */
  encoded(key: unknown, encode: (content: T) => Uint8Array): Uint8Array {
    this.#forms ??= new Map();
    let bytes = this.#forms.get(key);
    if (bytes === undefined) this.#forms.set(key, bytes = encode(this.content));
    return bytes;
  }
}
