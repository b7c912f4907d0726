/** Joins the protocols to the ports, in the same way in the main process and in a worker. */

import type { PlannedPort } from "./config/port_plan.ts";
import type { RootSettings } from "./config/settings/root_settings.ts";
import type { Adaptor } from "./core/apps/adaptor.ts";
import type { Connectors } from "./core/jobs/connector.ts";
import { HttpConnection, type HttpHandler } from "./net/http/connection.ts";
import type { Socket } from "./net/link.ts";
import type { Listeners } from "./net/listeners.ts";
import type { SocketQuota } from "./net/socket_quota.ts";
import type { SocketInfo, SocketSession } from "./net/socket_session.ts";
import type { UdpSocket } from "./net/udp/udp_socket.ts";
import type { Protocol, ProtocolService, SessionHomes } from "./protocols/common/protocol.ts";
import { HLS } from "./protocols/hls/service.ts";
import { HTTP_FLV } from "./protocols/http_flv/service.ts";
import { HTTP_PULL } from "./protocols/http_pull/protocol.ts";
import { RTMP } from "./protocols/rtmp/protocol.ts";
import { RTSP } from "./protocols/rtsp/protocol.ts";
import { SRT } from "./protocols/srt/protocol.ts";
import { THUMBNAILS } from "./protocols/thumbnails/service.ts";
import { WEBRTC } from "./protocols/webrtc/protocol.ts";
import { httpHandler } from "./web/http_service.ts";
import { Pages } from "./web/pages.ts";

/** A new protocol is added here. An HTTP request is offered to them in this order. */
export const PROTOCOLS: readonly Protocol[] = [HTTP_FLV, RTMP, HLS, SRT, RTSP, WEBRTC, THUMBNAILS, HTTP_PULL];

/** For a request to the public HTTP ports. */
const MAX_BODY_BYTES = 64 * 1024;

export function connectorsOf(protocols: readonly Protocol[]): Connectors {
  return new Map(protocols.flatMap(({ connectors = {} }) => Object.entries(connectors)));
}

/** Every protocol's service, for every adaptor. The HTTP ports belong to the first adaptor. */
export class ProtocolServices {
  /** By the name of the adaptor, and then of the protocol. */
  readonly #services = new Map<string, Map<string, ProtocolService>>();
  readonly #http: HttpHandler;

  constructor(
    protocols: readonly Protocol[],
    adaptors: readonly Adaptor[],
    listeners: Listeners,
    settings: RootSettings,
    homes?: SessionHomes,
  ) {
    for (const adaptor of adaptors) {
      this.#services.set(
        adaptor.settings.name,
        new Map(protocols.map(({ name, serve }) => [name, serve(adaptor, homes, settings)])),
      );
    }

    const plainPort = listeners.portOf("rtmp");
    const rtmpPort = { port: plainPort ?? listeners.portOf("rtmps")!, isSecure: plainPort === undefined };
    const [first] = this.#services.values();
    this.#http = httpHandler([...first.values()], new Pages(adaptors[0], rtmpPort));
  }

  openSession({ protocol, adaptor }: PlannedPort, socket: Socket, socketInfo: SocketInfo): SocketSession | undefined {
    if (protocol === "http") return this.openHttpSession(socket, socketInfo);
    return this.#services.get(adaptor.name)?.get(protocol)?.openSession?.(socket, socketInfo);
  }

  serveUdp({ protocol, adaptor }: PlannedPort, socket: UdpSocket, admit: SocketQuota["admit"]): void {
    this.#services.get(adaptor.name)?.get(protocol)?.serveUdp?.(socket, admit);
  }

  openHttpSession(socket: Socket, socketInfo: SocketInfo): SocketSession {
    return new HttpConnection(socket, socketInfo, this.#http, MAX_BODY_BYTES);
  }

  async close(): Promise<void> {
    await Promise.all(this.#services.values().flatMap((services) => services.values()).map((one) => one.close?.()));
  }
}
