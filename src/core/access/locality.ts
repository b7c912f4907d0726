import { isLoopback } from "../../base/ip.ts";
import type { ClientInfo } from "./client_info.ts";

const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

/** WebRTC starts with a POST, in which a browser always names its page's origin and an encoder names none. */
export function isBrowser({ protocol, pageUrl }: ClientInfo): boolean {
  return /^(http|ws)s?$/.test(protocol) || (protocol === "webrtc" && pageUrl !== "");
}

/**
 * Whether the client is on this machine. A browser counts only if its page is local too, since any site can make a
 * local browser connect.
 */
export function isLocal(info: ClientInfo): boolean {
  if (info.hop !== undefined) return info.hop.isLocal;
  if (info.isForwarded || !isLoopback(info.ip)) return false;
  if (!isBrowser(info)) return true;
  const own = URL.parse(info.url.replace(/^ws/, "http"));
  // A page may send no address to its own host. Then that host's name is checked, since DNS can point any name here.
  const page = info.pageUrl === "" ? own : URL.parse(info.pageUrl);
  return page !== null && LOOPBACK_HOSTS.includes(page.hostname) && page.port === own?.port;
}
