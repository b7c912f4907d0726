import { Refusal } from "../../base/refusal.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { HttpViewer } from "../common/http_viewer.ts";
import type { HlsSession } from "./session.ts";

/** A client of the core, and what it was admitted to. Disposing of the client ends both. */
export interface Admission {
  readonly client: HttpViewer;
  readonly session: HlsSession;
}

/** How long a player may be paused in a file. */
const MAX_PAUSE_MS = 6 * 60 * 60 * 1000;

/**
 * One player, across its requests. HLS has no connection whose end would say that a player has gone, so one that falls
 * silent leaves the core. If it was only paused in a file, its next request passes the gates again.
 */
export class HlsViewer {
  readonly #admit: (exchange: Exchange) => Promise<Admission>;
  #admitting: Promise<Admission> | undefined;
  #admitted: Admission | undefined;
  #requestCount = 0;
  #askedAtMs = performance.now();
  #isOver = false;

  constructor(admit: (exchange: Exchange) => Promise<Admission>) {
    this.#admit = admit;
  }

  get isPaused(): boolean {
    return this.#admitting === undefined;
  }

  /** Rejects with a `Refusal`. */
  async sessionFor(exchange: Exchange): Promise<HlsSession> {
    this.#requestCount++;
    exchange.done.then(() => {
      this.#requestCount--;
      this.#askedAtMs = performance.now();
    });
    const admission = this.#isOver ? undefined : await (this.#admitting ??= this.#enter(exchange));
    if (admission === undefined || this.#isOver) throw unknownViewer();
    admission.client.carry(exchange);
    return admission.session;
  }

  /** Gives whether it may still come back. */
  check(nowMs: number): boolean {
    const quietMs = this.#requestCount > 0 ? 0 : nowMs - this.#askedAtMs;
    const admitted = this.#admitted;
    if (admitted !== undefined && quietMs > admitted.session.idleMs) {
      this.#admitted = this.#admitting = undefined;
      this.#isOver ||= !admitted.session.canResume;
      admitted.client.close();
    }
    return !this.#isOver && quietMs < MAX_PAUSE_MS;
  }

  close(): void {
    this.#isOver = true;
    this.#admitted?.client.close();
  }

  async #enter(exchange: Exchange): Promise<Admission> {
    let admission: Admission;
    try {
      admission = this.#admitted = await this.#admit(exchange);
    } catch (error) {
      this.#isOver = true;
      throw error;
    }
    const { client, session } = admission;
    const leave = () => {
      session[Symbol.dispose]();
      // Still admitted, so it is the server that has sent it away, and that is for good.
      if (this.#admitted === admission) this.#isOver = true;
    };
    if (client.signal.aborted) leave();
    else client.signal.addEventListener("abort", leave);
    if (this.#isOver) client.close();
    return admission;
  }
}

export function unknownViewer(): Refusal {
  return new Refusal("denied", "This viewer is not admitted. Load the stream's .m3u8 address again.");
}
