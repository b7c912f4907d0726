import { Refusal } from "../../base/refusal.ts";
import { sleep } from "../../base/timers.ts";
import type { LiveSource } from "../../core/playback/playlist.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import { HttpError } from "../../net/http/message.ts";
import { extraPatienceMs, notOnAir } from "../common/on_air.ts";
import type { Ladder, Ladders } from "./ladder.ts";
import type { Packager } from "./packager.ts";
import { added, type LiveWindow, type Numbering } from "./packaging/live_window.ts";
import { type Multivariant, type PlaylistText, withoutEnd } from "./packaging/playlist_text.ts";
import { needsEndSeparately, startingSegmentsFor } from "./player_quirks.ts";
import { type HlsSession, type LivePosition, mediaHeaders } from "./session.ts";

/** Longer than the wait for a keyframe and a first segment, and shorter than hls.js waits for a playlist. */
const FIRST_SEGMENT_PATIENCE_MS = 18_000;
/** How long after the stream itself a rendition may be ready, and still be listed. */
const RENDITION_PATIENCE_MS = 4000;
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

/** A viewer's share of the packagers of a stream and its renditions. */
export class LiveSession implements HlsSession {
  readonly #source: LiveSource;
  readonly #ladders: Ladders;
  #ladder: Ladder;
  #offsets = NO_OFFSETS;
  /** The revision of each playlist that the viewer was last sent. */
  readonly #sentRevisions = new Map<Packager, number>();
  /** Set once the viewer has had a last playlist without its end. It aborts when the viewer asks for the last media. */
  readonly #endings = new Map<Packager, AbortController>();

  private constructor(source: LiveSource, ladders: Ladders) {
    this.#source = source;
    this.#ladders = ladders;
    this.#ladder = ladders.hold(source);
    source.report?.("play");
  }

  /**
   * Resolves once there is a playlist that the player can start from, or rejects with a `Refusal`. `former` is given for
   * a viewer who has been away.
   */
  static async open(
    source: LiveSource,
    ladders: Ladders,
    exchange: Exchange,
    former?: LivePosition,
  ): Promise<LiveSession> {
    const session = new LiveSession(source, ladders);
    try {
      await session.#awaitStart(exchange);
    } catch (error) {
      session[Symbol.dispose]();
      throw error;
    }
    const { id, window } = session.#ladder.main;
    if (former !== undefined) {
      session.#offsets = former.packagerId === id ? former.offsets : offsetsAfter(former, window);
    }
    return session;
  }

  get multivariant(): Multivariant {
    return this.#ladder.multivariant;
  }

  get position(): LivePosition {
    const { id, window } = this.#ladder.main;
    const offsets = this.#offsets;
    return { packagerId: id, offsets, last: added(window.lastNumbers, offsets), atMs: performance.now() };
  }

