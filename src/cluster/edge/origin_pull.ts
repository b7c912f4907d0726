import { Refusal } from "../../base/refusal.ts";
import { BackOff, sleep } from "../../base/timers.ts";
import type { ApplicationContext } from "../../core/clients/context.ts";
import type { Counts } from "../../core/events/counts.ts";
import { publishedOnDemand } from "../../core/jobs/connector.ts";
import type { LiveStream, Publication } from "../../core/live/live_stream.ts";
import { type Log, messageOf, quote } from "../../log/log.ts";
import { startPulling } from "../../protocols/rtmp/client/pull.ts";
import { type RtmpClient, throwIfError } from "../../protocols/rtmp/client/rtmp_client.ts";
import { PULLING_STATUS } from "../../protocols/rtmp/wire/edge_protocol.ts";
import { StatusError } from "../../protocols/rtmp/wire/pending_calls.ts";
import type { LinkOptions } from "./destination.ts";

/** Connects to the server that has the stream. Resolves to `undefined` while no server has it. */
export type FeedDialer = (
  options: LinkOptions,
) => Promise<{ readonly connection: RtmpClient; readonly streamName: string } | undefined>;

/** The application whose log and traffic a pull belongs to. */
type PullOwner = Pick<ApplicationContext, "log" | "counts">;

/** A pull outlasts its last viewer by this long, so that a viewer who reconnects does not cause a new pull. */
const LINGER_MS = 2000;
const CHECK_EVERY_MS = 500;
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 1000;
/** Shorter than a stream's grace period, so that another origin can take over within it. */
const SILENCE_MS = 4000;

/** The live streams that are fed from other servers: each by one connection, for as long as anyone here watches it. */
export class OriginPulls {
  readonly #all = new Map<LiveStream, OriginPull>();
  readonly #ending = new Set<Promise<void>>();
  #checkTimer: ReturnType<typeof setInterval> | undefined;

  get size(): number {
    return this.#all.size;
  }

  of(stream: LiveStream): OriginPull | undefined {
    return this.#all.get(stream);
  }

  /** Starts pulling the stream. If it is being pulled already, `dial` is used from its next connection on. */
  feed(stream: LiveStream, dial: FeedDialer, application: PullOwner): void {
    const pull = this.#all.get(stream) ?? new OriginPull(stream, dial, application);
    pull.dial = dial;
    pull.watchedAtMs = performance.now();
    this.#all.set(stream, pull);
    this.#checkTimer ??= setInterval(() => this.#check(performance.now()), CHECK_EVERY_MS);
  }

  async close(): Promise<void> {
    for (const stream of this.#all.keys()) this.#drop(stream);
    await Promise.all(this.#ending);
  }

  #check(nowMs: number): void {
    for (const [stream, pull] of this.#all) {
      if (stream.watcherCount > 1) pull.watchedAtMs = nowMs;
      else if (nowMs - pull.watchedAtMs > LINGER_MS) this.#drop(stream);
    }
  }

  #drop(stream: LiveStream): void {
    const ending = this.#all.get(stream)!.stop().finally(() => this.#ending.delete(ending));
    this.#ending.add(ending);
    this.#all.delete(stream);
    if (this.#all.size > 0) return;
    clearInterval(this.#checkTimer);
    this.#checkTimer = undefined;
  }
}

/** Feeds one stream. When the connection is lost, its viewers wait out the grace period as for a lost publisher. */
export class OriginPull {
  dial: FeedDialer;
  watchedAtMs = 0;
  readonly #stream: LiveStream;
  readonly #log: Log;
  readonly #counts: Counts;
  readonly #unwatch: () => void;
  readonly #target: Publication;
  readonly #done: Promise<void>;
  #attempt = new AbortController();
  #problem: string | undefined;
  #isStopped = false;

  constructor(stream: LiveStream, dial: FeedDialer, application: PullOwner) {
    this.dial = dial;
    this.#stream = stream;
    this.#log = application.log;
    this.#counts = application.counts;
    stream.pullsOnDemand++;
    this.#unwatch = stream.watch(() => {});
    this.#target = publishedOnDemand(() => stream.seize({ isServer: true, displaced: () => this.restart() }));
    this.#done = this.#run();
  }

  /** Stops publishing the stream at once, and connects again. */
  restart(): void {
    this.#target.end("lost");
    this.#attempt.abort();
  }

  stop(): Promise<void> {
    this.#isStopped = true;
    this.#stream.pullsOnDemand--;
    this.#target.end("stopped");
    this.#attempt.abort();
    this.#unwatch();
    return this.#done;
  }

  async #run(): Promise<void> {
    const backOff = new BackOff(FIRST_RETRY_MS, LAST_RETRY_MS);
    while (!this.#isStopped) {
      const { signal } = this.#attempt = new AbortController();
      const startMs = performance.now();
      try {
        const feed = await this.dial({ signal, silenceMs: SILENCE_MS });
        if (feed === undefined) await sleep(Infinity, signal);
        else await this.#receive(feed.connection, feed.streamName, signal);
      } catch (error) {
        this.#target.end("lost");
        if (!signal.aborted) this.#failed(error);
        await sleep(backOff.after(performance.now() - startMs), signal);
      }
    }
  }

  /** Rejects when the connection ends. */
  async #receive(connection: RtmpClient, streamName: string, signal: AbortSignal): Promise<never> {
    signal.addEventListener("abort", () => connection.cut());
    if (signal.aborted) connection.cut();
    const { key } = this.#stream;
    const stopMeter = this.#counts.meter(connection);
    let isOnDemand = false;
    try {
      await startPulling(connection, {
        name: streamName,
        signal,
        target: this.#target,
        warn: (problem) => this.#log.warning(`Stream ${quote(key)}: its ${problem}`),
        onStatus: (info) => {
          throwIfError(info);
          if (info.code === `NetStream.${PULLING_STATUS}` && !isOnDemand) {
            isOnDemand = true;
            this.#stream.jobsOnDemand++;
          }
          if (info.code !== "NetStream.Play.Start") return;
          this.#problem = undefined;
          this.#log.info(`Pulling ${quote(key)} from ${connection.origin}`);
        },
      });
      throw await connection.closed;
    } finally {
      connection.cut();
      stopMeter();
      if (isOnDemand) this.#stream.jobsOnDemand--;
    }
  }

  #failed(error: unknown): void {
    // A server's description may quote a secret.
    const problem = error instanceof StatusError
      ? error.code
      : (error instanceof Refusal ? error.details.note : undefined) ?? messageOf(error);
    if (problem !== this.#problem) {
      this.#log.warning(`Pulling ${quote(this.#stream.key)} failed, and will be tried again: ${problem}`);
    }
    this.#problem = problem;
  }
}
