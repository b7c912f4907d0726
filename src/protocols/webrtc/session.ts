import { randomBytes } from "node:crypto";
import { ProtocolError } from "../../base/protocol_error.ts";
import { Refusal } from "../../base/refusal.ts";
import type { Client } from "../../core/clients/client.ts";
import type { Peer } from "../../core/clients/peer.ts";
import type { Traffic } from "../../core/events/counts.ts";
import type { Publication } from "../../core/live/live_stream.ts";
import type { PlaySource } from "../../core/playback/playlist.ts";
import { stackOf } from "../../log/log.ts";
import type { SocketSession } from "../../net/socket_session.ts";
import { notOnAir } from "../common/on_air.ts";
import type { MediaRole } from "./media/media_role.ts";
import { WebRtcPublisher } from "./media/publisher.ts";
import { surveyOf } from "./media/survey.ts";
import { WebRtcViewer } from "./media/viewer.ts";
import { type LocalDescription, writeAnswer, writeRestart } from "./signalling/answer.ts";
import type { Offer } from "./signalling/offer.ts";
import { CONSENT_MS, type IceCredentials } from "./transport/ice.ts";
import type { SharedPort } from "./transport/shared_port.ts";
import { CONNECT_TIMEOUT_MS, type Ending, type Transport } from "./transport/transport.ts";

/** A client that has been admitted, and the stream that it has named. `publish` and `play` pass the gates. */
export interface Access {
  readonly client: Client;
  /** A viewer waits for a publisher as long as it likes, as one does in RTMP. Otherwise it is soon refused. */
  readonly isPatient?: boolean;
  publish(): Promise<Publication>;
  play(): Promise<PlaySource>;
  /** The session is over. */
  close(): void;
}

export type Place = Pick<LocalDescription, "ips" | "port">;

/** One peer connection, from its offer to its end. */
export class WebRtcSession implements Peer, SocketSession {
  /** Whoever knows it may end the session, so it cannot be guessed. */
  readonly id: string = randomBytes(16).toString("hex");
  readonly #port: SharedPort;
  readonly #offer: Offer;
  readonly #closed = new AbortController();
  readonly #over = Promise.withResolvers<void>();
  #access: Access | undefined;
  #role: MediaRole | undefined;
  #transport: Transport | undefined;
  #place: Place = { ips: [], port: 0 };
  #isConnected = false;

  constructor(port: SharedPort, offer: Offer) {
    this.#port = port;
    this.#offer = offer;
  }

  get traffic(): Traffic {
    const { bytesIn = 0, bytesOut = 0 } = this.#transport?.traffic ?? {};
    return {
      bytesIn,
      bytesOut,
      droppedMessages: this.#role?.droppedFrames,
      backlogBytes: this.#transport?.backlogBytes,
    };
  }

  /** Names the present ICE session, which a restart replaces. */
  get iceTag(): string {
    return this.#transport!.ice.own.ufrag;
  }

  /** Resolves to the SDP answer, or rejects with a `Refusal`, after which the session must be closed. */
  async answer(access: Access, place: Place): Promise<string> {
    const offer = this.#offer;
    [this.#access, this.#place] = [access, place];
    this.#checkOpen();
    const role = this.#role = offer.action === "publish"
      ? new WebRtcPublisher(offer, await access.publish())
      : await this.#viewerOf(access);
    this.#checkOpen();
    this.#transport = this.#port.open({
      peer: offer.peer,
      sendsMedia: offer.action === "play",
      listener: {
        connected: () => this.#start(role),
        rtp: (bytes, nowMs) => role.rtp(bytes, nowMs),
        rtcp: (message, nowMs) => role.rtcp(message, nowMs),
        ended: (ending) => this.#end(ending),
      },
    });
    return writeAnswer(offer, role.tracks, this.#local);
  }

  /** Restarts ICE if the peer's credentials are new, and then gives our side of that. */
  restart(peer: IceCredentials): string | undefined {
    const { ufrag, password } = this.#transport!.ice.peer;
    if (peer.ufrag === ufrag && peer.password === password) return undefined;
    this.#port.restart(this.#transport!, peer);
    return writeRestart(this.#offer, this.#local);
  }

  run(): Promise<void> {
    return this.#over.promise;
  }

  check(nowMs: number): void {
    this.#transport?.check(nowMs);
    if (!this.#closed.signal.aborted) this.#role?.check?.(nowMs);
  }

  /** The peer has asked to end. */
  stop(): void {
    this.#finish("stopped");
  }

  close(): void {
    this.#finish("lost");
  }

  get #local(): LocalDescription {
    return { ...this.#place, ice: this.#transport!.ice.own, fingerprint: this.#port.identity.fingerprint };
  }

  async #viewerOf(access: Access): Promise<WebRtcViewer> {
    const { isPatient = false } = access;
    const source = await access.play();
    const survey = await surveyOf(source, !isPatient, this.#closed.signal);
    this.#checkOpen();
    if (source.kind === "live" && !isPatient && !source.open().isOnAir) throw notOnAir();
    return new WebRtcViewer(this.#offer, source, survey, access.client.instance);
  }

  #start(role: MediaRole): void {
    this.#isConnected = true;
    role.run(this.#transport!).then(() => this.stop(), (error) => this.#end({ kind: "failed", error }));
  }

  #end(ending: Ending): void {
    if (this.#closed.signal.aborted) return;
    const { ips, port } = this.#place;
    if (ending.kind === "silent") this.#warn(`has not been heard over WebRTC for ${CONSENT_MS / 1000} s`);
    else if (ending.kind === "unreached") {
      this.#warn(
        `did not reach WebRTC port ${port} at ${ips.join(" or ")} within ${
          CONNECT_TIMEOUT_MS / 1000
        } s. Open that port ` +
          "for UDP and TCP. Behind NAT or in a container, give the address that clients use with --public-address.",
      );
    } else if (ending.kind === "failed") {
      const { error } = ending;
      if (error instanceof ProtocolError || error instanceof Refusal) {
        this.#warn(`lost its WebRTC session: ${error.message}`);
      } else this.#access?.client.instance.log.error(`Internal error: ${stackOf(error)}`);
    }
    this.#finish(ending.kind === "goodbye" ? "stopped" : "lost");
  }

  /** It may be called again, to release what an `await` has brought since. */
  #finish(how: "stopped" | "lost"): void {
    this.#closed.abort();
    // Nobody should wait for the return of a publisher that never sent anything.
    this.#role?.close(this.#isConnected ? how : "stopped");
    if (this.#transport !== undefined) this.#port.close(this.#transport);
    this.#access?.close();
    this.#access = undefined;
    this.#over.resolve();
  }

  #warn(what: string): void {
    const client = this.#access?.client;
    client?.instance.log.warning(`Client ${client.id} ${what}`);
  }

  #checkOpen(): void {
    if (this.#closed.signal.aborted) throw new Refusal("denied", "The client was disconnected.");
  }
}
