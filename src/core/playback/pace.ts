export interface Pacing {
  /** The least that is kept in the viewer's buffer, whatever it asks for. */
  readonly minBufferMs: number;
  /** How much more than its buffer a viewer is sent at a time. Larger steps mean fewer writes. */
  readonly stepMs: number;
}

/** Guesses where a viewer has got to, by assuming that it plays in real time. */
export class Pace {
  readonly stepMs: number;
  /** As the viewer last announced it. */
  bufferMs = 0;
  readonly #minBufferMs: number;
  #zeroAtMs = 0;

  constructor({ minBufferMs, stepMs }: Pacing) {
    this.#minBufferMs = minBufferMs;
    this.stepMs = stepMs;
  }

  get positionMs(): number {
    return performance.now() - this.#zeroAtMs;
  }

  set positionMs(timeMs: number) {
    this.#zeroAtMs = performance.now() - timeMs;
  }

  /** Everything up to this time is due. */
  get horizonMs(): number {
    return this.positionMs + Math.max(this.bufferMs, this.#minBufferMs);
  }
}
