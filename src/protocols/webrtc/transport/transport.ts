import { ProtocolError } from "../../../base/protocol_error.ts";
import { isRtcp, parseRtcp, type RtcpMessage } from "../../../media/rtp/rtcp.ts";
import type { RtpHeader } from "../../../media/rtp/rtp_packet.ts";
import type { AesGcm } from "../../../net/aes_gcm.ts";
import { Dtls } from "./dtls.ts";
import { CONSENT_MS, IceAgent, type IceCredentials, type Route } from "./ice.ts";
import type { Identity } from "./identity.ts";
import { Srtp } from "./srtp.ts";
import type { Binding } from "./stun.ts";

export const CONNECT_TIMEOUT_MS = 15_000;
/** How long a peer that is still heard may be without a route that has consented. */
const NO_ROUTE_MS = 3000;

/** What an offer says of its sender's transport. */
export interface PeerDescription {
  readonly ice: IceCredentials;
  readonly fingerprint: string;
  /** The peer waits for us to start DTLS, as FFmpeg does. */
  readonly isPassive: boolean;
}

/** `unreached` means that nothing of the peer's ever came to the WebRTC port. */
export type Ending = { readonly kind: "goodbye" | "unreached" | "silent" } | {
  readonly kind: "failed";
  readonly error: unknown;
};

export interface TransportListener {
  /** Media can flow from now on. */
  connected(): void;
  /** A decrypted packet, which is the listener's to keep. */
  rtp(bytes: Uint8Array, nowMs: number): void;
  rtcp(message: RtcpMessage, nowMs: number): void;
  /** The listener must close the transport. */
  ended(ending: Ending): void;
}

export interface TransportOptions {
  readonly peer: PeerDescription;
  readonly sendsMedia: boolean;
  readonly listener: TransportListener;
}

/** What the transports of one port share. */
export interface TransportHome {
  readonly identity: Identity;
  makeGcm(key: Uint8Array): AesGcm;
  routeForgotten(route: Route): void;
}

/** The way for one peer's media: ICE finds its address, DTLS agrees on keys, and SRTP protects each packet. No I/O. */
export class Transport {
  readonly traffic = { bytesIn: 0, bytesOut: 0 };
  readonly ice: IceAgent;
  /** When the peer last sent something that only it could have sent. */
  heardAtMs = -Infinity;
  readonly #home: TransportHome;
  readonly #listener: TransportListener;
  readonly #dtls: Dtls;
  #srtp: Srtp | undefined;
  #state: "connecting" | "connected" | "closed" = "connecting";
  readonly #openedAtMs: number;
  #routedAtMs = Infinity;

  constructor(home: TransportHome, { peer, sendsMedia, listener }: TransportOptions, nowMs: number) {
    this.#home = home;
    this.#listener = listener;
    this.#openedAtMs = nowMs;
    this.ice = new IceAgent(peer.ice, sendsMedia, home.routeForgotten);
    this.#dtls = new Dtls({
      isClient: peer.isPassive,
      identity: home.identity,
      peerFingerprint: peer.fingerprint,
      // The handshake does not wait for consent, which would cost a round trip. It is small, and soon given up.
      send: (datagram) => this.#send(datagram, this.ice.wantedRoute),
    });
  }

  get backlogBytes(): number {
    return this.ice.route?.backlogBytes ?? 0;
  }

  /** Takes an answer to our check, or a request whose signature has been checked. */
  receiveBinding(binding: Binding, route: Route, nowMs: number): void {
    this.#guard(() => {
      if (binding.isRequest) this.ice.answer(binding, route, nowMs);
      else if (!this.ice.acceptAnswer(binding, route.key, nowMs)) return;
      this.heardAtMs = nowMs;
      if (this.#state === "connecting") this.#dtls.check(nowMs);
      this.#connectIfReady();
    });
  }

  /** Takes DTLS, SRTP or SRTCP, which their first bytes tell apart (RFC 7983), from a route that ICE has accepted. */
  receive(bytes: Uint8Array, routeKey: string, nowMs: number): void {
    this.traffic.bytesIn += bytes.length;
    this.#guard(() => {
      if (bytes[0] >= 20 && bytes[0] < 64) return this.#receiveDtls(bytes, routeKey, nowMs);
      const isControl = isRtcp(bytes);
      const plain = isControl ? this.#srtp?.unprotectRtcp(bytes) : this.#srtp?.unprotectRtp(bytes);
      if (plain === undefined) return;
      this.heardAtMs = nowMs;
      this.ice.follow(routeKey, nowMs);
      if (!isControl) return this.#listener.rtp(plain, nowMs);
      for (const message of parseRtcp(plain)) this.#listener.rtcp(message, nowMs);
    });
  }

  /** `header.sequence` must not be wrapped. */
  sendRtp(header: RtpHeader, payload: Uint8Array): void {
    const { route } = this.ice;
    if (route !== undefined && this.#srtp !== undefined) this.#send(this.#srtp.protectRtp(header, payload), route);
  }

  sendRtcp(packet: Uint8Array): void {
    if (this.#srtp !== undefined) this.#send(this.#srtp.protectRtcp(packet), this.ice.route);
  }

  /** To be called about twice a second. */
  check(nowMs: number): void {
    if (this.#state === "closed") return;
    this.ice.check(nowMs);
    if (this.#state === "connected") {
      if (this.ice.route !== undefined || this.ice.wantedRoute === undefined) this.#routedAtMs = nowMs;
      if (nowMs - this.heardAtMs > CONSENT_MS) this.#listener.ended({ kind: "silent" });
      else if (nowMs - this.#routedAtMs > NO_ROUTE_MS) {
        this.#listener.ended({ kind: "failed", error: new ProtocolError("The peer no longer answers our ICE checks") });
      }
    } else if (nowMs - this.#openedAtMs > CONNECT_TIMEOUT_MS) {
      const step = this.#srtp === undefined ? "finish the DTLS handshake" : "answer our ICE checks";
      const error = new ProtocolError(`The peer reached the WebRTC port, but did not ${step}`);
      this.#listener.ended(this.heardAtMs === -Infinity ? { kind: "unreached" } : { kind: "failed", error });
    } else if (this.ice.wantedRoute !== undefined) this.#dtls.check(nowMs);
  }

  close(): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#dtls.close();
    this.ice.close();
    this.#srtp?.close();
    this.#srtp = undefined;
  }

  #receiveDtls(bytes: Uint8Array, routeKey: string, nowMs: number): void {
    if (this.#srtp === undefined) this.ice.follow(routeKey, nowMs);
    this.#dtls.receive(bytes, nowMs);
    const { srtpKeys, isClosed } = this.#dtls;
    if (isClosed) return this.#listener.ended({ kind: "goodbye" });
    if (srtpKeys !== undefined) this.#srtp ??= new Srtp(srtpKeys, this.#home.makeGcm);
    this.#connectIfReady();
  }

  #connectIfReady(): void {
    if (this.#state !== "connecting" || this.#srtp === undefined || this.ice.route === undefined) return;
    this.#state = "connected";
    this.#listener.connected();
  }

  #send(bytes: Uint8Array, route: Route | undefined): void {
    if (route === undefined) return;
    this.traffic.bytesOut += bytes.length;
    route.send(bytes);
  }

  /** All peers share the socket, so a failure must end only the peer that caused it. */
  #guard(work: () => void): void {
    try {
      if (this.#state !== "closed") work();
    } catch (error) {
      this.#listener.ended({ kind: "failed", error });
    }
  }
}
