/** A message for many clients. Each encoding of it is made when the first client needs it, and then shared. */
export class EncodedOnce<T> {
  /** Nobody has been sent it yet, so it may be that only one client ever is. */
  isNew = true;
  /** There is nearly always one form, which is kept apart to save making and searching a map. */
  #firstKey: unknown;
  #firstForm: Uint8Array | undefined;
  #otherForms: Map<unknown, Uint8Array> | undefined;

  constructor(readonly content: T) {}

  /** `key` stands for all that `encode` depends on besides the content. */
  encoded(key: unknown, encode: (content: T) => Uint8Array): Uint8Array {
    if (this.#firstForm === undefined) {
      this.#firstForm = encode(this.content);
      this.#firstKey = key;
    }
    if (key === this.#firstKey) return this.#firstForm;
    this.#otherForms ??= new Map();
    let bytes = this.#otherForms.get(key);
    if (bytes === undefined) this.#otherForms.set(key, bytes = encode(this.content));
    return bytes;
  }
}
