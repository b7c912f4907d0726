/** Keeps other sites from using an administrator's browser. */

import { isIP } from "node:net";
import type { Exchange } from "../../net/http/exchange.ts";
import { AdminError } from "../problem.ts";

/** Anyone can make a name of their own lead to this machine, and their page would then count as one of ours. */
export function checkHost(exchange: Exchange, hostnames: readonly string[]): void {
  const host = exchange.header("host");
  // Browsers always send one.
  if (host === undefined) return;
  const name = URL.parse(`http://${host}`)?.hostname.replace(/^\[|\]$|\.$/g, "") ?? "";
  if (name === "localhost" || isIP(name) !== 0 || hostnames.includes(name)) return;
  throw new AdminError(
    "unknown-host",
    "The admin port does not answer to this host name: use its address, or add the name to AdminServer/HostNames in Server.xml.",
  );
}

/** A cookie's `SameSite` is not enough: a page on another port of this host is of the same site. */
export function checkOrigin(exchange: Exchange): void {
  const [site, origin] = [exchange.header("sec-fetch-site"), exchange.header("origin")];
  // The first is sent only over HTTPS and to loopback. It is the one that a proxy's rewriting of Host leaves true.
  const isOwn = site === undefined
    ? origin === undefined || URL.parse(origin)?.host === exchange.header("host")?.toLowerCase()
    : site === "same-origin" || site === "none";
  if (!isOwn) throw new AdminError("forbidden", "A page of another site may not use the admin port.");
}