  get idleMs(): number {
    return Math.max(MIN_IDLE_MS, IDLE_TARGETS * this.#ladder.main.window.targetMs);
  }

  async playlist(exchange: Exchange, index: number): Promise<PlaylistText> {
    const packager = this.#ladder.packagers.at(index);
    if (!packager?.window.hasPlaylist) throw new HttpError(404, "There is no such playlist.");
    const { window } = packager;
    const parameters = new URLSearchParams(exchange.query);
    const [asked, partIndex] = ["_HLS_msn", "_HLS_part"].map((name) => wholeNumber(parameters, name));
    if (!window.hasEnded) {
      if (asked !== undefined) await this.#awaitPart(packager, exchange, asked - this.#offsets.sequence, partIndex);
      else if (partIndex !== undefined) throw new HttpError(400, "_HLS_part needs _HLS_msn.");
      else await this.#awaitPublisher(packager, exchange);
    }
    const ending = this.#endings.get(packager);
    if (ending !== undefined) {
      await sleep(LAST_MEDIA_PATIENCE_MS, AbortSignal.any([ending.signal, exchange.signal]));
    }
    const isNews = (this.#sentRevisions.get(packager) ?? window.revision) !== window.revision;
    this.#sentRevisions.set(packager, window.revision);
    const text = this.#ladder.textOf(packager, this.#offsets === NO_OFFSETS ? undefined : this.#offsets);
    if (!window.hasEnded || !isNews || !needsEndSeparately(exchange)) return text;
    this.#endings.set(packager, new AbortController());
    return withoutEnd(text);
  }

  async sendMedia(exchange: Exchange, fileName: string): Promise<void> {
    const { packagers, main } = this.#ladder;
    const packager = packagers.length > 1 && packagers.find(({ window }) => window.find(fileName)) || main;
    const { window } = packager;
    await this.#block(packager, exchange, () => window.find(fileName) !== "next");
    const parts = window.find(fileName);
    if (typeof parts !== "object") throw new HttpError(404, "There is no such segment, or there is no longer.");
    if (this.#endings.size > 0 && window.isLast(parts)) this.#endings.get(packager)?.abort();
    exchange.reply(200, mediaHeaders(MAX_AGE_SECONDS), parts);
  }

  [Symbol.dispose](): void {
    this.#source.report?.("stop");
    this.#ladders.release(this.#ladder);
  }

  async #awaitStart(exchange: Exchange, mayMove = true): Promise<void> {
    const ladder = this.#ladder;
    const packager = ladder.main;
    const { window } = packager;
    const neededSegments = startingSegmentsFor(exchange);
    for (const one of ladder.packagers) one.needSegments(neededSegments);
    const mustMove = () => mayMove && !ladder.suits(this.#source.renditions?.() ?? []);
    const isReady = ({ window, isStalled }: Packager) =>
      window.open.sequence >= neededSegments || (window.hasPlaylist && isStalled);
    const wait = (limitMs: number) => packager.until(() => isReady(packager) || mustMove(), limitMs, exchange.signal);
    if (!await wait(FIRST_SEGMENT_PATIENCE_MS)) await wait(extraPatienceMs(packager.stream));
    if (mustMove() && !window.hasEnded) {
      this.#ladder = this.#ladders.hold(this.#source);
      this.#ladders.release(ladder);
      return this.#awaitStart(exchange, false);
    }
    if (packager.failure !== undefined) throw packager.failure;
    if (window.hasPlaylist) {
      const others = ladder.packagers.slice(1);
      await Promise.all(others.map((one) => one.until(() => isReady(one), RENDITION_PATIENCE_MS, exchange.signal)));
      return;
    }
    throw window.hasEnded
      ? notOnAir()
      : new Refusal("failed", "The stream has had no audio or video that can be read.");
  }

  #awaitPart(packager: Packager, exchange: Exchange, sequence: number, partIndex: number | undefined): Promise<void> {
    const { window } = packager;
    if (window.isFarAhead(sequence, partIndex)) {
      throw new HttpError(400, "That segment or part is too far ahead to wait for.");
    }
    return this.#block(packager, exchange, () => window.reaches(sequence, partIndex));
  }

  /**
   * While the publisher is away, a viewer who already has the playlist is kept waiting for a change. A player that got
   * the same playlist again would sleep before it asked once more, and would miss the publisher's return by that long.
   */
  async #awaitPublisher(packager: Packager, exchange: Exchange): Promise<void> {
    if (packager.quietMs < MIN_QUIET_MS) return;
    const sentRevision = this.#sentRevisions.get(packager);
    const { window } = packager;
    await packager.until(
      () => window.revision !== sentRevision,
      Math.min(window.targetMs, MAX_HOLD_MS),
      exchange.signal,
    );
  }

  async #block(packager: Packager, exchange: Exchange, isReady: () => boolean): Promise<void> {
    const limitMs = BLOCKING_TARGETS * packager.window.targetMs;
    if (!await packager.until(isReady, limitMs, exchange.signal)) {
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
