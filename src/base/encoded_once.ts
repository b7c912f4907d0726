/** Something that goes to many clients. Each form of it is encoded for the first that needs it, and shared by the rest. */
export class EncodedOnce<T> {
  #forms: Map<unknown, Uint8Array> | undefined;

  constructor(readonly content: T) {}

  /** `key` stands for all that `encode` depends on besides the content. */
  encoded(key: unknown, encode: (content: T) => Uint8Array): Uint8Array {
    this.#forms ??= new Map();
    let bytes = this.#forms.get(key);
    if (bytes === undefined) this.#forms.set(key, bytes = encode(this.content));
    return bytes;
  }
}
