import { Refusal } from "../../base/refusal.ts";
import type { LiveSource } from "../../core/playback/playlist.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpError } from "../../net/http/message.ts";
import { notOnAir } from "../common/on_air.ts";
import type { Packager, Packagers } from "./packager.ts";
import type { PlaylistText, Variant } from "./packaging/playlist_text.ts";
import { type HlsSession, mediaHeaders } from "./session.ts";

/** Longer than the wait for a keyframe and a first segment, and shorter than hls.js waits for a playlist. */
const FIRST_SEGMENT_PATIENCE_MS = 18_000;
/** In target durations, as the second edition of RFC 8216 has it. */
const BLOCKING_TARGETS = 3;
const IDLE_TARGETS = 4;
const MIN_IDLE_MS = 10_000;
const MAX_AGE_SECONDS = 300;

/** A viewer's share of a stream's packager. */
export class LiveSession implements HlsSession {
  readonly canResume = false;
  readonly #source: LiveSource;
  readonly #packagers: Packagers;
  readonly #packager: Packager;

  private constructor(source: LiveSource, packagers: Packagers) {
    this.#source = source;
    this.#packagers = packagers;
    this.#packager = packagers.hold(source.open());
    source.report?.("play");
  }

  /** Resolves once there is a playlist, or rejects with a `Refusal`. */
  static async open(source: LiveSource, packagers: Packagers, signal: AbortSignal): Promise<LiveSession> {
    const session = new LiveSession(source, packagers);
    const packager = session.#packager;
    const { window } = packager;
    await packager.until(() => window.hasPlaylist, FIRST_SEGMENT_PATIENCE_MS, signal);
    if (window.hasPlaylist && packager.failure === undefined) return session;
    const failure = packager.failure ??
      (window.hasEnded ? notOnAir() : new Refusal("failed", "The stream has had no audio or video that can be read."));
    session[Symbol.dispose]();
    throw failure;
  }

  get variant(): Variant {
    return this.#packager.window.variant;
  }

  get idleMs(): number {
    return Math.max(MIN_IDLE_MS, IDLE_TARGETS * this.#packager.window.targetMs);
  }

  async playlist(exchange: Exchange): Promise<PlaylistText> {
    const { window } = this.#packager;
    const parameters = new URLSearchParams(exchange.query);
    const [sequence, partIndex] = ["_HLS_msn", "_HLS_part"].map((name) => wholeNumber(parameters, name));
    if (window.hasEnded) return window.text;
    if (sequence === undefined) {
      if (partIndex !== undefined) throw new HttpError(400, "_HLS_part needs _HLS_msn.");
    } else if (window.isFarAhead(sequence, partIndex)) {
      throw new HttpError(400, "That segment or part is too far ahead to wait for.");
    } else await this.#block(exchange, () => window.reaches(sequence, partIndex));
    return window.text;
  }

  async sendMedia(exchange: Exchange, fileName: string): Promise<void> {
    const { window } = this.#packager;
    await this.#block(exchange, () => window.find(fileName) !== "next");
    const parts = window.find(fileName);
    if (typeof parts !== "object") throw new HttpError(404, "There is no such segment, or there is no longer.");
    exchange.reply(200, mediaHeaders(MAX_AGE_SECONDS), parts);
  }

  [Symbol.dispose](): void {
    this.#source.report?.("stop");
    this.#packagers.release(this.#packager);
  }

  async #block(exchange: Exchange, isReady: () => boolean): Promise<void> {
    const limitMs = BLOCKING_TARGETS * this.#packager.window.targetMs;
    if (!await this.#packager.until(isReady, limitMs, exchange.signal)) {
      throw new HttpError(503, "The stream has not got that far.");
    }
  }
}

function wholeNumber(parameters: URLSearchParams, name: string): number | undefined {
  const text = parameters.get(name);
  if (text !== null && !/^\d{1,20}$/.test(text)) throw new HttpError(400, `${name} must be a whole number.`);
  return text === null ? undefined : Number(text);
}
