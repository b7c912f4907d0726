/** Past this, further notices are neither logged nor listed. Each kind of notice has one key, so real streams have few. */
const MAX_NOTICES = 32;

export interface Notice {
  /** Names the kind of notice, such as `start-codes`. It stays the same when the wording changes. */
  readonly key: string;
  /** What is wrong, what the server does about it, and the remedy. */
  readonly text: string;
}

/** What the operator should know about a stream: its repairs, and the tracks that an output has to leave out. */
export class Notices {
  readonly #texts = new Map<string, string>();
  readonly #warn: (text: string) => void;

  constructor(warn: (text: string) => void) {
    this.#warn = warn;
  }

  /** In the order in which they were added. */
  get all(): Notice[] {
    return [...this.#texts].map(([key, text]) => ({ key, text }));
  }

  has(key: string): boolean {
    return this.#texts.has(key);
  }

  /** Logs and lists the notice, unless one with this key is listed already. */
  readonly add = (key: string, text: string): void => {
    if (this.#texts.has(key) || this.#texts.size === MAX_NOTICES) return;
    this.#texts.set(key, text);
    this.#warn(text);
  };

  clear(): void {
    this.#texts.clear();
  }
}
