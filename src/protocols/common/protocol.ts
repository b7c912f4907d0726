import type { PlannedPort, PortFlags } from "../../config/port_plan.ts";
import type { RootSettings } from "../../config/settings/root_settings.ts";
import type { Adaptor } from "../../core/apps/adaptor.ts";
import type { Connector } from "../../core/jobs/connector.ts";
import type { Exchange } from "../../net/http/exchange.ts";
import type { Socket } from "../../net/link.ts";
import type { SocketQuota } from "../../net/socket_quota.ts";
import type { SocketInfo, SocketSession } from "../../net/socket_session.ts";
import type { UdpSocket } from "../../net/udp/udp_socket.ts";

/** What a folder of `protocols` gives the server. Every member but the name is for the protocols that need it. */
export interface Protocol {
  /** A planned port with this name as its `protocol` is served by `openSession` or `serveUdp`. */
  readonly name: string;
  /** The ports to listen on, besides those that `planPorts` gives. */
  ports?(settings: RootSettings, flags: PortFlags): PlannedPort[];
  /** How to push to and pull from its URLs, by their schemes. */
  readonly connectors?: Readonly<Record<string, Connector>>;
  /** Called once for each adaptor, in the main process and in each worker. The adaptor is the `Router` into the core. */
  serve(adaptor: Adaptor, homes: SessionHomes | undefined, settings: RootSettings): ProtocolService;
}

export interface ProtocolService {
  /** Takes a connection to one of the protocol's own ports, or gives `undefined` to have it closed. */
  openSession?(socket: Socket, socketInfo: SocketInfo): SocketSession | undefined;
  /**
   * Takes one of its own ports that has UDP, in the main process only. The socket is closed for it, after `close`. `admit`
   * counts a peer against the limits on sockets.
   */
  serveUdp?(socket: UdpSocket, admit: SocketQuota["admit"]): void;
  /** Takes a request to the HTTP ports, or gives `undefined` if the address is not its own. May reject with a `Refusal`. */
  serveHttp?(exchange: Exchange): Promise<void> | undefined;
  /** Ends whatever outlives a connection. */
  close?(): void | Promise<void>;
}

/** Workers share the HTTP port, so a session that spans many requests may have its next one arrive at another worker. */
export interface SessionHomes {
  /** What the ids of this worker's sessions start with. */
  readonly idPrefix: string;
  /** Passes the request on if the session is another worker's. Resolves to whether it was. */
  passOn(sessionId: string, exchange: Exchange): Promise<boolean>;
  /** Passes the request on to the main process, which has the ports that workers cannot share. */
  passToMain(exchange: Exchange): Promise<void>;
}
