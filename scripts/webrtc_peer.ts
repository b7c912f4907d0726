/** A small WHIP and WHEP client on loopback, for load and for tests of what no browser can be made to do. */

import { randomBytes } from "node:crypto";
import { isRtcp } from "../src/media/rtp/rtcp.ts";
import { portableAesGcm } from "../src/net/aes_gcm.ts";
import { bindUdp } from "../src/net/udp/bind_udp.ts";
import type { UdpAddress, UdpSocket } from "../src/net/udp/udp_socket.ts";
import { Dtls } from "../src/protocols/webrtc/transport/dtls.ts";
import { makeCredentials } from "../src/protocols/webrtc/transport/ice.ts";
import { makeIdentity } from "../src/protocols/webrtc/transport/identity.ts";
import { Srtp } from "../src/protocols/webrtc/transport/srtp.ts";
import { encodeBindingRequest, encodeBindingSuccess, parseBinding } from "../src/protocols/webrtc/transport/stun.ts";

const IDENTITY = makeIdentity();
const [CONNECTING_CHECK_MS, CONNECTED_CHECK_MS] = [200, 2500];

export const PAYLOAD_TYPES = { video: 96, audio: 111 } as const;

/** Offers H.264 and Opus. */
export function offerOf(direction: "sendonly" | "recvonly", { ufrag, password } = makeCredentials()): string {
  const section = (kind: "video" | "audio", mid: number, ...codec: string[]) => [
    `m=${kind} 9 UDP/TLS/RTP/SAVPF ${PAYLOAD_TYPES[kind]}`,
    "c=IN IP4 0.0.0.0",
    ...[`mid:${mid}`, `ice-ufrag:${ufrag}`, `ice-pwd:${password}`, `fingerprint:${IDENTITY.fingerprint}`].map((one) =>
      `a=${one}`
    ),
    ...["setup:actpass", direction, "rtcp-mux", ...codec].map((one) => `a=${one}`),
  ];
  return [
    "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\na=group:BUNDLE 0 1",
    ...section(
      "video",
      0,
      "rtpmap:96 H264/90000",
      "fmtp:96 packetization-mode=1;profile-level-id=42e01f",
      "rtcp-fb:96 nack",
    ),
    ...section("audio", 1, "rtpmap:111 opus/48000/2"),
    "",
  ].join("\r\n");
}

export interface PeerOptions {
  /** Gets each RTP packet, still encrypted. The bytes are only lent. */
  onPacket?(bytes: Uint8Array): void;
  editOffer?(offer: string): string;
}

export class WebRtcPeer implements Disposable {
  /** Set once the handshake is complete. */
  srtp: Srtp | undefined;
  /** The server has said goodbye. */
  isClosed = false;
  answersChecks = true;
  answer = "";
  headers: Headers = new Headers();
  readonly #ice = makeCredentials();
  readonly #socket: UdpSocket;
  #server: UdpAddress = { ip: "127.0.0.1", port: 0 };
  #dtls: Dtls | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  private constructor(socket: UdpSocket) {
    this.#socket = socket;
  }

  /** Resolves once the offer is answered, or rejects with the status and the body of a refusal. */
  static async open(url: string, { onPacket, editOffer = (offer) => offer }: PeerOptions = {}): Promise<WebRtcPeer> {
    const peer = new WebRtcPeer(await bindUdp("127.0.0.1", 0));
    try {
      const body = editOffer(offerOf(/\/whip\b/.test(url) ? "sendonly" : "recvonly", peer.#ice));
      const response = await fetch(url, { method: "POST", headers: { "Content-Type": "application/sdp" }, body });
      [peer.answer, peer.headers] = [await response.text(), response.headers];
      if (response.status !== 201) throw new Error(`${response.status} ${peer.answer}`);
    } catch (error) {
      peer.#socket.close();
      throw error;
    }
    peer.#server = { ip: "127.0.0.1", port: Number(/ udp \d+ 127\.0\.0\.1 (\d+)/.exec(peer.answer)![1]) };
    peer.#socket.receive((bytes) => bytes[0] < 128 ? peer.#handshake(bytes) : isRtcp(bytes) || onPacket?.(bytes));
    peer.#check();
    return peer;
  }

  send(bytes: Uint8Array): void {
    this.#socket.send(bytes, this.#server);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    this.#dtls?.close();
    this.#socket.close();
  }

  #attribute(name: string): string {
    return new RegExp(`a=${name}:(.*)`).exec(this.answer)![1];
  }

  #check(): void {
    const username = `${this.#attribute("ice-ufrag")}:${this.#ice.ufrag}`;
    this.send(encodeBindingRequest(randomBytes(12).toString("hex"), username, this.#attribute("ice-pwd"), true));
    this.#dtls?.check(performance.now());
    this.#timer = setTimeout(() => this.#check(), this.srtp ? CONNECTED_CHECK_MS : CONNECTING_CHECK_MS);
  }

  #handshake(bytes: Uint8Array): void {
    const binding = parseBinding(bytes);
    if (binding?.isRequest) {
      if (this.answersChecks) this.send(encodeBindingSuccess(binding.transaction, this.#server, this.#ice.password));
      return;
    }
    const dtls = this.#dtls ??= new Dtls({
      isClient: this.#attribute("setup") === "passive",
      identity: IDENTITY,
      peerFingerprint: this.#attribute("fingerprint"),
      send: (datagram) => this.send(datagram),
    });
    if (binding === undefined) dtls.receive(bytes, performance.now());
    else dtls.check(performance.now());
    if (dtls.srtpKeys !== undefined) this.srtp ??= new Srtp(dtls.srtpKeys, portableAesGcm);
    this.isClosed = dtls.isClosed;
  }
}
