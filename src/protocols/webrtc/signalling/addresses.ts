import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { getLog, messageOf } from "../../../log/log.ts";

const MAX_ADDRESSES = 8;

const log = getLog("server");

/**
 * The addresses at which a peer may find the WebRTC port, the likeliest first: the public ones, the one that its request
 * came to, and this machine's others. `boundIp` is the port's own. A name is looked up each time, since it may move.
 */
export async function addressesFor(
  publicAddresses: readonly string[],
  boundIp: string,
  requestIp: string,
): Promise<string[]> {
  const isEverywhere = boundIp === "::" || boundIp === "0.0.0.0";
  const own = isEverywhere
    ? [requestIp, ...interfaceIps()].filter((ip) => boundIp === "::" || isIP(ip) === 4)
    : [boundIp];
  const known = await Promise.all(publicAddresses.map(ipsOf));
  return [...new Set([...known.flat(), ...own])].slice(0, MAX_ADDRESSES);
}

/** Loopback and link-local addresses would mean something else to a peer on another machine. */
function interfaceIps(): string[] {
  try {
    return Deno.networkInterfaces().map(({ address }) => address).filter((ip) =>
      !/^(127\.|169\.254\.|::1$|fe80:)/i.test(ip)
    );
  } catch {
    // A confined service may not list them. The address that the request came to is still offered.
    return [];
  }
}

async function ipsOf(address: string): Promise<string[]> {
  try {
    return isIP(address) ? [address] : (await lookup(address, { all: true })).map(({ address }) => address);
  } catch (error) {
    log.warning(`WebRTC cannot offer ${address}, which --public-address names: ${messageOf(error)}`);
    return [];
  }
}
