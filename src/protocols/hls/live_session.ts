import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { LiveSource } from "../../core/playback/playlist.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpError } from "../../net/http/message.ts";
import { notOnAir } from "../common/on_air.ts";
import type { Packager, Packagers } from "./packager.ts";
import { added, type LiveWindow, type Numbering } from "./packaging/live_window.ts";
import { type PlaylistText, type Variant, withoutEnd } from "./packaging/playlist_text.ts";
import { needsEndSeparately, startingSegmentsFor } from "./player_quirks.ts";
import { type HlsSession, type LivePosition, mediaHeaders } from "./session.ts";

/** Longer than the wait for a keyframe and a first segment, and shorter than hls.js waits for a playlist. */
const FIRST_SEGMENT_PATIENCE_MS = 18_000;
/** In target durations, as the second edition of RFC 8216 has it. */
const BLOCKING_TARGETS = 3;
/** Frames that stop for this long mean that the publisher is away, and not just between two of them. */
const MIN_QUIET_MS = 500;
/** Well under the 10 s for which hls.js waits for a playlist. */
const MAX_HOLD_MS = 4000;
/** How long the end of the playlist is kept from a viewer that has yet to ask for the last media. */
const LAST_MEDIA_PATIENCE_MS = 1000;
const NO_OFFSETS: Numbering = { sequence: 0, discontinuity: 0 };
const IDLE_TARGETS = 4;
const MIN_IDLE_MS = 10_000;
const MAX_AGE_SECONDS = 300;

/** A viewer's share of a stream's packager. */
export class LiveSession implements HlsSession {
  readonly #source: LiveSource;
  readonly #packagers: Packagers;
  #packager: Packager;
  #offsets = NO_OFFSETS;
  /** The revision of the playlist that the viewer was last sent. */
  #sentRevision: number | undefined;
  /** Set once the viewer has had the last playlist without its end. It aborts when the viewer asks for the last media. */
  #ending: AbortController | undefined;

  private constructor(source: LiveSource, packagers: Packagers) {
    this.#source = source;
    this.#packagers = packagers;
    this.#packager = packagers.hold(source.open());
    source.report?.("play");
  }

  /**
   * Resolves once there is a playlist that the player can start from, or rejects with a `Refusal`. `former` is given for
   * a viewer who has been away.
   */
  static async open(
    source: LiveSource,
    packagers: Packagers,
    exchange: Exchange,
    former?: LivePosition,
  ): Promise<LiveSession> {
    const session = new LiveSession(source, packagers);
    try {
      await session.#awaitStart(exchange);
    } catch (error) {
      session[Symbol.dispose]();
      throw error;
    }
    const { id, window } = session.#packager;
    if (former !== undefined) {
      session.#offsets = former.packagerId === id ? former.offsets : offsetsAfter(former, window);
    }
    return session;
  }

  get variant(): Variant {
    return this.#packager.variant;
  }

  get position(): LivePosition {
    const { id, window } = this.#packager;
    const offsets = this.#offsets;
    return { packagerId: id, offsets, last: added(window.lastNumbers, offsets), atMs: performance.now() };
  }

