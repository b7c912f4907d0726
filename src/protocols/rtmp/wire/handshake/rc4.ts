/** The cipher of RTMPE. It is long broken, which is why the runtime does not have it. */
export class Rc4 {
  readonly #state = Uint8Array.from({ length: 256 }, (_, at) => at);
  #i = 0;
  #j = 0;

  constructor(key: Uint8Array) {
    const state = this.#state;
    for (let i = 0, j = 0; i < 256; i++) {
      j = (j + state[i] + key[i % key.length]) & 255;
      [state[i], state[j]] = [state[j], state[i]];
    }
  }

  /** Enciphers or deciphers in place. */
  apply(bytes: Uint8Array): Uint8Array {
    const state = this.#state;
    let i = this.#i;
    let j = this.#j;
    for (let at = 0; at < bytes.length; at++) {
      const first = state[i = (i + 1) & 255];
      const second = state[j = (j + first) & 255];
      state[i] = second;
      state[j] = first;
      bytes[at] ^= state[(first + second) & 255];
    }
    this.#i = i;
    this.#j = j;
    return bytes;
  }
}
