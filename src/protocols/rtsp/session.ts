import { Refusal, type RefusalReason } from "../../base/refusal.ts";
import type { Peer } from "../../core/clients/peer.ts";
import type { Router } from "../../core/clients/router.ts";
import { parseStreamPath, StreamSession } from "../../core/clients/stream_session.ts";
import type { Traffic } from "../../core/events/counts.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import { playSource } from "../../core/playback/play_source.ts";
import { getLog, messageOf, stackOf } from "../../log/log.ts";
import type { Socket } from "../../net/link.ts";
import type { SocketInfo, SocketSession } from "../../net/socket_session.ts";
import { expectPublisher, noticesOf, notOnAir } from "../common/on_air.ts";
import { RtspConnection } from "./connection.ts";
import { RtspViewer } from "./viewer.ts";
import { type MediaDescription, parseDescription } from "./wire/description.ts";
import { type IncomingTrack, incomingTracks } from "./wire/incoming_media.ts";
import { encodeMessage, numberIn, type RtspHeaders, type RtspMessage } from "./wire/message.ts";

type Answer = readonly [status: string, headers?: RtspHeaders, body?: string];

const OK = "200 OK";
const WRONG_STATE: Answer = ["455 Method Not Valid in This State"];
const STATUSES: Readonly<Record<RefusalReason, string>> = {
  "denied": "403 Forbidden",
  "bad-name": "400 Bad Request",
  "not-found": "404 Not Found",
  "invalid-structure": "415 Unsupported Media Type",
  "no-supported-track": "415 Unsupported Media Type",
  "limit": "503 Service Unavailable",
  "failed": "503 Service Unavailable",
};
const METHODS = "OPTIONS, DESCRIBE, ANNOUNCE, SETUP, PLAY, RECORD, GET_PARAMETER, TEARDOWN";
const MAX_WAITING_REQUESTS = 8;
/** From connecting until `PLAY` or `RECORD`. It is longer than a gate may take. */
const SETUP_TIMEOUT_MS = 45_000;
const PUBLISHER_SILENCE_MS = 10_000;
const FILE_AHEAD_MS = 500;

const log = getLog("server");

