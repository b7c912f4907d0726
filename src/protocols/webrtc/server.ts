import { Refusal } from "../../base/refusal.ts";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import type { TurnServer } from "../../config/settings/webrtc_settings.ts";
import type { SocketQuota } from "../../net/socket_quota.ts";
import { type SocketInfo, type SocketSession, SocketSessions } from "../../net/socket_session.ts";
import type { Socket } from "../../net/sockets.ts";
import { AesGcmMaker } from "../../net/tuned/libcrypto.ts";
import type { UdpAddress, UdpSocket } from "../../net/udp/udp_socket.ts";
import { type Access, WebRtcSession } from "./session.ts";
import { addressesFor } from "./signalling/addresses.ts";
import { type Action, readOffer } from "./signalling/offer.ts";
import { SharedPort } from "./transport/shared_port.ts";
import { TcpRoute } from "./transport/tcp_route.ts";

export interface SessionRequest {
  readonly action: Action;
  readonly offer: string;
  readonly from: Pick<SocketInfo, "ip" | "localIp">;
  /** Passes the gates for connecting, or rejects with a `Refusal`. */
  admit(session: WebRtcSession): Promise<Access>;
}

/** The WebRTC port and its sessions. */
export class WebRtcServer {
  readonly turn: TurnServer | undefined;
  readonly #publicAddresses: readonly string[];
  readonly #address: UdpAddress;
  readonly #ciphers: AesGcmMaker;
  readonly #port: SharedPort;
  /** A session has no socket of its own, but is limited as if it were one. */
  readonly #admit: SocketQuota["admit"];
  readonly #running = new SocketSessions();
  readonly #byId = new Map<string, WebRtcSession>();
  #isClosed = false;

  constructor(socket: UdpSocket, admit: SocketQuota["admit"], { webRtc, publicAddresses, socketIo }: RootSettings) {
    this.turn = webRtc.turn;
    this.#publicAddresses = publicAddresses;
    this.#address = socket.address;
    this.#ciphers = new AesGcmMaker(socketIo === "portable");
    this.#port = new SharedPort(this.#ciphers.make);
    this.#admit = admit;
    this.#port.serveUdp(socket);
  }

  /** Rejects with a `Refusal`. */
  async open({ action, offer, from, admit }: SessionRequest): Promise<{ session: WebRtcSession; answer: string }> {
    const session = new WebRtcSession(this.#port, readOffer(offer, action));
    const counted = this.#isClosed ? undefined : this.#admit({ ...from, protocol: "webrtc" }, () => session);
    if (counted === undefined) throw new Refusal("limit", "The server takes no more WebRTC sessions.");
    this.#running.add(counted).then(() => this.#byId.delete(session.id));
    try {
      const { ip, port } = this.#address;
      const ips = await addressesFor(this.#publicAddresses, ip, from.localIp);
      const answer = await session.answer(await admit(session), { ips, port });
      this.#byId.set(session.id, session);
      return { session, answer };
    } catch (error) {
      session.close();
      throw error;
    }
  }

  find(id: string): WebRtcSession | undefined {
    return this.#byId.get(id);
  }

  openTcp(socket: Socket, { ip }: SocketInfo): SocketSession {
    return new TcpRoute(socket, ip, this.#port);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running.close();
    this.#ciphers.close();
  }
}
