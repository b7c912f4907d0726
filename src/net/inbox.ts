/** Gives a socket's `read` to bytes that arrive as events. Whoever pushes must bound it, by waiting for `emptied`. */
export class Inbox {
  sizeBytes = 0;
  readonly #parts: Uint8Array[] = [];
  #end: { readonly error: Error | undefined } | undefined;
  #arrival: PromiseWithResolvers<void> | undefined;
  #emptying: PromiseWithResolvers<void> | undefined;

  /** `bytes` is kept until it has been read. */
  push(bytes: Uint8Array): void {
    if (this.#end !== undefined || bytes.length === 0) return;
    this.#parts.push(bytes);
    this.sizeBytes += bytes.length;
    this.#arrival?.resolve();
  }

  /** What has been pushed can still be read. After it, `read` gives `null`, or rejects with `error`. */
  end(error?: Error): void {
    this.#end ??= { error };
    this.#arrival?.resolve();
    this.#emptying?.resolve();
  }

  emptied(): Promise<void> {
    if (this.sizeBytes === 0 || this.#end !== undefined) return Promise.resolve();
    return (this.#emptying ??= Promise.withResolvers()).promise;
  }

  readonly read = async (buffer: Uint8Array): Promise<number | null> => {
    while (this.sizeBytes === 0) {
      if (this.#end?.error !== undefined) throw this.#end.error;
      if (this.#end !== undefined) return null;
      await (this.#arrival = Promise.withResolvers()).promise;
    }
    let filled = 0;
    while (filled < buffer.length && this.#parts.length > 0) {
      const part = this.#parts[0];
      const length = Math.min(part.length, buffer.length - filled);
      buffer.set(part.subarray(0, length), filled);
      filled += length;
      if (length === part.length) this.#parts.shift();
      else this.#parts[0] = part.subarray(length);
    }
    if ((this.sizeBytes -= filled) === 0) {
      this.#emptying?.resolve();
      this.#emptying = undefined;
    }
    return filled;
  };
}