/** One connection, which publishes or plays one stream. Its media travels on the connection itself. */
export class RtspSession implements SocketSession, Peer {
  readonly #router: Router;
  readonly #info: SocketInfo;
  readonly #connection: RtspConnection;
  readonly #id = crypto.randomUUID().slice(0, 8);
  readonly #gone = new AbortController();
  readonly #startMs = performance.now();
  #work: Promise<void> = Promise.resolve();
  #waitingCount = 0;
  #session: StreamSession | undefined;
  #viewer: RtspViewer | undefined;
  #publishing: {
    readonly publication: Publication;
    readonly media: MediaDescription[];
    readonly tracks: IncomingTrack[];
  } | undefined;
  #isRecording = false;

  constructor(router: Router, socket: Socket, info: SocketInfo) {
    this.#router = router;
    this.#info = info;
    this.#connection = new RtspConnection(socket);
  }

  get traffic(): Traffic {
    return { ...this.#connection.traffic, droppedMessages: this.#viewer?.droppedMessages };
  }

  async run(): Promise<void> {
    await this.#connection.run((request) => this.#enqueue(request));
    const { failure } = this.#connection.link;
    if (failure !== undefined) log.warning(`The RTSP connection of ${this.#info.ip} has ended: ${messageOf(failure)}`);
    this.#gone.abort();
    // A `TEARDOWN` may have come with the last bytes.
    await this.#work;
    this.#session?.close();
  }

  check(nowMs: number): void {
    const { link, mediaAtMs } = this.#connection;
    link.check(nowMs);
    if (this.#isRecording && nowMs - mediaAtMs > PUBLISHER_SILENCE_MS) {
      link.cut(new Error(`No media has arrived for ${PUBLISHER_SILENCE_MS / 1000} s`));
    }
    if (this.#isRecording || this.#viewer?.isPlaying || nowMs - this.#startMs <= SETUP_TIMEOUT_MS) return;
    link.cut(new Error(`It has neither played nor published within ${SETUP_TIMEOUT_MS / 1000} s`));
  }

  close(): void {
    this.#gone.abort();
    this.#connection.link.end();
  }

  limitBandwidth(inBytesPerSecond: number | undefined, outBytesPerSecond: number | undefined): void {
    const { link } = this.#connection;
    if (inBytesPerSecond !== undefined) link.limitReading(inBytesPerSecond);
    if (outBytesPerSecond !== undefined) link.outbox.throttle.bytesPerSecond = outBytesPerSecond;
  }

  /** Requests are answered in order, though a gate makes one wait. */
  #enqueue(request: RtspMessage): void {
    if (++this.#waitingCount > MAX_WAITING_REQUESTS) {
      throw new Error(`More than ${MAX_WAITING_REQUESTS} requests wait for their answers`);
    }
    this.#work = this.#work.then(async () => {
      let isRefused = false;
      const [status, headers, body] = await this.#answer(request).catch((error): Answer => {
        if (!(error instanceof Refusal)) log.error(`Internal error: ${stackOf(error)}`);
        // The message and the URL may hold a key.
        else if (error.reason !== "not-found") {
          log.warning(`The RTSP client at ${this.#info.ip} was refused: ${error.reason}`);
        }
        isRefused = true;
        return [STATUSES[error instanceof Refusal ? error.reason : "failed"]];
      });
      const [method] = request.words;
      this.#connection.link.outbox.write(
        encodeMessage(
          `RTSP/1.0 ${status}`,
          { CSeq: request.headers.get("cseq"), Server: "Afterglow", ...headers },
          body,
        ),
      );
      if (method === "PLAY" && status === OK) this.#viewer?.play();
      if (method === "TEARDOWN" || isRefused) this.close();
      this.#waitingCount--;
    });
  }

  async #answer(request: RtspMessage): Promise<Answer> {
    const [method, url, version] = request.words;
    const session = { Session: this.#id };
    if (version !== "RTSP/1.0") return ["505 RTSP Version Not Supported"];
    switch (method) {
      case "OPTIONS":
        return [OK, { Public: METHODS }];
      case "GET_PARAMETER":
        return [OK, session];
      case "DESCRIBE":
        return this.#session === undefined || this.#viewer !== undefined ? await this.#describe(request) : WRONG_STATE;
      case "ANNOUNCE":
        return this.#session === undefined ? await this.#announce(request) : WRONG_STATE;
      case "SETUP":
        return this.#setUp(url, request.headers.get("transport") ?? "");
      case "PLAY": {
        const tracks = this.#viewer?.tracks.filter(({ channel }) => channel !== undefined) ?? [];
        const starts = tracks.map(({ kind, originTicks }) => `url=${baseOf(url)}${kind};seq=0;rtptime=${originTicks}`)
          .join();
        return tracks.length === 0
          ? WRONG_STATE
          : [OK, { ...session, Range: "npt=0.000-", "RTP-Info": this.#viewer?.isPlaying ? undefined : starts }];
      }
      case "RECORD":
        this.#isRecording = this.#publishing !== undefined;
        this.#connection.mediaAtMs = performance.now();
        return this.#isRecording ? [OK, session] : WRONG_STATE;
      case "TEARDOWN":
        for (const track of this.#publishing?.tracks ?? []) track.flush();
        this.#publishing?.publication.end("stopped");
        return [OK];
    }
    return ["501 Not Implemented", { Public: METHODS }];
  }

  async #connect({ words: [method, url], headers }: RtspMessage): Promise<StreamSession> {
    const [, host = "", path = "", query = ""] = /^rtsp:\/\/(?:[^/?]*@)?([^/?]*)([^?]*)\??(.*)$/is.exec(url) ?? [];
    const where = parseStreamPath(path, query);
    const { ip, localIp } = this.#info;
    const who = {
      ip,
      localIp,
      protocol: "rtsp",
      url: `rtsp://${host}/${where.app}`,
      agent: headers.get("user-agent") ?? "",
      isEncoder: method === "ANNOUNCE",
    };
    return this.#session = await StreamSession.connect(this.#router, where, who, this);
  }

  async #describe(request: RtspMessage): Promise<Answer> {
    if (this.#viewer === undefined) {
      const source = await (await this.#connect(request)).play();
      const viewer = this.#viewer = new RtspViewer(this.#connection.link, noticesOf(source));
      const { signal } = this.#gone;
      if (source.kind === "live") expectPublisher(source.open(), signal, () => viewer.end(notOnAir()));
      playSource(source, viewer, { signal, aheadMs: FILE_AHEAD_MS }).then(
        () => viewer.end(viewer.tracks.length === 0 && signal.aborted ? notOnAir() : undefined),
        (error) => viewer.end(error),
      );
    }
    return [
      OK,
      { "Content-Base": baseOf(request.words[1]), "Content-Type": "application/sdp" },
      await this.#viewer.described,
    ];
  }

  async #announce(request: RtspMessage): Promise<Answer> {
    const { media } = parseDescription(request.body);
    const session = await this.#connect(request);
    const { tracks, leftOut } = incomingTracks(media, {
      write: (frame) => publication.write(frame),
      notice: (key, text) => publication.notice(key, text),
    });
    if (tracks.length === 0) {
      log.warning(`The RTSP publisher at ${this.#info.ip} has no usable track: ${leftOut.join("; ")}`);
      throw new Refusal("no-supported-track", "No track can be used.");
    }
    const publication = await session.publish();
    leftOut.forEach((text, at) => publication.notice(`rtsp-track-${at}`, text));
    this.#publishing = { publication, media, tracks };
    return [OK];
  }

  #setUp(url: string, offers: string): Answer {
    // Clients that prefer UDP try TCP after this answer.
    const offer = offers.split(",").find((one) => /^\s*RTP\/AVP\/TCP\b/i.test(one));
    if (offer === undefined) return ["461 Unsupported Transport"];
    const controls = this.#publishing?.media.map(({ control }) => control) ??
      this.#viewer?.tracks.map(({ kind }) => kind);
    if (controls === undefined || this.#isRecording || this.#viewer?.isPlaying) return WRONG_STATE;
    const at = controls.length === 1
      ? 0
      : controls.findIndex((control) => url === control || url.endsWith(`/${control}`));
    if (at < 0) return [STATUSES["not-found"]];
    const channel = Math.min(numberIn(offer, "interleaved") ?? 2 * at, 254);
    const incoming = this.#publishing?.tracks.find(({ description }) => description === this.#publishing?.media[at]);
    if (incoming !== undefined) this.#connection.route(channel, incoming);
    if (this.#viewer !== undefined) this.#viewer.tracks[at].channel = channel;
    const mode = this.#publishing === undefined ? "" : ";mode=record";
    return [OK, {
      Session: `${this.#id};timeout=60`,
      Transport: `RTP/AVP/TCP;unicast;interleaved=${channel}-${channel + 1}${mode}`,
    }];
  }
}

/** The query is left out, since the gates have been passed and clients disagree on where a control goes beside one. */
function baseOf(url: string): string {
  return `${url.split("?")[0].replace(/\/$/, "")}/`;
}
