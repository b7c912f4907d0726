import { Refusal } from "./refusal.ts";

/** Counts something of which only so many may exist at once. */
export class Quota {
  readonly #most: number;
  readonly #refusalText: string;
  #used = 0;

  constructor(most: number, refusalText: string) {
    this.#most = most;
    this.#refusalText = refusalText;
  }

  get isFull(): boolean {
    return this.#used >= this.#most;
  }

  /** Takes a place, or throws a `Refusal` at the limit. The returned function frees it, and is safe to call twice. */
  take(): () => void {
    if (this.isFull) throw new Refusal("limit", this.#refusalText);
    this.#used++;
    let isHeld = true;
    return () => {
      if (isHeld) this.#used--;
      isHeld = false;
    };
  }
}
