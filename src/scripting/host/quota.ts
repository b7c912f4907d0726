/** Counts something that the server holds for all the instances of one application. */
export class Quota {
  readonly #most: number;
  readonly #what: string;
  #used = 0;

  constructor(most: number, what: string) {
    this.#most = most;
    this.#what = what;
  }

  /** Throws at the limit. The returned function gives the place back. */
  take(): () => void {
    if (this.#used >= this.#most) throw new RangeError(`An application may have at most ${this.#most} ${this.#what}`);
    this.#used++;
    return () => void this.#used--;
  }
}

export type Quotas = Readonly<Record<"jobs" | "remotes" | "lengths", Quota>>;

/** Each of these costs the server a socket or an open file. */
export function createQuotas(): Quotas {
  return {
    jobs: new Quota(2000, "jobs"),
    remotes: new Quota(1000, "connections to servers"),
    lengths: new Quota(200, "lengths being measured"),
  };
}
