import { isLoopback } from "../../base/ip.ts";
import type { ClientInfo } from "../apps/peer.ts";

const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

export function isBrowser({ protocol }: ClientInfo): boolean {
  return /^(http|ws)s?$/.test(protocol);
}

/** Whether it is someone at this machine. A browser here speaks for its page, which may have come from anywhere. */
export function isLocal(info: ClientInfo): boolean {
  if (info.hop !== undefined) return info.hop.isLocal;
  if (info.isForwarded || !isLoopback(info.ip)) return false;
  if (!isBrowser(info)) return true;
  const own = URL.parse(info.url.replace(/^ws/, "http"));
  // A page can withhold its address from its own host, and that host's name can be made to lead here.
  const page = info.pageUrl === "" ? own : URL.parse(info.pageUrl);
  return page !== null && LOOPBACK_HOSTS.includes(page.hostname) && page.port === own?.port;
}
