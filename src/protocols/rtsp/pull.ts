/** Pulls a stream from a camera or another RTSP server. */

import { randomInt } from "node:crypto";
import { joinBytes } from "../../base/bytes.ts";
import { plainIp } from "../../base/ip.ts";
import type { Traffic } from "../../core/events/counts.ts";
import { publishedOnDemand, type RelayAttempt, type Remote } from "../../core/jobs/connector.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import { keepOutOfLogs } from "../../log/secrets.ts";
import { encodeCanonicalName, encodeReceiverReport } from "../../media/rtp/rtcp.ts";
import { dial } from "../../net/dial.ts";
import { RtspClient, type RtspResponse } from "./client.ts";
import { parseRtspUrl, type RtspUrl } from "./rtsp_url.ts";
import { UdpTrack } from "./udp_track.ts";
import { controlUrl, parseDescription } from "./wire/description.ts";
import { type IncomingTrack, incomingTracks } from "./wire/incoming_media.ts";
import { encodeInterleaved, numberIn } from "./wire/message.ts";

const SILENCE_MS = 10_000;
const CHECK_EVERY_MS = 500;
const REPORT_EVERY_MS = 5000;
/** Some cameras state no timeout and drop a session after 30 s. */
const MOST_KEEP_ALIVE_MS = 20_000;
const UNSUPPORTED_TRANSPORT = 461;
const MAX_REDIRECTS = 5;

class Redirect extends Error {
  constructor(readonly location: string) {
    super(`The server redirects more than ${MAX_REDIRECTS} times`);
  }
}

/** The `Connector` for `rtsp://` and `rtsps://` URLs. */
export function rtspRemote(text: string): Remote {
  const url = parseRtspUrl(text);
  const { origin, hostname, port, credentials } = url;
  if (credentials !== undefined) keepOutOfLogs(credentials.password);
  return {
    id: JSON.stringify(url),
    origin,
    hostname,
    port,
    pull: (claim, attempt) => pullRedirected(url, publishedOnDemand(claim), attempt),
  };
}

/** A recorder often sends its clients on to another port. The password follows only to the same host, and never out of TLS. */
async function pullRedirected(url: RtspUrl, target: Publication, attempt: RelayAttempt): Promise<void> {
  for (let count = 0;; count++) {
    try {
      return await pull(url, target, attempt);
    } catch (error) {
      if (!(error instanceof Redirect) || count === MAX_REDIRECTS) throw error;
      const next = parseRtspUrl(error.location);
      attempt.checkReach(next);
      const isTrusted = next.hostname === url.hostname && (next.isSecure || !url.isSecure);
      url = {
        ...next,
        credentials: next.credentials ?? (isTrusted ? url.credentials : undefined),
        prefersUdp: url.prefersUdp,
      };
    }
  }
}

async function pull(url: RtspUrl, target: Publication, attempt: RelayAttempt): Promise<void> {
  const { signal } = attempt;
  const socket = await dial(url, signal);
  const client = new RtspClient(socket, url.credentials);
  const source = new Source(client, url, plainIp(socket.remoteAddr.hostname));
  const stop = () => source.stop();
  signal.addEventListener("abort", stop);
  attempt.meter(source);
  try {
    signal.throwIfAborted();
    await source.start(target, attempt.warn);
    attempt.started();
    throw await client.closed;
  } finally {
    signal.removeEventListener("abort", stop);
    source.close();
    target.end(signal.aborted ? "stopped" : "lost");
  }
}

/** One session with the camera. */
class Source {
  readonly #client: RtspClient;
  readonly #url: RtspUrl;
  readonly #ip: string;
  readonly #udpTracks: UdpTrack[] = [];
  readonly #channels: number[] = [];
  readonly #ssrc = randomInt(2 ** 31);
  #tracks: IncomingTrack[] = [];
  #sessionUrl: string;
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(client: RtspClient, url: RtspUrl, ip: string) {
    this.#client = client;
    this.#url = url;
    this.#ip = ip;
    this.#sessionUrl = url.target;
  }

