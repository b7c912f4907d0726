import { Refusal } from "../../base/refusal.ts";
import { BackOff, sleep } from "../../base/timers.ts";
import type { RtmpClient } from "../../protocols/rtmp/client/rtmp_client.ts";
import { refusalIn, type Welcome } from "../../protocols/rtmp/wire/edge_protocol.ts";
import type { LinkOptions, ProxyRequest, Reached, Route } from "./destination.ts";

export const BRIDGE_MS = 30_000;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 1500;

export interface UplinkOptions extends Omit<LinkOptions, "signal" | "silenceMs"> {
  /** How long the client is kept while the origin is away. */
  readonly bridgeMs: number;
  /** The origin has sent the client away, or has been gone for too long. */
  onEnd(why: "disconnect" | "shutdown"): void;
}

/** One client's connection to its origin, which is made again, through the gates, whenever it is lost. */
export class Uplink {
  /** Each is called with every connection after the first, to restore what the client had. */
  readonly restorers: Set<(connection: RtmpClient) => void> = new Set();
  /** `undefined` while the origin cannot be reached. */
  current: RtmpClient | undefined;
  readonly #route: Route;
  readonly #proxied: ProxyRequest;
  readonly #options: UplinkOptions;
  readonly #closed = new AbortController();
  #next: Promise<RtmpClient | undefined> = Promise.resolve(undefined);

  constructor(route: Route, proxied: ProxyRequest, options: UplinkOptions) {
    this.#route = route;
    this.#proxied = proxied;
    this.#options = options;
  }

  get isClosed(): boolean {
    return this.#closed.signal.aborted;
  }

  /** Rejects with a `Refusal`. */
  async open(): Promise<Welcome> {
    const { connection, welcome } = await this.#reach();
    this.#adopt(connection);
    return welcome;
  }

  /** Waits while the origin is away. Rejects with a `Refusal` if it does not return. */
  async connection(): Promise<RtmpClient> {
    const connection = this.current ?? await this.#next;
    if (connection === undefined || this.isClosed) throw originLost();
    return connection;
  }

  /**
   * Runs `work`, and runs it again if the connection is lost meanwhile, so it must be safe to repeat. Rejects with a
   * `Refusal`.
   */
  async retrying<T>(work: (connection: RtmpClient) => Promise<T>): Promise<T> {
    while (true) {
      const connection = await this.connection();
      try {
        return await work(connection);
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (connection.isOpen) throw new Refusal("failed", "The origin did not answer as it should.");
        await connection.closed;
      }
    }
  }

  /** What is queued is still sent. */
  close(): void {
    this.#closed.abort();
    this.current?.close();
  }

  #reach(): Promise<Reached> {
    // These connections are not pinged, as that would load the origin for each client. A stream's feed detects a hang.
    return this.#route.reach(this.#proxied, { ...this.#options, signal: this.#closed.signal, silenceMs: Infinity });
  }

  #adopt(connection: RtmpClient): void {
    this.current = connection;
    if (this.isClosed) connection.close();
    connection.closed.then(() => {
      this.current = undefined;
      this.#next = this.isClosed || connection.wasDismissed ? this.#giveUp("disconnect") : this.#reconnect();
    });
  }

  async #reconnect(): Promise<RtmpClient | undefined> {
    const backOff = new BackOff(FIRST_RETRY_MS, LAST_RETRY_MS);
    for (const untilMs = performance.now() + this.#options.bridgeMs; performance.now() < untilMs;) {
      // The delay is randomised, because all of an origin's clients lose it at the same moment.
      await sleep(backOff.after(0) * (0.5 + Math.random() / 2), this.#closed.signal);
      if (this.isClosed) break;
      try {
        const { connection } = await this.#reach();
        this.#adopt(connection);
        for (const restore of [...this.restorers]) restore(connection);
        return connection;
      } catch (error) {
        if (!(error instanceof Refusal) || error.reason !== "failed") return await this.#giveUp("disconnect");
      }
    }
    return await this.#giveUp("shutdown");
  }

  #giveUp(why: "disconnect" | "shutdown"): Promise<undefined> {
    if (!this.isClosed) {
      this.#closed.abort();
      this.#options.onEnd(why);
    }
    return Promise.resolve(undefined);
  }
}

export function originLost(): Refusal {
  return new Refusal("failed", "The connection to the origin is lost.");
}

/**
 * Calls one of `EdgeMethod`. The shape of the answer is not checked. If it holds a `Refusal`, this rejects with that.
 */
export async function ask<Answer>(connection: RtmpClient, method: string, ...args: unknown[]): Promise<Answer> {
  const answer = await connection.call(method, ...args);
  const refusal = refusalIn(answer);
  if (refusal !== undefined) throw refusal;
  return answer as Answer;
}
