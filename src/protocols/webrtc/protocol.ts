import { Refusal } from "../../base/refusal.ts";
import { planOwnPort } from "../../config/port_plan.ts";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import type { Adaptor } from "../../core/apps/adaptor.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { SocketQuota } from "../../net/socket_quota.ts";
import type { SocketInfo, SocketSession } from "../../net/socket_session.ts";
import type { Socket } from "../../net/sockets.ts";
import type { UdpSocket } from "../../net/udp/udp_socket.ts";
import { isRead } from "../common/http_viewer.ts";
import type { Protocol, ProtocolService, SessionHomes } from "../common/protocol.ts";
import { MediaCall } from "./calls.ts";
import type { WebRtcServer } from "./server.ts";

const ADDRESS = /^(\/[^/]+\/.+)\/(whip|whep)(?:\/([0-9a-f]{32})?)?$/;
/** A wildcard would not cover `Authorization`. */
const CORS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Allow-Headers": "Authorization, Content-Type, If-Match, *",
  "Access-Control-Expose-Headers": "Location, ETag, Link, Accept-Patch, Accept-Post",
};

/** WHIP and WHEP on the HTTP ports, and the media of all their peers on one port of UDP and TCP. */
export const WEBRTC: Protocol = {
  name: "webrtc",
  ports: ({ adaptors: [adaptor], webRtc }, flags) =>
    planOwnPort({ protocol: "webrtc", transports: ["tcp", "udp"], adaptor }, webRtc.endpoint, [
      "--webrtc-port",
      flags.webrtcPort,
    ], flags),
  serve: (adaptor, homes, settings) => new WebRtcService(adaptor, homes, settings),
};

class WebRtcService implements ProtocolService {
  readonly #adaptor: Adaptor;
  readonly #homes: SessionHomes | undefined;
  readonly #settings: RootSettings;
  #port: { readonly socket: UdpSocket; readonly admit: SocketQuota["admit"] } | undefined;
  #server: WebRtcServer | undefined;

  constructor(adaptor: Adaptor, homes: SessionHomes | undefined, settings: RootSettings) {
    this.#adaptor = adaptor;
    this.#homes = homes;
    this.#settings = settings;
  }

  /** A worker has no such port, so it passes these calls on to the main process, as it does a handler's. */
  serveUdp(socket: UdpSocket, admit: SocketQuota["admit"]): void {
    const { methods } = this.#adaptor;
    this.#port = { socket, admit };
    for (const action of ["publish", "play"] as const) {
      methods.set(MediaCall[action], async (caller, args) => {
        const { server, answerOffer } = await this.#load();
        return await answerOffer(server, caller, action, args);
      });
    }
    methods.set(MediaCall.stop, async (caller, [id]) => (await this.#load()).stopSession(caller, id));
  }

  /** Before the first offer, nobody has a reason to connect. */
  openSession(socket: Socket, socketInfo: SocketInfo): SocketSession | undefined {
    return this.#server?.openTcp(socket, socketInfo);
  }

  serveHttp(exchange: Exchange): Promise<void> | undefined {
    const [, streamPath, ending, id] = ADDRESS.exec(exchange.path) ?? [];
    return streamPath === undefined ? undefined : this.#serve(exchange, streamPath, ending, id);
  }

  async close(): Promise<void> {
    this.#port = undefined;
    await this.#server?.close();
  }

  async #serve(exchange: Exchange, streamPath: string, ending: string, id: string | undefined): Promise<void> {
    const { method } = exchange.request;
    const methods = id === undefined ? ["POST"] : ["PATCH", "DELETE"];
    const Allow = ["OPTIONS", "GET", "HEAD", ...methods].join(", ");
    Object.assign(exchange.commonHeaders, CORS);
    if (method === "OPTIONS" || isRead(exchange)) {
      const preflight = { "Access-Control-Allow-Methods": Allow, "Access-Control-Max-Age": 86_400 };
      return exchange.reply(204, { Allow, ...preflight, ...id === undefined && { "Accept-Post": "application/sdp" } });
    }
    if (!methods.includes(method)) return exchange.refuse(405, `The methods here are ${Allow}.`, { Allow });
    if (this.#homes !== undefined) return await this.#homes.passToMain(exchange);
    const { server, serveOffer, serveSession } = await this.#load();
    if (id !== undefined) return serveSession(server, exchange, id);
    await serveOffer(server, this.#adaptor, exchange, streamPath, ending === "whip" ? "publish" : "play");
  }

  async #load() {
    const loaded = this.#port && await import("./loaded.ts");
    if (loaded === undefined || this.#port === undefined) {
      throw new Refusal("failed", "This server has no WebRTC port. Its operator can open one with --webrtc-port.");
    }
    return {
      ...loaded,
      server: this.#server ??= new loaded.WebRtcServer(this.#port.socket, this.#port.admit, this.#settings),
    };
  }
}