  get traffic(): Traffic {
    const { bytesIn, bytesOut } = this.#client.connection.traffic;
    return { bytesIn: this.#udpTracks.reduce((sum, track) => sum + track.bytesIn, bytesIn), bytesOut };
  }

  async start(target: Publication, warn: (problem: string) => void): Promise<void> {
    const client = this.#client;
    const methods = (await client.request("OPTIONS", this.#url.target)).headers.get("public") ?? "";
    const { headers, body } = accepted(
      await client.request("DESCRIBE", this.#url.target, { Accept: "application/sdp" }),
    );
    const base = controlUrl(this.#url.target, headers.get("content-base") ?? headers.get("content-location") ?? "");
    const { control, media } = parseDescription(body);
    // A camera's loudspeaker is marked as sending, but so is every track of some servers.
    const offered = media.filter(({ isBackchannel }) => !isBackchannel || media[0].isBackchannel);
    const { tracks, leftOut } = incomingTracks(offered, {
      write(frame) {
        target.write(frame);
        if (leftOut.length > 0) { for (const text of leftOut.splice(0)) target.notice(text, text); }
      },
      notice: target.notice,
    });
    if (tracks.length === 0) throw new Error(`It has no usable track${leftOut.map((text) => `: ${text}`).join("")}`);
    this.#tracks = tracks;
    this.#sessionUrl = /^rtsps?:\/\/\S+$/i.test(control) ? control : base;
    let failure: RtspResponse | undefined;
    for (const track of tracks) {
      const response = await this.#setUp(controlUrl(base, track.description.control), track);
      if (response.status !== 200) {
        warn(`${track.description.kind} track is refused with status ${(failure = response).status}`);
      }
    }
    if (this.#channels.length + this.#udpTracks.length === 0) accepted(failure!);
    this.#report();
    accepted(await client.request("PLAY", this.#sessionUrl, { Range: "npt=0.000-" }));
    this.#watch(methods.includes("GET_PARAMETER") ? "GET_PARAMETER" : "OPTIONS");
  }

  /** A camera allows few sessions, and keeps one until its timeout unless it is told. */
  stop(): void {
    if (this.#client.session !== undefined) this.#client.tell("TEARDOWN", this.#sessionUrl);
    this.#client.connection.link.end();
  }

  close(): void {
    clearInterval(this.#timer);
    for (const track of this.#udpTracks) track[Symbol.dispose]();
    for (const track of this.#tracks) track.flush();
    this.#client.connection.link.cut();
  }

  /** TCP goes first, because it loses nothing and passes firewalls. */
  async #setUp(url: string, track: IncomingTrack): Promise<RtspResponse> {
    const client = this.#client;
    if (!this.#url.prefersUdp && this.#udpTracks.length === 0) {
      const wanted = 2 * this.#channels.length;
      const response = await client.request("SETUP", url, {
        Transport: `RTP/AVP/TCP;unicast;interleaved=${wanted}-${wanted + 1}`,
      });
      if (response.status === 200) {
        const channel = numberIn(response.headers.get("transport"), "interleaved") ?? wanted;
        this.#channels.push(channel);
        client.connection.route(channel, track);
      }
      if (response.status !== UNSUPPORTED_TRANSPORT || this.#url.isSecure) return response;
    }
    const udp = await UdpTrack.open(this.#ip, track);
    this.#udpTracks.push(udp);
    const response = await client.request("SETUP", url, {
      Transport: `RTP/AVP;unicast;client_port=${udp.port}-${udp.port + 1}`,
    });
    udp.remotePort = numberIn(response.headers.get("transport"), "server_port");
    if (response.status !== 200) this.#udpTracks.pop()![Symbol.dispose]();
    return response;
  }

  #watch(keepAliveMethod: string): void {
    const { connection, session } = this.#client;
    const keepAliveMs = Math.min(MOST_KEEP_ALIVE_MS, 500 * (numberIn(session, "timeout") || Infinity));
    let keptAtMs = connection.mediaAtMs = performance.now();
    let reportedAtMs = keptAtMs;
    this.#timer = setInterval(() => {
      const nowMs = performance.now();
      const mediaAtMs = Math.max(connection.mediaAtMs, ...this.#udpTracks.map((track) => track.mediaAtMs));
      if (nowMs - mediaAtMs > SILENCE_MS) {
        return connection.link.cut(new Error(`No media has arrived for ${SILENCE_MS / 1000} s`));
      }
      if (nowMs - keptAtMs >= keepAliveMs) {
        keptAtMs = nowMs;
        this.#client.tell(keepAliveMethod, this.#sessionUrl);
      }
      if (nowMs - reportedAtMs < REPORT_EVERY_MS) return;
      reportedAtMs = nowMs;
      this.#report();
      for (const channel of this.#channels) {
        connection.link.outbox.write(encodeInterleaved(channel + 1, this.#emptyReport));
      }
    }, CHECK_EVERY_MS);
  }

  /** Some servers take only RTCP as a sign of life. */
  get #emptyReport(): Uint8Array {
    return joinBytes(encodeReceiverReport(this.#ssrc, []), encodeCanonicalName(this.#ssrc, "afterglow"));
  }

  #report(): void {
    for (const track of this.#udpTracks) track.keepOpen(this.#emptyReport);
  }
}

/** The server's own words are not repeated, because they may quote the URL. */
function accepted(response: RtspResponse): RtspResponse {
  const { status, headers } = response;
  if (status === 200) return response;
  if (status === 401) throw new Error("The server wants a user and a password, or does not accept these (401)");
  if (status >= 300 && status < 400 && headers.has("location")) throw new Redirect(headers.get("location")!);
  throw new Error(status === 404 ? "The server has no such stream (404)" : `The server refuses with status ${status}`);
}
