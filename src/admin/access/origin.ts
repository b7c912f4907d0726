/** Keeps other sites from using an administrator's browser. */

import { isIP } from "node:net";
import type { Exchange } from "../../net/http/exchange.ts";
import { AdminError } from "../problem.ts";

/**
 * Prevents DNS rebinding: anyone can point their own name at this machine, and their page would then share our origin.
 */
export function checkHost(exchange: Exchange, hostnames: readonly string[]): void {
  const host = exchange.header("host");
  // Browsers always send a `Host`, so this is no browser.
  if (host === undefined) return;
  const name = URL.parse(`http://${host}`)?.hostname.replace(/^\[|\]$|\.$/g, "") ?? "";
  if (name === "localhost" || isIP(name) !== 0 || hostnames.includes(name)) return;
  throw new AdminError(
    "unknown-host",
    "The admin port does not answer to this host name: use its address, or add the name to AdminServer/HostNames in Server.xml.",
  );
}

/**
 * Prevents cross-site requests. `SameSite` is not enough, since a page on another port of this host is the same site.
 */
export function checkOrigin(exchange: Exchange): void {
  const [site, origin] = [exchange.header("sec-fetch-site"), exchange.header("origin")];
  // `Sec-Fetch-Site` is preferred, since it still works when a proxy rewrites `Host`. But browsers send it only over
  // HTTPS and to loopback.
  const isOwn = site === undefined
    ? origin === undefined || URL.parse(origin)?.host === exchange.header("host")?.toLowerCase()
    : site === "same-origin" || site === "none";
  if (!isOwn) throw new AdminError("forbidden", "A page of another site may not use the admin port.");
}