  get idleMs(): number {
    return Math.max(MIN_IDLE_MS, IDLE_TARGETS * this.#packager.window.targetMs);
  }

  async playlist(exchange: Exchange): Promise<PlaylistText> {
    const { window } = this.#packager;
    const parameters = new URLSearchParams(exchange.query);
    const [asked, partIndex] = ["_HLS_msn", "_HLS_part"].map((name) => wholeNumber(parameters, name));
    if (!window.hasEnded) {
      if (asked !== undefined) await this.#awaitPart(exchange, asked - this.#offsets.sequence, partIndex);
      else if (partIndex !== undefined) throw new HttpError(400, "_HLS_part needs _HLS_msn.");
      else await this.#awaitPublisher(exchange);
    }
    if (this.#ending !== undefined) {
      await sleep(LAST_MEDIA_PATIENCE_MS, AbortSignal.any([this.#ending.signal, exchange.signal]));
    }
    const isNews = (this.#sentRevision ?? window.revision) !== window.revision;
    this.#sentRevision = window.revision;
    const text = this.#offsets === NO_OFFSETS ? window.text : window.renumbered(this.#offsets);
    if (!window.hasEnded || !isNews || !needsEndSeparately(exchange)) return text;
    this.#ending = new AbortController();
    return withoutEnd(text);
  }

  async sendMedia(exchange: Exchange, fileName: string): Promise<void> {
    const { window } = this.#packager;
    await this.#block(exchange, () => window.find(fileName) !== "next");
    const parts = window.find(fileName);
    if (typeof parts !== "object") throw new HttpError(404, "There is no such segment, or there is no longer.");
    if (this.#ending !== undefined && window.isLast(parts)) this.#ending.abort();
    exchange.reply(200, mediaHeaders(MAX_AGE_SECONDS), parts);
  }

  [Symbol.dispose](): void {
    this.#source.report?.("stop");
    this.#packagers.release(this.#packager);
  }

  async #awaitStart(exchange: Exchange, mayMove = true): Promise<void> {
    const packager = this.#packager;
    const { window } = packager;
    const neededSegments = startingSegmentsFor(exchange);
    packager.needSegments(neededSegments);
    const mustMove = () => mayMove && packager.isSuperseded;
    const isReady = () => window.open.sequence >= neededSegments || (window.hasPlaylist && packager.isStalled);
    await packager.until(() => isReady() || mustMove(), FIRST_SEGMENT_PATIENCE_MS, exchange.signal);
    if (mustMove() && !window.hasEnded) {
      this.#packager = this.#packagers.hold(packager.stream);
      this.#packagers.release(packager);
      return this.#awaitStart(exchange, false);
    }
    if (packager.failure !== undefined) throw packager.failure;
    if (window.hasPlaylist) return;
    throw window.hasEnded
      ? notOnAir()
      : new Refusal("failed", "The stream has had no audio or video that can be read.");
  }

  #awaitPart(exchange: Exchange, sequence: number, partIndex: number | undefined): Promise<void> {
    const { window } = this.#packager;
    if (window.isFarAhead(sequence, partIndex)) {
      throw new HttpError(400, "That segment or part is too far ahead to wait for.");
    }
    return this.#block(exchange, () => window.reaches(sequence, partIndex));
  }

  /**
   * While the publisher is away, a viewer who already has the playlist is kept waiting for a change. A player that got
   * the same playlist again would sleep before it asked once more, and would miss the publisher's return by that long.
   */
  async #awaitPublisher(exchange: Exchange): Promise<void> {
    const packager = this.#packager;
    if (packager.quietMs < MIN_QUIET_MS) return;
    const sentRevision = this.#sentRevision;
    const { window } = packager;
    await packager.until(
      () => window.revision !== sentRevision,
      Math.min(window.targetMs, MAX_HOLD_MS),
      exchange.signal,
    );
  }

  async #block(exchange: Exchange, isReady: () => boolean): Promise<void> {
    const limitMs = BLOCKING_TARGETS * this.#packager.window.targetMs;
    if (!await this.#packager.until(isReady, limitMs, exchange.signal)) {
      throw new HttpError(503, "The stream has not got that far.");
    }
  }
}

/**
 * Each packager counts from 0, and a player ignores segments whose numbers it has seen. These offsets make the new
 * window look like a later part of the old playlist, with a discontinuity in the part that the viewer missed.
 */
function offsetsAfter({ last, atMs }: LivePosition, { firstNumbers, targetMs }: LiveWindow): Numbering {
  const missedSegments = Math.floor((performance.now() - atMs) / targetMs);
  return {
    sequence: last.sequence + 1 + missedSegments - firstNumbers.sequence,
    discontinuity: last.discontinuity + 1 - firstNumbers.discontinuity,
  };
}

function wholeNumber(parameters: URLSearchParams, name: string): number | undefined {
  const text = parameters.get(name);
  if (text !== null && !/^\d{1,20}$/.test(text)) throw new HttpError(400, `${name} must be a whole number.`);
  return text === null ? undefined : Number(text);
}
