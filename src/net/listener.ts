import { plainIp } from "../base/ip.ts";
import type { Transport } from "../config/port_plan.ts";
import { ConfigError, systemReason } from "../config/text_file.ts";
import { getLog } from "../log/log.ts";
import type { Certificate } from "./certificate.ts";
import type { Socket } from "./link.ts";
import type { Port } from "./port.ts";
import { bindTcp, bindTls } from "./ports.ts";
import { type SocketInfo, type SocketSession, SocketSessions } from "./socket_session.ts";
import { bindUdp } from "./udp/bind_udp.ts";
import type { UdpSocket } from "./udp/udp_socket.ts";

export interface ListenOptions {
  /** `undefined` binds every interface, IPv4 and IPv6. */
  readonly host: string | undefined;
  readonly port: number;
  /** Such as `rtmp`. With a certificate it becomes `rtmps`. */
  readonly protocol: string;
  /** By default TCP alone. */
  readonly transports?: readonly Transport[];
  readonly certificate?: Certificate;
  /** Other processes listen on it too, and Linux deals the connections out. */
  readonly isShared?: boolean;
  /** Keeps its connections off the tuned path. */
  readonly isPortable?: boolean;
  /** The flag or setting that chose the port, for errors. */
  readonly chosenBy: string;
}

/** How many free TCP ports are tried, to find one whose number is free for UDP too. */
const MAX_PORT_TRIES = 8;

const log = getLog("server");

/** An open port, and the connections that came in by it. */
export class Listener {
  readonly protocol: string;
  readonly udp: UdpSocket | undefined;
  readonly #ports: readonly Port[];
  readonly #sessions = new SocketSessions();
  #isAccepting = true;

  private constructor(ports: readonly Port[], udp: UdpSocket | undefined, protocol: string) {
    this.udp = udp;
    this.#ports = ports;
    this.protocol = protocol;
  }

  static async open(
    { host, port, protocol, certificate, chosenBy, transports = ["tcp"], isShared = false, isPortable = false }:
      ListenOptions,
  ): Promise<Listener> {
    const bind = (hostname: string, port: number) =>
      certificate === undefined
        ? bindTcp(hostname, port, isShared, isPortable)
        : bindTls(hostname, port, isShared, () => certificate.contextFor(protocol));
    const hostname = host?.replace(/^\[(.*)\]$/, "$1");
    const name = certificate === undefined ? protocol : `${protocol}s`;
    try {
      for (let tries = 1;; tries++) {
        const ports = !transports.includes("tcp")
          ? []
          : hostname === undefined
          ? await bindEverywhere(bind, port)
          : [await bind(hostname, port)];
        if (!transports.includes("udp")) return new Listener(ports, undefined, name);
        try {
          return new Listener(ports, await bindUdpAt(hostname, ports[0]?.number ?? port, isPortable), name);
        } catch (error) {
          for (const opened of ports) opened.close();
          if (port !== 0 || tries === MAX_PORT_TRIES) throw error;
        }
      }
    } catch (error) {
      const code = codeOf(error);
      throw new ConfigError(
        code === "EADDRINUSE"
          ? `Port ${port} is in use: stop the program that has it, or choose another with ${chosenBy}.`
          : code === "EACCES"
          ? `This user may not open port ${port}: choose one above 1023 with ${chosenBy}.`
          : `Cannot listen on ${host ?? "any address"} (${
            systemReason(error)
          }): give --host an address of this machine.`,
      );
    }
  }

  get port(): number {
    return this.udp?.address.port ?? this.#ports[0].number;
  }

  /** `openSession` gives `undefined` to refuse a peer, whose socket is then closed. */
  serve(openSession: (socket: Socket, socketInfo: SocketInfo) => SocketSession | undefined): void {
    let isFailing = false;
    for (const port of this.#ports) {
      port.accept((socket, remoteIp, localIp) => {
        isFailing = false;
        const socketInfo = { ip: plainIp(remoteIp), localIp: plainIp(localIp), protocol: this.protocol };
        const session = this.#isAccepting ? openSession(socket, socketInfo) : undefined;
        if (session === undefined) socket.close();
        else this.#sessions.add(session);
      }, (error) => {
        if (!isFailing) log.error(`Cannot accept connections for now: ${systemReason(error)}`);
        isFailing = true;
      });
    }
  }

  stopAccepting(): void {
    if (this.#isAccepting) { for (const port of this.#ports) port.close(); }
    this.#isAccepting = false;
  }

  /** Tells the remaining clients of the shutdown, and waits until they have gone. */
  close(): Promise<void> {
    this.stopAccepting();
    this.udp?.close();
    return this.#sessions.close();
  }
}

/** `undefined` binds every interface. */
function bindUdpAt(hostname: string | undefined, port: number, isPortable: boolean): Promise<UdpSocket> {
  return bindUdp(hostname ?? "::", port, isPortable).catch((error) => {
    if (hostname !== undefined || codeOf(error) === "EADDRINUSE") throw error;
    return bindUdp("0.0.0.0", port, isPortable);
  });
}

function codeOf(error: unknown): unknown {
  if (error instanceof Deno.errors.AddrInUse) return "EADDRINUSE";
  if (error instanceof Deno.errors.PermissionDenied) return "EACCES";
  return (error as { code?: unknown }).code;
}

async function bindEverywhere(
  bind: (hostname: string, port: number) => Port | Promise<Port>,
  port: number,
): Promise<Port[]> {
  let ipv6: Port;
  try {
    ipv6 = await bind("::", port);
  } catch (error) {
    if (codeOf(error) === "EADDRINUSE") throw error;
    // Containers often have no IPv6 at all.
    return [await bind("0.0.0.0", port)];
  }
  try {
    return [ipv6, await bind("0.0.0.0", ipv6.number)];
  } catch {
    // On Linux the first socket usually has both families already. On Windows it never does.
    return [ipv6];
  }
}
