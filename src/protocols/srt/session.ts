import { Refusal, type RefusalReason } from "../../base/refusal.ts";
import type { SrtSettings } from "../../config/settings/srt_settings.ts";
import type { Peer } from "../../core/clients/peer.ts";
import type { Router } from "../../core/clients/router.ts";
import { parseStreamPath, StreamSession } from "../../core/clients/stream_session.ts";
import type { Traffic } from "../../core/events/counts.ts";
import type { LiveStream } from "../../core/live/live_stream.ts";
import { playSource } from "../../core/playback/play_source.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
import { getLog, messageOf, stackOf } from "../../log/log.ts";
import type { SocketSession } from "../../net/socket_session.ts";
import type { UdpAddress, UdpSocket } from "../../net/udp/udp_socket.ts";
import { expectPublisher, isOnAirSoon, noticesOf, notOnAir } from "../common/on_air.ts";
import { SrtLink } from "./link.ts";
import { receiveInto, TsSender } from "./media.ts";
import { parseStreamId, type StreamId } from "./stream_id.ts";
import { decodeText, describeRejection, ExtensionType, type Handshake, Rejection } from "./wire/handshake.ts";
import { considerConclusion, encodeRejection } from "./wire/negotiation.ts";

const REJECTIONS: Readonly<Record<RefusalReason, number>> = {
  "denied": Rejection.forbidden,
  "bad-name": Rejection.badRequest,
  "not-found": Rejection.notFound,
  "invalid-structure": Rejection.unsupportedMedia,
  "no-supported-track": Rejection.unsupportedMedia,
  "limit": Rejection.overload,
  "failed": Rejection.down,
};

/** libsrt gives up on a call after 3 s, and a refusal has to reach it before that. */
const ON_AIR_PATIENCE_MS = 2000;
/** A receiver delivers each packet at the pace at which it was sent, so a file is sent only a little ahead. */
const FILE_AHEAD_MS = 100;

const log = getLog("server");

/** What all the callers of one port share. */
export interface Listening {
  readonly router: Router;
  readonly socket: UdpSocket;
  readonly settings: SrtSettings;
}

/** One caller, from its conclusion on. It passes the gates before it is answered, so that a refusal can carry its reason. */
export class SrtSession implements Peer, SocketSession {
  /** Set once the caller has been accepted. */
  link: SrtLink | undefined;
  readonly #listening: Listening;
  readonly #request: Handshake;
  readonly #address: UdpAddress;
  readonly #gone = new AbortController();
  #answer: Uint8Array | undefined;
  #session: StreamSession | undefined;

  constructor(listening: Listening, request: Handshake, address: UdpAddress, readonly socketId: number) {
    this.#listening = listening;
    this.#request = request;
    this.#address = address;
  }

  get traffic(): Traffic {
    return this.link?.traffic ?? { bytesIn: 0, bytesOut: 0 };
  }

  /** Resolves when the caller has been refused or has gone. */
  async run(): Promise<void> {
    try {
      await this.#serve();
    } catch (error) {
      if (!(error instanceof Refusal)) log.error(`Internal error: ${stackOf(error)}`);
      if (this.link === undefined) this.#refuse(rejectionOf(error));
    } finally {
      this.close();
      this.#session?.close();
    }
  }

  /** A caller repeats its conclusion until an answer reaches it. */
  answerAgain(): void {
    if (this.#answer !== undefined) this.#listening.socket.send(this.#answer, this.#address);
  }

  /** The link has its own timer, and the gates have their own deadlines. */
  check(): void {}

  close(): void {
    this.#gone.abort();
    this.link?.close();
  }

  async #serve(): Promise<void> {
    const { router, socket, settings } = this.#listening;
    const outcome = considerConclusion(this.#request, settings, this.socketId);
    if (typeof outcome === "number") return this.#refuse(outcome);
    const { mode, path, query, host } = this.#readStreamId();
    if (mode === undefined) return this.#refuse(Rejection.badMode);
    if (path === undefined) {
      return this.#refuse(
        Rejection.badRequest,
        "its stream id names no application/stream, and <SRT> has no <DefaultStream>",
      );
    }
    const where = parseStreamPath(path, query);
    const who = { ip: this.#address.ip, localIp: socket.address.ip, protocol: "srt", isEncoder: mode === "publish" };
    const session = this.#session = await StreamSession.connect(router, where, {
      ...who,
      ...host && { url: `srt://${host}/${where.app}` },
    }, this);
    const accept = () => {
      if (this.#gone.signal.aborted) throw new Refusal("denied", "The client was disconnected.");
      this.#answer = outcome.acceptance;
      this.answerAgain();
      return this.link = new SrtLink(outcome.agreement, socket, this.#address, performance.now());
    };
    let error: Error | undefined;
    if (mode === "publish") {
      const publication = await session.publish();
      error = await receiveInto(accept(), publication);
    } else {
      const source = await session.play();
      if (source.kind === "live") await this.#awaitPublisher(source.open());
      error = await this.#play(accept(), source, new URLSearchParams(query).get("tracks") === "all");
    }
    if (error !== undefined) log.warning(`The SRT connection of ${this.#address.ip} has ended: ${messageOf(error)}`);
  }

  /** A stream that is pulled for its viewers may take longer than the caller waits. It is then accepted on trust. */
  async #awaitPublisher(stream: LiveStream): Promise<void> {
    const { signal } = this.#gone;
    if (stream.pullsOnDemand > 0) return expectPublisher(stream, signal, () => this.link?.close(notOnAir()));
    if (!await isOnAirSoon(stream, signal, ON_AIR_PATIENCE_MS)) throw notOnAir();
  }

  async #play(link: SrtLink, source: PlaySource, wantsExtraVideo: boolean): Promise<Error | undefined> {
    const sender = new TsSender(link, noticesOf(source), wantsExtraVideo);
    link.closed.then(() => this.#gone.abort());
    await playSource(source, sender, { signal: this.#gone.signal, aheadMs: FILE_AHEAD_MS });
    sender.flush();
    link.end();
    return link.closed;
  }

  /** The settings can stand in for an id that a device does not let its user choose. */
  #readStreamId(): StreamId {
    const { streamsById, defaultStream } = this.#listening.settings;
    const text = decodeText(this.#request.extensions.get(ExtensionType.streamId));
    const id = parseStreamId(streamsById.get(text.trim()) ?? text);
    if (id.path !== undefined || defaultStream === undefined) return id;
    const usual = parseStreamId(defaultStream);
    return { ...usual, mode: id.mode, query: [usual.query, id.query].filter(Boolean).join("&") };
  }

  /** The stream id is not logged, because it may hold a key. */
  #refuse(reason: number, why: string = describeRejection(reason)): void {
    if (reason !== Rejection.notFound) log.warning(`The SRT caller at ${this.#address.ip} was refused: ${why}`);
    this.#answer = encodeRejection(this.#request, reason);
    this.answerAgain();
  }
}

function rejectionOf(error: unknown): number {
  if (!(error instanceof Refusal)) return Rejection.down;
  return error.details.isTaken ? Rejection.conflict : REJECTIONS[error.reason];
}
