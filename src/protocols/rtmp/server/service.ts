import { ProtocolError } from "../../../base/protocol_error.ts";
import type { AdaptorSettings } from "../../../config/settings/adaptor_settings.ts";
import type { Router } from "../../../core/clients/router.ts";
import { getLog, messageOf } from "../../../log/log.ts";
import type { Exchange } from "../../../net/http/exchange.ts";
import { wantsWebSocket } from "../../../net/http/websocket.ts";
import type { Socket } from "../../../net/link.ts";
import type { SocketInfo, SocketSession } from "../../../net/socket_session.ts";
import { readExactly, startingWith, writeAll } from "../../../net/sockets.ts";
import { isRead } from "../../common/http_viewer.ts";
import type { ProtocolService } from "../../common/protocol.ts";
import { BLOCK_BYTES } from "../wire/handshake/handshake.ts";
import { exchangeKeys, RTMPE_VERSIONS } from "../wire/handshake/rtmpe.ts";
import { CONNECT_TIMEOUT_MS, RtmpSession } from "./session.ts";
import { enciphered } from "./transports/enciphered.ts";
import { TunnelConnection } from "./transports/tunnel_connection.ts";
import { Tunnels } from "./transports/tunnels.ts";
import { serveRtmp } from "./transports/websocket.ts";

const ENCIPHERED_NAMES: Readonly<Record<string, string>> = { rtmp: "rtmpe", rtmpt: "rtmpte" };

const log = getLog("server");

/** Serves an adaptor's RTMP ports, on which a connection's first byte tells plain RTMP, RTMPE and the tunnel apart. */
export class RtmpService implements ProtocolService {
  readonly #router: Router;
  readonly #settings: AdaptorSettings;
  readonly #tunnels: Tunnels;

  constructor(router: Router, settings: AdaptorSettings) {
    this.#router = router;
    this.#settings = settings;
    this.#tunnels = new Tunnels(settings, (socket, socketInfo) => this.openSession(socket, socketInfo));
  }

  openSession(socket: Socket, socketInfo: SocketInfo): SocketSession {
    return new TransportDetector(socket, socketInfo.ip, (openedAtMs) => this.#choose(socket, socketInfo, openedAtMs));
  }

  /** Any WebSocket that another protocol has not taken is RTMP. */
  serveHttp(exchange: Exchange): Promise<void> | undefined {
    return isRead(exchange) && wantsWebSocket(exchange.request) ? serveRtmp(exchange, this.#router) : undefined;
  }

  /** Ends the tunnels, which outlive their connections. */
  close(): Promise<void> {
    return this.#tunnels.close();
  }

  async #choose(socket: Socket, socketInfo: SocketInfo, openedAtMs: number): Promise<SocketSession> {
    const first = await readExactly(socket, 1);
    const isInTunnel = socketInfo.protocol.startsWith("rtmpt");
    // Every HTTP method starts with a capital letter, and no version of RTMP does.
    if (/[A-Z]/.test(String.fromCharCode(first[0])) && !isInTunnel && this.#settings.allowsTunnel) {
      return new TunnelConnection(startingWith(first, socket), socketInfo, this.#tunnels);
    }
    if (!RTMPE_VERSIONS.includes(first[0])) {
      return new RtmpSession(startingWith(first, socket), socketInfo, this.#router, { openedAtMs });
    }
    if (!this.#settings.allowsRtmpe) throw new ProtocolError("The peer asks for RTMPE, which is turned off");
    const exchange = exchangeKeys(await readExactly(socket, BLOCK_BYTES));
    await writeAll(socket, exchange.reply);
    await readExactly(socket, BLOCK_BYTES);
    const protocol = ENCIPHERED_NAMES[socketInfo.protocol] ?? socketInfo.protocol;
    return new RtmpSession(enciphered(socket, exchange), { ...socketInfo, protocol }, this.#router, {
      openedAtMs,
      isHandshakeDone: true,
    });
  }
}

/** Stands in for a session until it is known which that is. */
class TransportDetector implements SocketSession {
  readonly #socket: Socket;
  readonly #ip: string;
  readonly #choose: (openedAtMs: number) => Promise<SocketSession>;
  readonly #openedAtMs = performance.now();
  #chosen: SocketSession | undefined;
  #isCut = false;

  constructor(socket: Socket, ip: string, choose: (openedAtMs: number) => Promise<SocketSession>) {
    this.#socket = socket;
    this.#ip = ip;
    this.#choose = choose;
  }

  async run(): Promise<void> {
    try {
      const chosen = await this.#choose(this.#openedAtMs);
      if (this.#isCut) return chosen.close("disconnect");
      this.#chosen = chosen;
    } catch (error) {
      // Anything else is a peer that has left, such as a load balancer's probe.
      const isWrong = error instanceof ProtocolError || error instanceof Deno.errors.InvalidData;
      return this.#cut(isWrong ? messageOf(error) : undefined);
    }
    await this.#chosen.run();
  }

  check(nowMs: number): void {
    if (this.#chosen !== undefined) this.#chosen.check(nowMs);
    else if (nowMs - this.#openedAtMs > CONNECT_TIMEOUT_MS) {
      this.#cut(`The peer did not finish the handshake within ${CONNECT_TIMEOUT_MS / 1000} s`);
    }
  }

  close(why: "disconnect" | "shutdown"): void {
    if (this.#chosen === undefined) this.#cut(undefined);
    else this.#chosen.close(why);
  }

  #cut(problem: string | undefined): void {
    if (this.#isCut) return;
    this.#isCut = true;
    if (problem !== undefined) log.warning(`Closed the connection from ${this.#ip}: ${problem}`);
    this.#socket.close();
  }
}
