import { isLoopback } from "../../base/ip.ts";
import { getLog, stackOf } from "../../log/log.ts";
import { tunedUdp } from "../tuned/tuned_udp.ts";
import { portableUdp } from "./portable_udp.ts";
import type { UdpSocket } from "./udp_socket.ts";

const log = getLog("server");

/**
 * Binds a UDP port, on the tuned path where that works unless it `isPortable`. `::` takes IPv4 as well. Rejects with an
 * error whose `code` is the system's, such as `EADDRINUSE`.
 */
export async function bindUdp(host: string, port: number, isPortable = false): Promise<UdpSocket> {
  const onFault = (error: unknown) => log.error(`Internal error: ${stackOf(error)}`);
  return (isPortable ? undefined : tunedUdp(host, port, onFault)) ?? await portableUdp(host, port, onFault);
}

/** Binds a port from which `remoteIp` can be reached. For a peer on this machine it is open to this machine alone. */
export function bindUdpFor(remoteIp: string, port: number): Promise<UdpSocket> {
  const [own, any] = remoteIp.includes(":") ? ["::1", "::"] : ["127.0.0.1", "0.0.0.0"];
  return bindUdp(isLoopback(remoteIp) ? own : any, port);
}
