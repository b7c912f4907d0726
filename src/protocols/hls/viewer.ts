import { Refusal } from "../../base/refusal.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { HttpViewer } from "../common/http_viewer.ts";
import type { HlsSession, LivePosition } from "./session.ts";

/** A client of the core, and what it was admitted to. Disposing of the client ends both. */
export interface Admission {
  readonly client: HttpViewer;
  readonly session: HlsSession;
}

/** What is remembered of a viewer who has fallen silent. */
export interface Bookmark {
  /** The time of day at which it first came to the gates. */
  readonly firstAdmittedAtMs: number;
  /** `undefined` if it was playing a file. */
  readonly position: LivePosition | undefined;
}

/** Passes the gates, or rejects with a `Refusal`. There is a bookmark if the viewer has passed them before. */
export type Admit = (exchange: Exchange, bookmark: Bookmark | undefined) => Promise<Admission>;

/** How long a player may be paused or offline. */
const MAX_PAUSE_MS = 6 * 60 * 60 * 1000;

/**
 * One player, across its requests. HLS has no connection whose end would say that a player has gone, so one that falls
 * silent leaves the core. If it was only paused or offline, its next request passes the gates again. A viewer that a
 * gate refuses, or that the server sends away, stays out.
 */
export class HlsViewer {
  readonly #admit: Admit;
  readonly #firstAdmittedAtMs = Date.now();
  #bookmark: Bookmark | undefined;
  #admitting: Promise<Admission> | undefined;
  #admitted: Admission | undefined;
  #requestCount = 0;
  #askedAtMs = performance.now();
  #isOver = false;

  constructor(admit: Admit) {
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

  /** Lets a silent viewer leave the core. Gives false once the viewer can be forgotten. */
  check(nowMs: number): boolean {
    const quietMs = this.#requestCount > 0 ? 0 : nowMs - this.#askedAtMs;
    const admitted = this.#admitted;
    if (admitted !== undefined && quietMs > admitted.session.idleMs) {
      this.#admitted = this.#admitting = undefined;
      this.#bookmark = { firstAdmittedAtMs: this.#firstAdmittedAtMs, position: admitted.session.position };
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
      admission = this.#admitted = await this.#admit(exchange, this.#bookmark);
    } catch (error) {
      // Any other failure, such as a limit or a missing publisher, may be over by the next request.
      this.#isOver ||= this.#bookmark === undefined || (error instanceof Refusal && error.reason === "denied");
      this.#admitting = undefined;
      throw error;
    }
    const { client, session } = admission;
    const leave = () => {
      session[Symbol.dispose]();
      // `check` forgets an admission before it ends it. So if this one is still held, the server has sent it away.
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
